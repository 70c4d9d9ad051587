// Numbers as they are shown. An estimate is rounded to its error's second significant digit.

const DAY_MILLISECONDS = 86_400_000;
const DAYS_IN_YEAR = { "ACT/365F": 365, "ACT/360": 360 };

const formats = [];
function fixed(value, decimals) {
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return (formats[decimals] ??= new Intl.NumberFormat("en", options)).format(value);
}

export const plain = (value, digits = 6) => String(Number(value.toPrecision(digits)));

export function rounded(value, error) {
  if (!(error > 1e-10 && error < 1e10)) return plain(value, value === error ? 2 : 12);
  return fixed(value, Math.max(0, 1 - Math.floor(Math.log10(error))));
}

export const roundedError = (error) => rounded(error, error);

// An error of null is one that the service did not measure.
export function withError(value, error, scale = 1) {
  if (error == null) return plain(scale * value, 4);
  return `${rounded(scale * value, scale * error)} ± ${roundedError(scale * error)}`;
}

export const percent = (value) => `${fixed(100 * value, 2)}%`;
export const basisPoints = (value) => `${fixed(1e4 * value, 1)} bp`;
export const level = (interval) => `${plain(100 * interval.level, 10)}%`;

// A number of the request, which may have been sent as text.
export const numberOf = (value) =>
  /%\s*$/.test(value) ? parseFloat(value) / 100 : Number(String(value).replace("−", "-"));

// Labels for a result's times, which are in years: dates where the request's calendar gives them back exactly.
export function timeLabels(request, times) {
  const perYear = DAYS_IN_YEAR[String(request.day_count ?? "ACT/365F").toUpperCase()];
  const today = /^\d{4}-\d\d-\d\d$/.test(request.valuation_date) ? Date.parse(request.valuation_date) : NaN;
  const days = times.map((time) => time * perYear);
  if (Number.isNaN(today) || !days.every((count) => Math.abs(count - Math.round(count)) < 1e-6)) {
    const inYears = (decimals) => times.map((time) => `${Number(time.toFixed(decimals))}y`);
    return new Set(inYears(3)).size === times.length ? inYears(3) : inYears(8);
  }
  return days.map((count) => new Date(today + Math.round(count) * DAY_MILLISECONDS).toISOString().slice(0, 10));
}

// A request's own times may be tenors, dates, or a schedule.
export function labelsOfTimes(request, times, count) {
  if (!Array.isArray(times)) return Array.from({ length: count }, (_, i) => `date ${i + 1}`);
  return times.every((time) => typeof time === "number") ? timeLabels(request, times) : times.map(String);
}
