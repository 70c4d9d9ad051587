// The choice among a field's forms, such as a model's type, or a rate as a number or a curve.

import { element } from "../dom.js";
import { isObject } from "../request/json.js";
import { canShow, formOf, isRow, strangers } from "./schema.js";

const isBlankable = (form) => form.kind === "text" || isRow(form);

// An optional object or word has to be asked for, and so has one of several that cannot simply be left blank.
function canBeUnchosen({ shape, required }) {
  const [first, second] = shape.forms;
  if (second) return !isBlankable(first);
  return ["object", "word"].includes(first?.kind) && !required && shape.default === undefined;
}

const knowsAll = (form, value) => canShow(form, value) && !(form.fields && strangers(form, value).length);

// A value shows its own form, unless it is still too empty to. Undefined if there is none to show it in.
export function currentForm(slot, fallback = canBeUnchosen(slot) ? undefined : slot.shape.forms[0]) {
  const picked = slot.shape.forms.find((form) => form.title === slot.form.picked.get(slot.name));
  if (slot.value === undefined) return picked ?? fallback;
  return picked && knowsAll(picked, slot.value) ? picked : formOf(slot.shape, slot.value);
}

export function formPicker(slot, current) {
  const { forms } = slot.shape;
  if (forms.length < 2 && !canBeUnchosen(slot)) return null;
  const name = `${slot.name}:form`;
  const blank = (!current || (canBeUnchosen(slot) && !slot.required)) && element("option", { value: "" }, slot.blank);
  const options = forms.map((form, i) => element("option", { value: i, selected: form === current }, form.title));
  const onchange = ({ target }) => slot.rebuild(switched(slot, current, forms[target.value]), name);
  const attributes = {
    name,
    class: "picker",
    "aria-label": `${slot.label}: kind`,
    "aria-description": slot.help || null,
  };
  return element("select", { ...attributes, onchange }, blank, options);
}

// What was in the old form is put by, and comes back if that form is chosen again.
function switched(slot, from, to) {
  const { picked, putBy } = slot.form;
  putBy.set(`${slot.name}:${from?.title}`, slot.value);
  picked.set(slot.name, to?.title);
  // Arrow keys pass through every form on the way, so a field can come from any that went before.
  const earlier = slot.shape.forms.map((form) => putBy.get(`${slot.name}:${form.title}`));
  const known = [...earlier, slot.value].filter(isObject).reduce((all, value) => ({ ...all, ...value }), {});
  return to && (putBy.get(`${slot.name}:${to.title}`) ?? started(to, known));
}

// A new object takes over the fields that it shares with `old`.
export function started(form, old) {
  if (form.kind !== "object") return form.word;
  const isShared = ([name, value]) => form.fields.get(name)?.forms.some((inner) => knowsAll(inner, value));
  return { ...form.tags, ...Object.fromEntries(Object.entries(old ?? {}).filter(isShared)) };
}
