// Values on a grid of labels, as colours.

import { across, colour, faintText, PLOT, up } from "./theme.js";

// Each cell is {column, row, value, tip}. One that is `faint` has a dot, and one that is `doubtful` a ring.
export function heatmap({ x, y, columns, rows, cells, range: [min, max], colours, label }) {
  const place = ({ column, row, value, tip }) => ({ value: [column, row, value], tip });
  const marks = (flag, symbolSize, itemStyle) => {
    const data = cells.filter((cell) => cell[flag]).map(({ column, row }) => [column, row]);
    return { type: "scatter", data, symbolSize, itemStyle, silent: true, progressive: 0 };
  };
  return {
    grid: { ...PLOT, right: 64 },
    xAxis: across(x, { data: columns }),
    yAxis: up(y, { data: rows }),
    visualMap: {
      min,
      max: max > min ? max : min + 1e-9,
      seriesIndex: 0,
      inRange: { color: colours },
      text: [label(max), label(min)],
      textStyle: faintText(),
      formatter: label,
      hoverLink: false,
      right: 0,
      top: 8,
      itemWidth: 10,
      itemHeight: 130,
    },
    series: [
      {
        type: "heatmap",
        data: cells.map(place),
        progressive: 0,
        emphasis: { itemStyle: { borderColor: colour("ink") } },
      },
      marks("faint", 2.5, { color: colour("faint") }),
      marks("doubtful", 7, { color: "transparent", borderColor: colour("bad"), borderWidth: 1.25 }),
    ],
  };
}

export const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
export const ascending = (values) => [...new Set(values)].sort((a, b) => a - b);
