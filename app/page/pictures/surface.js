// The local volatility grid that the paths ran on: the one fitted to quotes, or the request's own.

import { labelsOfTimes, numberOf, percent, plain } from "../answer/numbers.js";
import { assetName, assetsOf, hasQuotes } from "../request/assets.js";
import { extent, heatmap } from "./heatmap.js";
import { fitError } from "./smiles.js";
import { ramp } from "./theme.js";

const MOST_ALONG = 64;

const hasGrid = (asset) => Array.isArray(asset.volatility?.values);

// The indices to draw, evenly thinned if there are too many.
function thinned(indices) {
  const stride = Math.ceil(indices.length / MOST_ALONG);
  return indices.filter((_, i) => i % stride === 0);
}

// Beyond the strikes, a fitted surface is only extrapolated, and would take all the colours for itself.
function aroundStrikes(spots, { quotes }) {
  const [low, high] = extent(quotes.map((quote) => quote.strike));
  return [...spots.keys()].filter((i) => (spots[i + 1] ?? Infinity) >= low && (spots[i - 1] ?? 0) <= high);
}

export const surface = {
  id: "surface",
  title: "Local volatility",
  source({ request, fit }) {
    const assets = assetsOf(request);
    return assets.some(hasQuotes) ? fit : assets.some(hasGrid) && request;
  },
  draw(source, { request }, choose) {
    const assets = assetsOf(source);
    const gridded = [...assets.keys()].filter((i) => hasGrid(assets[i]));
    const index =
      gridded[
        choose(
          "Asset",
          gridded.map((i) => assetName(request, i)),
        )
      ];
    const fit = source.calibration?.find(({ asset }) => asset === index + 1);
    const grid = assets[index].volatility;
    const [times, spots] = [labelsOfTimes(request, grid.times, grid.values.length), grid.spots.map(numberOf)];
    const near = fit?.quotes.length ? aroundStrikes(spots, fit) : [...spots.keys()];
    const [rows, columns] = [thinned([...times.keys()]), thinned(near)];
    const cells = rows.flatMap((t, row) =>
      columns.map((s, column) => {
        const value = numberOf(grid.values[t][s]);
        return {
          row,
          column,
          value: Math.log(value),
          tip: `${times[t]}, spot ${plain(spots[s], 4)}\n${percent(value)}`,
        };
      }),
    );
    const sampled =
      rows.length * columns.length < times.length * near.length ? " Only some of its nodes are drawn." : "";
    return {
      option: heatmap({
        x: "spot",
        y: "time",
        columns: columns.map((s) => plain(spots[s], 4)),
        rows: rows.map((t) => times[t]),
        cells,
        range: extent(cells.map((cell) => cell.value)),
        colours: ramp(),
        label: (value) => `${Math.round(100 * Math.exp(value))}%`,
      }),
      caption:
        (fit
          ? `The fitted grid across the strikes, coloured on a log scale. Its error is the fit's: ${fitError(fit)}.`
          : "The request's own grid, taken as exact.") + sampled,
      titles: ["Time and spot", ...columns.map((s) => plain(spots[s], 4))],
      rows: () => rows.map((t) => [times[t], ...columns.map((s) => percent(numberOf(grid.values[t][s])))]),
    };
  },
};
