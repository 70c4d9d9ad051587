// The top of a request, in the order that a desk fills it in. Only here does the form know any field by name.

import { element } from "../dom.js";
import { field, fieldsOf } from "./fields.js";

const NAMED = ["model", "product", "products", "greeks", "simulation"];

export function sections(request, root) {
  const slot = (name, options) => root.child(name, request.fields.get(name), options);
  const [product, book] = [slot("product", { required: true }), slot("products", { label: "Book" })];
  const isBook = book.value !== undefined;
  const parts = [
    (!isBook || product.value !== undefined) && field(product, { extras: !isBook && toBook(product, book) }),
    isBook && field(book, { extras: toProduct(product, book) }),
    field(slot("model", { required: true })),
    field(slot("greeks")),
    field(slot("simulation", { required: true })),
  ].filter(Boolean);
  const jumps = element("nav", { "aria-label": "Parts of the request" }, parts.map(jumpTo));
  return [jumps, parts, element("div", { class: "rest" }, fieldsOf(request, root, NAMED))];
}

function jumpTo(part) {
  function onclick() {
    part.querySelector("input, select, button, summary").focus({ preventScroll: true });
    part.scrollIntoView({ block: "start" });
  }
  return element("button", { class: "small", onclick }, part.querySelector(".line > *").textContent);
}

// The other lines are put by, and come back with the book.
function toProduct(product, book) {
  return book.button("switch", "Keep the first line only", () => {
    book.form.putBy.set("products", book.value);
    product.set(book.value[0]?.product);
    book.rebuild(undefined, "product:switch");
  });
}

function toBook(product, book) {
  return product.button("switch", "Make it a book", () => {
    const lines = book.form.putBy.get("products");
    const [first, ...rest] = Array.isArray(lines) ? lines : [];
    book.set([{ ...first, product: product.value }, ...rest]);
    product.rebuild(undefined, "products:switch");
  });
}
