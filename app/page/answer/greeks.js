// The Greeks, a row for each number.

import { byId, element, spaced } from "../dom.js";
import { assetName, hasSeveralAssets } from "../request/assets.js";
import { valueAt } from "../request/paths.js";
import { plain, rounded, roundedError, timeLabels } from "./numbers.js";
import { replaceTable, table } from "./table.js";

const DRAWN = "bucketed_vega"; // It has a picture of its own.

export const isDoubtful = (greek, place) => (greek.doubtful ?? []).some((other) => other.join() === place.join());

// What the indices of an entry stand for.
function subject(request, name, greek, [i, j]) {
  if (i === undefined) return "";
  if (greek.labels) return `, ${greek.labels[i]}`;
  if (greek.axes) return `, ${timeLabels(request, greek.axes[0].times)[i]}`;
  if (j === undefined || j === i) return `, ${assetName(request, i)}`;
  const isOfAssets = name !== "correlation" || hasSeveralAssets(request);
  return isOfAssets ? `, ${assetName(request, i)} and ${assetName(request, j).replace("asset ", "")}` : "";
}

function places(value, place = []) {
  return Array.isArray(value) ? value.flatMap((item, i) => places(item, [...place, i])) : value === null ? [] : [place];
}

// Each number of each Greek. A matrix is symmetric, so half of it is enough, and a correlation has no diagonal.
export function greekEntries(request, greeks) {
  return Object.entries(greeks).flatMap(([name, greek]) =>
    places(name === DRAWN ? null : greek.value)
      .filter(([i, j]) => j === undefined || j > i || (j === i && name !== "correlation"))
      .map((place) => ({
        label: spaced(name) + subject(request, name, greek, place),
        value: valueAt(greek.value, place),
        error: valueAt(greek.std_error, place),
        bias: valueAt(greek.bias_bound, place),
        doubtful: isDoubtful(greek, place),
        greek,
      })),
  );
}

function errorOf({ error, doubtful }) {
  return doubtful ? element("td", { class: "flag" }, `${roundedError(error)}, doubtful`) : roundedError(error);
}

function biasOf({ bias, greek }) {
  const text = bias == null ? "unknown" : bias ? `≤ ${plain(bias, 2)}` : "none";
  const how = `Estimator: ${spaced(greek.estimator)}${greek.bump ? `, bump ${greek.bump}` : ""}`;
  return element("td", { title: how }, greek.of_fitted_rule ? `${text}; rule held` : text);
}

export function showGreeks(request, greeks) {
  const entries = greekEntries(request, greeks);
  byId("greeks").hidden = !entries.length;
  const rows = entries.map((entry) => [entry.label, rounded(entry.value, entry.error), errorOf(entry), biasOf(entry)]);
  replaceTable(byId("greeks"), table("Greeks", ["Per 1.00 of the input", "Value", "Std error", "Bias"], rows));
}
