// A book as a table: a row for each line, which sorts by any column, and the total.

import { byId, element, fill, spaced } from "../dom.js";
import { greekEntries } from "./greeks.js";
import { numberOf, plain, rounded, roundedError } from "./numbers.js";
import { row, scroller, words } from "./table.js";

const CAPTION =
  "Value and Greeks are of the whole position, ± a standard error. The lines share their paths, so their errors do " +
  "not add up to the total's.";

let shownLines;

// A cell is its content, and the key that it sorts by.
const text = (content) => ({ key: content, content: words(content) });
function estimate(value, error) {
  return {
    key: value,
    content: [rounded(value, error), element("span", { class: "error" }, ` ± ${roundedError(error)}`)],
  };
}

// Everything but the unit price is for the whole position, so that each column adds up to its total.
function cellsOf(line, sent, index, request) {
  const quantity = numberOf(sent.quantity ?? 1);
  const held = (value, error) => estimate(quantity * value, Math.abs(quantity) * error);
  const notes = [...(line.reliable ? [] : ["Unreliable."]), ...line.warnings.map((warning) => warning.message)];
  return [
    line.client_reference
      ? { key: line.client_reference, content: line.client_reference }
      : { key: index, content: `line ${index + 1}` },
    text(spaced(sent.product.type)),
    { key: quantity, content: plain(quantity, 12) },
    estimate(line.price, line.std_error),
    held(line.price, line.std_error),
    ...greekEntries(request, line.greeks).map(({ value, error }) => held(value, error)),
    text(notes.join(" ")),
  ];
}

function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : String(a).localeCompare(b, "en", { numeric: true });
}

export function showBook(request, result) {
  if (result?.products === shownLines) return;
  shownLines = result?.products;
  byId("book").hidden = !shownLines;
  if (!shownLines) return;

  const ofLines = Object.keys(shownLines[0].greeks).map((name) => result.greeks[name]);
  const greeks = greekEntries(request, result.greeks).filter(({ greek }) => ofLines.includes(greek));
  const hasNotes = shownLines.some((line) => !line.reliable || line.warnings.length);
  const titles = [
    "Line",
    "Product",
    "Quantity",
    "One unit",
    "Value",
    ...greeks.map(({ label }) => label),
    ...(hasNotes ? ["Notes"] : []),
  ];
  const lines = shownLines.map((line, i) => {
    const cells = cellsOf(line, request.products[i], i, request).slice(0, titles.length);
    return {
      cells,
      node: row(
        cells.map((cell) => cell.content),
        { class: !line.reliable && "flag" },
      ),
    };
  });
  const totals = [
    estimate(result.price, result.std_error),
    ...greeks.map(({ value, error }) => estimate(value, error)),
  ];
  const body = element(
    "tbody",
    {},
    lines.map((line) => line.node),
  );

  function sortBy(column) {
    const sign = heads[column].ariaSort === "ascending" ? -1 : 1;
    heads.forEach((head, i) => (head.ariaSort = i !== column ? null : sign > 0 ? "ascending" : "descending"));
    fill(
      body,
      lines.toSorted((a, b) => sign * compare(a.cells[column].key, b.cells[column].key)).map((line) => line.node),
    );
  }
  const heads = titles.map((title, i) => {
    const attributes = { scope: "col", class: ["Product", "Notes"].includes(title) && "words" };
    return element("th", attributes, element("button", { onclick: () => sortBy(i) }, title));
  });

  const foot = row(["Total", "", "", "", ...totals.map((cell) => cell.content), ...(hasNotes ? [""] : [])]);
  fill(
    byId("book"),
    element("h2", {}, "The book"),
    scroller("The book's lines", element("thead", {}, element("tr", {}, heads)), body, element("tfoot", {}, foot)),
    element("p", { class: "caption" }, CAPTION),
  );
}
