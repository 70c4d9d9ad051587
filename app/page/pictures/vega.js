// Vega by expiry and strike: bucketed_vega, on the axes that it comes with.

import { isDoubtful } from "../answer/greeks.js";
import { plain, roundedError, timeLabels, withError } from "../answer/numbers.js";
import { counted } from "../dom.js";
import { assetName } from "../request/assets.js";
import { valueAt } from "../request/paths.js";
import { ascending, extent, heatmap } from "./heatmap.js";
import { bars, REACH } from "./marks.js";
import { colour, ramp } from "./theme.js";

// {rows, columns, x, places}: the labels, and where each number goes. A term structure has no columns.
function layOut({ kind, times, levels }, request) {
  if (kind === "flat") return { rows: ["all"], places: [{ row: 0, path: [] }] };
  const [down, across] = [ascending(times), ascending(levels)];
  const rows = timeLabels(request, down);
  if (kind === "pillars") return { rows, places: times.map((_, row) => ({ row, path: [row] })) };
  const place = (time, level, path) => ({ row: down.indexOf(time), column: across.indexOf(level), path });
  return {
    rows,
    columns: across.map((level) => plain(level)),
    x: kind === "grid" ? "spot" : "strike",
    places:
      kind === "quotes"
        ? times.map((time, i) => place(time, levels[i], [i]))
        : times.flatMap((time, i) => levels.map((level, j) => place(time, level, [i, j]))),
  };
}

function bucketAt(greek, path) {
  const [value, error, bias] = [greek.value, greek.std_error, greek.bias_bound].map((part) => valueAt(part, path));
  if (value === undefined) return null;
  const doubtful = isDoubtful(greek, path);
  const notes = [bias > 0 && `bias ≤ ${plain(bias, 2)}`, doubtful && "doubtful"];
  return { value, error, doubtful, text: [withError(value, error), ...notes].filter(Boolean).join(", ") };
}

// A call and a put share a cell. Their errors are added, which is the most that the sum's can be.
function summedByCell(buckets) {
  const cells = new Map();
  for (const bucket of buckets) {
    const key = `${bucket.row} ${bucket.column}`;
    const other = cells.get(key);
    const [value, error] = [bucket.value + (other?.value ?? 0), bucket.error + (other?.error ?? 0)];
    const doubtful = bucket.doubtful || Boolean(other?.doubtful);
    const text = other ? withError(value, error) + (doubtful ? ", doubtful" : "") : bucket.text;
    cells.set(key, { ...bucket, value, error, doubtful, text });
  }
  return [...cells.values()];
}

function byExpiry({ rows }, buckets) {
  const items = buckets.map((bucket) => ({
    ...bucket,
    label: rows[bucket.row],
    tip: `${rows[bucket.row]}\n${bucket.text}`,
  }));
  return {
    option: bars(items, { x: "expiry", y: "vega" }),
    caption: `Per 1.00 of each volatility. Whiskers are ${REACH} standard errors.`,
    titles: ["Expiry", "Vega"],
    rows: () => items.map(({ label, text }) => [label, text]),
  };
}

function byExpiryAndStrike({ rows, columns, x }, buckets, showsError) {
  const cells = buckets.map((bucket) => ({
    ...bucket,
    value: showsError ? bucket.error : bucket.value,
    faint: !showsError && Math.abs(bucket.value) < REACH * bucket.error,
    tip: `${rows[bucket.row]}, ${x} ${columns[bucket.column]}\n${bucket.text}`,
  }));
  const [, reach] = extent(cells.map((cell) => Math.abs(cell.value)));
  const [, worst] = extent(buckets.map((bucket) => bucket.error));
  const scale = showsError
    ? { range: [0, reach], colours: ramp() }
    : { range: [-reach, reach], colours: ["second", "nought", "first"].map(colour) };
  const doubts = buckets.filter((bucket) => bucket.doubtful).length;
  return {
    option: heatmap({ x, y: "expiry", columns, rows, cells, ...scale, label: (value) => plain(value, 3) }),
    caption:
      `Per 1.00 of each volatility, with standard errors up to ${roundedError(worst)}. ` +
      `Dotted cells are within ${REACH} errors of 0.` +
      (doubts ? ` ${counted(doubts, "error")}, ringed in red, cannot be trusted.` : ""),
    titles: ["Expiry", x === "spot" ? "Spot" : "Strike", "Vega"],
    rows: () => buckets.map(({ row, column, text }) => [rows[row], columns[column], text]),
  };
}

export const vega = {
  id: "vega",
  title: "Bucketed vega",
  source: ({ result }) => result?.greeks.bucketed_vega,
  draw(greek, { request }, choose) {
    const names = greek.axes.map((_, i) => assetName(request, i));
    const index = choose("Asset", names);
    const own = names.length > 1 ? [index] : [];
    const layout = layOut(greek.axes[index], request);
    const buckets = layout.places.flatMap(({ path, ...place }) => {
      const bucket = bucketAt(greek, [...own, ...path]);
      return bucket ? { ...place, ...bucket } : [];
    });
    if (!layout.columns) return byExpiry(layout, buckets);
    return byExpiryAndStrike(layout, summedByCell(buckets), choose("Figure", ["vega", "its error"]) === 1);
  },
};
