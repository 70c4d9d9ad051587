// Each job's estimate and its interval, against paths.

import { level, rounded, withError } from "../answer/numbers.js";
import { counted } from "../dom.js";
import { extent } from "./heatmap.js";
import { band, whiskers } from "./marks.js";
import { across, colour, up } from "./theme.js";

const COLOURS = ["first", "second"];

// The axis is in doublings, so that a short run has labels too.
const place = (result) => Math.log2(Math.max(result.paths, 1));
const range = (result) => [place(result), result.confidence_interval.lower, result.confidence_interval.upper];
const ends = (result) =>
  range(result)
    .slice(1)
    .map((end) => rounded(end, result.std_error))
    .join(" to ");

function curve(results, index) {
  const color = colour(COLOURS[index]);
  const data = results.map((result) => ({
    value: [place(result), result.price],
    tip: `${counted(result.paths, "path")}\n${withError(result.price, result.std_error)}\n${ends(result)}`,
  }));
  const line = { type: "line", data, color, symbol: "circle", symbolSize: results.length > 30 ? 2 : 6 };
  return results.length ? [band(results.map(range), color), line, whiskers([range(results.at(-1))])] : [];
}

export const convergence = {
  id: "convergence",
  title: "Convergence",
  source: ({ series }) => series.some((results) => results.length) && series,
  draw(series) {
    const all = series.flat();
    const [least, most] = extent(all.map(place));
    const label = (doublings) => (2 ** doublings).toLocaleString("en", { notation: "compact" });
    const xAxis = across("paths", { min: Math.floor(least) - 0.15, max: most + 0.15, minInterval: 1, label });
    return {
      option: { xAxis, yAxis: up("price"), series: series.flatMap(curve) },
      caption: `The estimate as paths come in, within its ${level(all[0].confidence_interval)} interval.`,
      titles: ["Paths", "Method", "Price", "Interval"],
      rows: () =>
        all.map((result) => [
          result.paths.toLocaleString("en"),
          result.method,
          withError(result.price, result.std_error),
          ends(result),
        ]),
    };
  },
};
