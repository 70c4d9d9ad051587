// Shows jobs and problems. All text goes in as text nodes, never as markup.

import { drawChart } from "./chart.js";

export const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Rounds to the error's second significant digit.
function rounded(value, error) {
  if (!(error > 1e-10 && error < 1e10)) return String(Number(value.toPrecision(value === error ? 2 : 12)));
  return value.toFixed(Math.max(0, 1 - Math.floor(Math.log10(error))));
}

const withError = ({ value, std_error }) => `${rounded(value, std_error)} ± ${rounded(std_error, std_error)}`;

function fitLine({ asset, quotes, rms_error, max_error, arbitrages }) {
  const [rms, worst] = [rms_error, max_error].map((error) => (1e4 * error).toFixed(1));
  return `asset ${asset}: ${quotes.length} quotes fitted to ${rms} bp, ${worst} at worst; ${arbitrages.length} arbitrages`;
}

const FLOWS_SHOWN = 12;

function flowLines({ cash_flows, std_error }) {
  const lines = (cash_flows ?? []).map(({ time, expected_value, ends_probability }) => {
    const ending = ends_probability ? `, ends with chance ${(100 * ends_probability).toFixed(2)}%` : "";
    return `flow at ${Number(time.toPrecision(4))}: ${rounded(expected_value, std_error)} discounted${ending}`;
  });
  if (lines.length <= FLOWS_SHOWN) return lines;
  return [...lines.slice(0, FLOWS_SHOWN - 2), `${lines.length - FLOWS_SHOWN + 1} more flows`, lines.at(-1)];
}

function biasNote({ unbiased, bias_bound }) {
  if (unbiased) return "unbiased";
  return bias_bound == null ? "biased" : `bias at most ${rounded(bias_bound, bias_bound)}, inside the interval`;
}

function estimate({ result, client_reference }, index) {
  const { level, lower, upper } = result.confidence_interval;
  const implied = result.implied_volatility;
  const round = (value) => rounded(value, result.std_error);
  const lines = [
    `${Number((100 * level).toPrecision(10))}% interval ${round(lower)} to ${round(upper)}`,
    `${result.method}, ${biasNote(result)} · ${result.paths.toLocaleString("en")} paths`,
    ...(implied ? [`implied volatility ${withError(implied)}`] : []),
    ...(result.calibration ?? []).map(fitLine),
    ...flowLines(result),
    [`seed ${result.seed}`, client_reference].filter(Boolean).join(" · "),
  ];
  return element(
    "div",
    `series-${index}`,
    element("p", "price", `${round(result.price)} ± ${round(result.std_error)}`),
    ...lines.map((line) => element("p", "", line)),
    result.reliable ? "" : element("p", "flag", "Unreliable: do not trust the interval"),
  );
}

// A Greek is a number, a list or a matrix: one row for each number in it.
function greekRows(label, value, error, bias, estimator) {
  if (Array.isArray(value)) {
    return value.flatMap((item, i) => greekRows(`${label}[${i}]`, item, error[i], bias?.[i], estimator));
  }
  const method = bias ? `${estimator}, bias at most ${bias.toPrecision(2)}` : estimator;
  const cells = [label, rounded(value, error), rounded(error, error), method];
  return [element("tr", "", ...cells.map((cell) => element("td", "", cell)))];
}

function showGreeks(greeks) {
  const rows = Object.entries(greeks).flatMap(([name, { value, std_error, bias_bound, estimator, bump }]) =>
    greekRows(name, value, std_error, bias_bound, bump ? `${estimator}, bump ${bump}` : estimator),
  );
  byId("greeks").tBodies[0].replaceChildren(...rows);
  byId("greeks").hidden = !rows.length;
}

function showLines(lines) {
  const rows = lines.map(({ client_reference, price, std_error, reliable, warnings }, index) => {
    const notes = [...(reliable ? [] : ["unreliable"]), ...warnings.map((warning) => warning.code)].join(", ");
    const cells = [client_reference ?? `[${index}]`, rounded(price, std_error), rounded(std_error, std_error), notes];
    return element("tr", reliable ? "" : "flag", ...cells.map((cell) => element("td", "", cell)));
  });
  byId("lines").tBodies[0].replaceChildren(...rows);
  byId("lines").hidden = !rows.length;
}

function verdict([scheme, euler]) {
  if (!scheme || !euler) return "";
  const gap = euler.price - scheme.price;
  const error = Math.hypot(euler.std_error, scheme.std_error);
  return (
    `Four-step Euler (orange) is off by ${rounded(gap, error)}, or ${Math.abs(gap / error).toFixed(0)} standard ` +
    "errors. More paths narrow its band around the wrong price."
  );
}

// Each track is {job, results}: a job's latest state, and its estimates so far.
export function showTracks(tracks) {
  const jobs = tracks.map((track) => track.job);
  const results = jobs.map((job) => job.result);
  const shown = jobs.find((job) => !job.ended_at) ?? jobs.find((job) => job.status !== "succeeded") ?? jobs[0];
  byId("status").textContent = shown?.status ?? "";
  byId("progress").value = jobs.reduce((sum, job) => sum + job.progress / jobs.length, 0);
  byId("estimates").replaceChildren(...jobs.flatMap((job, index) => (job.result ? [estimate(job, index)] : [])));
  byId("verdict").textContent = verdict(results);
  const warnings = results.flatMap((result) => result?.warnings ?? []);
  byId("warnings").replaceChildren(...warnings.map((warning) => element("li", "", warning.message)));
  showGreeks(results[0]?.greeks ?? {});
  showLines(results[0]?.products ?? []);
  drawChart(byId("chart"), tracks.map((track) => track.results));
}

export function showProblem(problem) {
  byId("problem").hidden = !problem;
  if (!problem) return;
  const fields = (problem.errors ?? []).map(({ field, message }) =>
    element("li", "", element("code", "", field), `: ${message}`),
  );
  const cause = fields.length ? element("ul", "", ...fields) : problem.detail;
  byId("problem").replaceChildren(element("p", "", problem.title), cause);
}

export function showBusy(busy) {
  byId("price").disabled = byId("compare").disabled = busy;
  byId("cancel").disabled = !busy;
}
