// The controls that fit on a line beside their label.

import { element, spaced } from "../dom.js";
import { isScalar, layOut, parse } from "../request/json.js";
import { read, readList, shown, shownList } from "./cells.js";
import { isRow, isSameWord, only } from "./schema.js";

const PLAIN = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

// Null for a form that needs more room. `slot` is the field's place in the form.
export function inputFor(form, slot) {
  if (form.kind === "text") return textInput(form, slot);
  if (form.kind === "choice") return choice(form, slot);
  if (form.kind === "flag") return flag(slot);
  if (isRow(form)) return row(only(form.item, "text"), slot);
  return form.kind === "list" && only(form.item, "choice") ? ticks(only(form.item, "choice"), slot) : null;
}

export function box(tag, attributes, text, oninput) {
  const node = element(tag, { ...PLAIN, ...attributes, oninput: () => oninput(node.value) });
  node.value = text;
  if (tag === "textarea") node.rows = Math.min(12, text.split("\n").length);
  return node;
}

function textInput(form, slot) {
  const placeholder = isScalar(slot.shape.default) ? shown(slot.shape.default) : null;
  const isProse = form.long && !form.number;
  const attributes = {
    ...slot.attributes,
    placeholder,
    class: [form.formula && "code", isProse && "prose"].filter(Boolean).join(" "),
  };
  return box(form.long ? "textarea" : "input", attributes, shown(slot.value), (typed) => slot.set(read(form, typed)));
}

function row(form, slot) {
  const attributes = { ...slot.attributes, placeholder: "a, b, …" };
  const blank = slot.required ? [] : undefined;
  return box("textarea", attributes, shownList(slot.value), (typed) => slot.set(readList(form, typed) ?? blank));
}

// A word that is not on offer stays in sight, so that its refusal makes sense.
function withStrays(options, words) {
  return [
    ...options,
    ...words.filter((word) => word !== undefined && !options.some((known) => isSameWord(word, known))),
  ];
}

function choice({ options }, slot) {
  const current = slot.value ?? slot.shape.default;
  const words = withStrays(options, [current]);
  const blank = slot.shape.default === undefined && element("option", { value: "" }, slot.blank);
  const offer = (word, i) =>
    element("option", { value: i, selected: current !== undefined && isSameWord(current, word) }, spaced(word));
  const onchange = ({ target }) => slot.set(words[target.value]);
  return element("select", { ...slot.attributes, onchange }, blank, words.map(offer));
}

function flag(slot) {
  const onchange = ({ target }) => slot.set(target.checked === slot.shape.default ? undefined : target.checked);
  return element("input", {
    ...slot.attributes,
    type: "checkbox",
    checked: slot.value ?? slot.shape.default,
    onchange,
  });
}

function ticks({ options }, slot) {
  const words = withStrays(options, slot.value ?? []);
  const boxes = words.map((word) =>
    element("input", { type: "checkbox", checked: slot.value?.some((ticked) => isSameWord(ticked, word)) }),
  );
  const onchange = () => {
    const ticked = words.filter((_, i) => boxes[i].checked);
    slot.set(ticked.length ? ticked : undefined);
  };
  const labels = words.map((word, i) => element("label", {}, boxes[i], spaced(word)));
  return element(
    "div",
    { ...slot.attributes, class: "ticks", role: "group", "aria-label": slot.label, onchange },
    labels,
  );
}

// For a value that no form of its field can show, and for a field that the schema does not have.
export function rawInput(slot) {
  return box("textarea", { ...slot.attributes, class: "code" }, layOut(slot.value), (typed) => {
    try {
      slot.set(parse(typed));
    } catch {
      slot.set(typed || undefined);
    }
  });
}
