// The two bounds on the price of a product with early exercise, within the interval that spans them.

import { level, plain, rounded, withError } from "../answer/numbers.js";
import { REACH, whiskers } from "./marks.js";
import { across, colour, up } from "./theme.js";

export const bounds = {
  id: "bounds",
  title: "Exercise bounds",
  source: ({ result }) => result?.bounds,
  draw({ lower, upper }, { result }) {
    const { chooser, gap, between_dates } = result.exercise;
    const interval = result.confidence_interval;
    const [sides, names] = [
      [lower, upper],
      ["lower bound", "upper bound"],
    ];
    const texts = sides.map(({ value, std_error }) => withError(value, std_error));
    const ends = [interval.lower, interval.upper].map((end) => rounded(end, result.std_error)).join(" to ");
    const ranges = sides.map(({ value, std_error }, i) => [i, value - REACH * std_error, value + REACH * std_error]);
    const points = {
      type: "scatter",
      data: sides.map(({ value }, i) => ({ value: [value, i], tip: `${names[i]}\n${texts[i]}` })),
      symbolSize: 10,
      z: 6,
      itemStyle: { color: colour("first"), opacity: 1 },
      label: {
        show: true,
        position: "top",
        distance: 8,
        color: colour("ink"),
        formatter: ({ dataIndex }) => texts[dataIndex],
      },
      markArea: {
        silent: true,
        itemStyle: { color: colour("first"), opacity: 0.12 },
        data: [[{ xAxis: interval.lower }, { xAxis: interval.upper }]],
      },
    };
    // Unseen, and there only so that the axis takes in the whole interval.
    const reach = {
      type: "scatter",
      symbolSize: 0,
      silent: true,
      data: [
        [interval.lower, 0],
        [interval.upper, 0],
      ],
    };
    const ruled = chooser === "issuer" ? "upper" : "lower";
    const [whole, part] = [gap, between_dates].map((size) => plain(size, 2));
    const between = between_dates > 0 ? `, of which ${part} allows for exercise between the simulated dates` : "";
    return {
      option: {
        xAxis: across("price", { boundaryGap: ["20%", "20%"], splitNumber: 4 }),
        yAxis: up("", { data: names }),
        series: [points, reach, whiskers(ranges, { lying: true, cap: 6 })],
      },
      caption:
        `The price is the ${ruled} bound: the value of the ${chooser}'s fitted rule. The gap is ${whole}${between}. ` +
        `Whiskers are ${REACH} standard errors, and the ${level(interval)} interval, shaded, spans both bounds.`,
      titles: ["", "Value"],
      rows: () => [
        ["Lower bound", texts[0]],
        ["Upper bound", texts[1]],
        ["Interval", ends],
      ],
    };
  },
};
