// Between what is typed and a request's values. Anything but a plain number goes as typed, for the service to read.

import { isBeyondNumbers } from "../request/json.js";

const NUMERAL = /^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$/;
const MAY_BE_ONE_NUMBER = /^[+-]?(\d+|\d{1,3}(\.\d{3})+),\d+%?$|^[+-]?\d{1,3}(,\d{3})+(\.\d+)?$/;

export const shown = (value) => String(value ?? "");

// `form` is of the kind "text".
export function read(form, typed) {
  const text = form.number ? typed.trim() : typed;
  if (!text) return undefined;
  return form.number && NUMERAL.test(text) && !isBeyondNumbers(text) ? Number(text) : text;
}

// A date such as "Dec 20, 2026" has a comma of its own, and then semicolons part the entries.
export function shownList(values = []) {
  const texts = values.map((value) => String(value));
  return texts.some((text) => text.includes(",")) ? `${texts.join("; ")};` : texts.join(", ");
}

// "0,5" and "1,000" are never taken for two entries: the service refuses each as ambiguous.
export function readList(form, typed) {
  const byCommas = (text) =>
    text.split(/\s*,\s+/).flatMap((part) => (MAY_BE_ONE_NUMBER.test(part) ? part : part.split(",")));
  const text = typed.trim();
  const parts = /[;\t]/.test(text)
    ? text.replace(/;$/, "").split(/;\s*|\t|\n/)
    : text
        .replace(/,$/, "")
        .split(/,?\s*\n/)
        .flatMap(byCommas);
  return text ? parts.map((part) => (part.trim() === "null" ? null : (read(form, part.trim()) ?? null))) : undefined;
}

// Cells copied from a spreadsheet, as rows of texts.
export const readBlock = (text) =>
  text
    .replace(/\r?\n$/, "")
    .split(/\r?\n/)
    .map((line) => line.split("\t"));
