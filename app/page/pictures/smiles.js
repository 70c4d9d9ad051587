// Quoted against fitted volatilities, with each miss below them and the arbitrages marked.

import { basisPoints, percent, plain, timeLabels } from "../answer/numbers.js";
import { counted } from "../dom.js";
import { assetName } from "../request/assets.js";
import { ascending, extent } from "./heatmap.js";
import { across, along, colour, faintText, ramp, up } from "./theme.js";

export const fitError = ({ quotes, quotes_fitted, rms_error, max_error }) =>
  `${counted(quotes_fitted ?? quotes.length, "quote")} fitted to ${basisPoints(rms_error)} RMS, ` +
  `${basisPoints(max_error)} at worst`;

const miss = (quote) => (quote.fitted === null ? null : quote.fitted - quote.quoted);
const said = (value, format) => (value === null ? "not fitted" : format(value));

// The quotes in order, each with its expiry's label and colour, and what is wrong with it.
function described({ quotes, arbitrages }, request) {
  const expiries = ascending(quotes.map((quote) => quote.expiry));
  const labels = timeLabels(request, expiries);
  const faults = new Map();
  for (const { kind, expiry, strike, size } of arbitrages) {
    const key = `${expiry} ${strike}`;
    faults.set(key, [...(faults.get(key) ?? []), `${kind}, ${basisPoints(size)}`]);
  }
  const sorted = quotes.toSorted((a, b) => a.strike - b.strike);
  return expiries.map((expiry, i) => ({
    label: labels[i],
    color: along(i / Math.max(expiries.length - 1, 1)),
    quotes: sorted
      .filter((quote) => quote.expiry === expiry)
      .map((quote) => ({ ...quote, fault: faults.get(`${expiry} ${quote.strike}`)?.join("; ") })),
  }));
}

function seriesOf({ label, color, quotes }) {
  const tip = (quote) =>
    `${label}, strike ${plain(quote.strike)}\nquoted ${percent(quote.quoted)}, fitted ${said(quote.fitted, percent)}` +
    (quote.fault ? `\narbitrage: ${quote.fault}` : "");
  const points = (some, height) => some.map((quote) => ({ value: [quote.strike, height(quote)], tip: tip(quote) }));
  const [fitted, faulty] = [quotes.filter((quote) => quote.fitted !== null), quotes.filter((quote) => quote.fault)];
  const dots = { type: "scatter", color, symbolSize: 4.5, itemStyle: { opacity: 1 } };
  const ring = { color: "transparent", borderColor: colour("bad"), borderWidth: 2, opacity: 1 };
  return [
    {
      type: "line",
      color,
      data: points(fitted, (quote) => 100 * quote.fitted),
      symbol: "none",
      lineStyle: { width: 1.25 },
    },
    { ...dots, data: points(quotes, (quote) => 100 * quote.quoted) },
    { ...dots, data: points(fitted, (quote) => 1e4 * miss(quote)), symbolSize: 3.5, xAxisIndex: 1, yAxisIndex: 1 },
    { type: "scatter", data: points(faulty, (quote) => 100 * quote.quoted), symbolSize: 13, itemStyle: ring, z: 6 },
  ];
}

// Too many expiries for a legend, so a colour bar runs from the first to the last.
function key(smiles) {
  const text = [smiles.at(-1).label, smiles[0].label];
  const place = { orient: "horizontal", right: 4, top: -4, itemWidth: 7, itemHeight: 50 };
  return { ...place, seriesIndex: [], text, textStyle: faintText(), inRange: { color: ramp() }, hoverLink: false };
}

export const smiles = {
  id: "smiles",
  title: "Smiles",
  // The result of a price does not list the quotes of a large chain.
  source: ({ fit, result }) =>
    [fit, result].map((answer) => answer?.calibration).find((fits) => fits?.every(({ quotes }) => quotes.length)),
  draw(calibration, { request }, choose) {
    const fit =
      calibration[
        choose(
          "Asset",
          calibration.map(({ asset }) => assetName(request, asset - 1)),
        )
      ];
    const all = described(fit, request);
    const chosen = choose("Expiry", ["all expiries", ...all.map((smile) => smile.label)]);
    const shown = chosen ? [all[chosen - 1]] : all;
    const [low, high] = extent(shown.flatMap((smile) => smile.quotes.map((quote) => quote.strike)));
    const margin = 0.03 * (high - low || high);
    const strikes = { min: low - margin, max: high + margin };
    const sides = { left: 44, right: 12, outerBoundsMode: "none" };
    const arbitrages = fit.arbitrages.length
      ? `${counted(fit.arbitrages.length, "arbitrage")}, ringed in red`
      : "No arbitrages";
    return {
      option: {
        grid: [
          { ...sides, top: 24, bottom: "42%" },
          { ...sides, top: "67%", bottom: 38 },
        ],
        xAxis: [across("", { ...strikes, labelled: false }), across("strike", { ...strikes, gridIndex: 1 })],
        yAxis: [
          up("implied volatility", { label: (value) => `${value}%`, splitNumber: 4 }),
          up("fitted less quoted, bp", { gridIndex: 1, splitNumber: 2, nameGap: 6 }),
        ],
        visualMap: shown.length > 1 ? key(all) : [],
        series: shown.flatMap(seriesOf),
      },
      caption: `Dots are quoted, lines fitted: ${fitError(fit)}. ${arbitrages}.`,
      titles: ["Expiry", "Strike", "Quoted", "Fitted", "Miss", "Arbitrage"],
      rows: () =>
        shown.flatMap(({ label, quotes }) =>
          quotes.map((quote) => {
            const figures = [percent(quote.quoted), said(quote.fitted, percent), said(miss(quote), basisPoints)];
            return [label, plain(quote.strike), ...figures, quote.fault ?? ""];
          }),
        ),
    };
  },
};
