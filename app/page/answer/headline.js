// A job's price, its interval, and how it was made.

import { counted, element } from "../dom.js";
import { level, rounded, roundedError, withError } from "./numbers.js";

const CLEAR_GAP = 3; // standard errors

function bias({ unbiased, bias_bound, bounds }) {
  if (unbiased) return "unbiased";
  if (bias_bound == null) return "biased";
  const steps = bias_bound > 0 && `bias at most ${roundedError(bias_bound)}, inside the interval`;
  return [bounds && "a fitted exercise rule", steps].filter(Boolean).join("; ") || "no bias measured";
}

export function headline({ result, client_reference }, index) {
  const { price, std_error, confidence_interval: interval, implied_volatility: implied } = result;
  const round = (value) => rounded(value, std_error);
  const lines = [
    implied && `implied volatility ${withError(implied.value, implied.std_error, 100)}%`,
    `${result.method}, ${bias(result)} · ${counted(result.paths, "path")}`,
    `seed ${result.seed}`,
  ];
  return element(
    "div",
    { class: `series-${index}` },
    element(
      "p",
      { class: "price" },
      round(price),
      element("span", { title: "Standard error" }, ` ± ${roundedError(std_error)}`),
    ),
    element(
      "p",
      { class: "interval" },
      `${level(interval)} interval ${round(interval.lower)} to ${round(interval.upper)}`,
    ),
    !result.reliable && element("p", { class: "flag" }, "Unreliable: see the warnings before you trust the errors"),
    lines.map((line) => line && element("p", {}, line)),
    !index && client_reference && element("p", { class: "reference" }, client_reference),
  );
}

export function verdict([own, euler]) {
  if (!own || !euler) return "";
  const [gap, error] = [euler.price - own.price, Math.hypot(euler.std_error, own.std_error)];
  const found = `Euler (orange) differs by ${withError(gap, error)}`;
  if (!(Math.abs(gap) > CLEAR_GAP * error)) return `${found}, so no bias shows at this accuracy.`;
  const count = error ? `, or ${Math.abs(gap / error).toFixed(0)} standard errors` : "";
  return `${found}${count}. More paths only narrow its band around the wrong price.`;
}
