// A note's chance of ending and its expected cash, on each date.

import { timeLabels, withError } from "../answer/numbers.js";
import { bars, REACH } from "./marks.js";
import { colour } from "./theme.js";

const WHISKERS = `Whiskers are ${REACH} standard errors.`;
const source = ({ result }) => result?.cash_flows;

// `measure` gives a flow's value, its error, and both as text.
function byDate(flows, request, title, measure, look) {
  const labels = timeLabels(
    request,
    flows.map((flow) => flow.time),
  );
  const items = flows
    .map(measure)
    .map(([value, error, text], i) => ({ label: labels[i], value, error, text, tip: `${labels[i]}\n${text}` }));
  return {
    option: bars(items, { x: "date", ...look }),
    titles: ["Date", title],
    rows: () => items.map(({ label, text }) => [label, text]),
  };
}

export const endings = {
  id: "endings",
  title: "Chance of ending",
  source,
  draw(flows, { request }) {
    const measure = ({ ends_probability: chance, ends_std_error: error }) => [
      100 * chance,
      100 * error,
      withError(chance, error, 100),
    ];
    // Weighted paths can put a small chance below 0, and that is then shown as it is.
    const min = flows.every((flow) => flow.ends_probability >= 0) ? 0 : null;
    return {
      ...byDate(flows, request, "Chance, %", measure, { y: "risk-neutral chance", min, label: (value) => `${value}%` }),
      caption: `The last date includes running to maturity. ${WHISKERS}`,
    };
  },
};

export const cash = {
  id: "cash",
  title: "Expected cash",
  source,
  draw(flows, { request }) {
    const measure = ({ expected_value: value, std_error: error }) => [value, error, withError(value, error)];
    return {
      ...byDate(flows, request, "Discounted value", measure, { y: "discounted value", fill: colour("third") }),
      caption: `The bars add up to the price. ${WHISKERS}`,
    };
  },
};
