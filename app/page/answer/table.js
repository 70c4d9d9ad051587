// A table of figures, in a box that scrolls, by keyboard too.

import { element } from "../dom.js";

const cell = (content) => (content instanceof HTMLTableCellElement ? content : element("td", {}, content));

export const words = (...content) => element("td", { class: "words" }, content);
export const row = ([first, ...rest], attributes) =>
  element("tr", attributes, element("th", { scope: "row" }, first), rest.map(cell));

export function scroller(label, ...content) {
  return element(
    "div",
    { class: "figures", role: "region", "aria-label": label, tabindex: 0 },
    element("table", {}, content),
  );
}

export function table(label, titles, rows) {
  const heads = titles.map((title) => (title instanceof Node ? title : element("th", { scope: "col" }, title)));
  return scroller(
    label,
    element("thead", {}, element("tr", {}, heads)),
    element(
      "tbody",
      {},
      rows.map((cells) => row(cells)),
    ),
  );
}

// Puts a table in a box that may already hold one, so that an update costs neither the focus nor the scroll.
export function replaceTable(box, made) {
  const old = box.querySelector(".figures > table");
  if (old) old.replaceWith(made.firstChild);
  else box.append(made);
}
