// The marks that show an error.

import { across, colour, up } from "./theme.js";

export const REACH = 2; // A whisker's length each way, in standard errors.

// Each range is [place, low, high]. They stand upright, unless `lying`.
export function whiskers(ranges, { lying = false, cap = 4 } = {}) {
  const style = { stroke: colour("ink"), lineWidth: 1.25, fill: "none" };
  const turn = (pair) => (lying ? pair.toReversed() : pair);
  function renderItem(_, api) {
    const [[place, low], [, high]] = [1, 2].map((side) => turn(api.coord(turn([api.value(0), api.value(side)]))));
    const end = (at) => [
      [place, at],
      [place - cap, at],
      [place + cap, at],
      [place, at],
    ];
    return { type: "polyline", shape: { points: [...end(low), ...end(high)].map(turn) }, style };
  }
  const [x, y] = turn([0, [1, 2]]);
  return { type: "custom", data: ranges, encode: { x, y }, renderItem, silent: true, clip: true, z: 5 };
}

// The region between the lows and the highs of such ranges.
export function band(ranges, fill) {
  function renderItem({ dataIndex }, api) {
    if (dataIndex) return null;
    const edge = (end) => ranges.map((range) => api.coord([range[0], range[end]]));
    return { type: "polygon", shape: { points: [...edge(1), ...edge(2).reverse()] }, style: { fill, opacity: 0.18 } };
  }
  return { type: "custom", data: ranges, encode: { x: 0, y: [1, 2] }, renderItem, silent: true };
}

// The option for bars, each {label, value, error, tip}, with their whiskers.
export function bars(items, { x, y, min, label, fill = colour("first") }) {
  const ranges = items.flatMap(({ value, error }, i) =>
    error ? [[i, value - REACH * error, value + REACH * error]] : [],
  );
  const data = items.map(({ value, tip }) => ({ value, tip }));
  return {
    xAxis: across(x, { data: items.map((item) => item.label) }),
    yAxis: up(y, { scale: false, min, label }),
    series: [
      { type: "bar", data, barMaxWidth: 36, itemStyle: { color: fill, opacity: 0.75 } },
      whiskers(ranges, { cap: items.length > 40 ? 0 : 4 }),
    ],
  };
}
