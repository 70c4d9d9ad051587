// The convergence chart: each series' estimate and confidence band against paths, on a log scale.

const PLOT = { left: 66, right: 740, top: 12, bottom: 336 };

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function linear([from, to], start, end) {
  return (value) => start + ((value - from) / (to - from)) * (end - start);
}

function padded(values, leastMargin) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max(0.04 * (high - low), leastMargin(high - low, high));
  return [low - margin, high + margin];
}

function priceTicks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 7);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  const plain = decimals <= 8 && step < 1e6;
  return values.map((value) => [value, plain ? value.toFixed(decimals) : value.toExponential(2)]);
}

function pathTicks([low, high]) {
  const factors = high - low > 3 ? [1] : [1, 2, 5];
  const counts = Array.from({ length: 13 }, (_, power) => factors.map((factor) => factor * 10 ** power)).flat();
  return counts
    .filter((count) => low <= Math.log10(count) && Math.log10(count) <= high)
    .map((count) => [count, count.toLocaleString("en", { notation: "compact" })]);
}

function axes(x, y, pathRange, priceRange) {
  const { left, right, top, bottom } = PLOT;
  return [
    ...priceTicks(priceRange).flatMap(([price, label]) => [
      shape("path", { class: "grid", d: `M${left},${y(price)}H${right}` }),
      shape("text", { x: left - 8, y: y(price) + 4, "text-anchor": "end" }, label),
    ]),
    ...pathTicks(pathRange).flatMap(([paths, label]) => [
      shape("path", { class: "grid", d: `M${x(paths)},${top}V${bottom}` }),
      shape("text", { x: x(paths), y: bottom + 18, "text-anchor": "middle" }, label),
    ]),
    shape("text", { x: (left + right) / 2, y: bottom + 38, "text-anchor": "middle" }, "paths"),
  ];
}

function curve(results, index, x, y) {
  const points = (pick) => results.map((result) => `${x(result.paths)},${y(pick(result))}`);
  const upper = points((result) => result.confidence_interval.upper);
  const lower = points((result) => result.confidence_interval.lower).reverse();
  const last = results.at(-1);
  return shape(
    "g",
    { class: `series-${index}` },
    shape("polygon", { class: "band", points: [...upper, ...lower].join(" ") }),
    shape("polyline", { class: "line", points: points((result) => result.price).join(" ") }),
    shape("polyline", { class: "bar", points: `${upper.at(-1)} ${lower[0]}` }),
    shape("circle", { cx: x(last.paths), cy: y(last.price), r: 3 }),
  );
}

// `series` holds, for each job, its results in order.
export function drawChart(svg, series) {
  const all = series.flat();
  if (!all.length) return svg.replaceChildren();
  const bounds = all.flatMap(({ confidence_interval }) => [confidence_interval.lower, confidence_interval.upper]);
  const size = (price) => Math.abs(price) || 1;
  const priceRange = padded(bounds, (span, high) => (span > 1e-9 * size(high) ? 0 : 0.01 * size(high)));
  const logPaths = (paths) => Math.log10(Math.max(paths, 1));
  const pathRange = padded(all.map((result) => logPaths(result.paths)), (span) => (0.8 - span) / 2);
  const alongX = linear(pathRange, PLOT.left, PLOT.right);
  const x = (paths) => alongX(logPaths(paths));
  const y = linear(priceRange, PLOT.bottom, PLOT.top);
  const curves = series.flatMap((results, index) => (results.length ? [curve(results, index, x, y)] : []));
  svg.replaceChildren(...axes(x, y, pathRange, priceRange), ...curves);
}
