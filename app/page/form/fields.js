// A field of any shape, and the fields of an object.

import { element, spaced } from "../dom.js";
import { cards, names } from "./collections.js";
import { inputFor, rawInput } from "./inputs.js";
import { pasteButton } from "./paste.js";
import { isMatrix, only, strangers } from "./schema.js";
import { headedMatrix, tableFor } from "./tables.js";
import { currentForm, formPicker } from "./unions.js";

const UNKNOWN = { forms: [] };

// `extras` are more controls for its line, and `label` replaces its label.
export function field(slot, { extras, label } = {}) {
  const form = currentForm(slot);
  const picker = formPicker(slot, form);
  const input = form ? inputFor(form, slot) : slot.value !== undefined && rawInput(slot);
  if (picker && !input) picker.id = slot.attributes.id;
  const controls = [picker, input, pasteButton(slot), extras].flat();
  const body = form && !input && bodyOf(form, slot);
  // An empty list has only its button to show.
  if (body && form.item && !isMatrix(form) && slot.value === undefined)
    return slot.frame([...controls, body], null, label);
  const about = picker && body && Object.keys(form.tags ?? {}).length > 0 && form.description;
  return slot.frame(controls, body && [about && element("p", { class: "about" }, about), body], label);
}

export function bodyOf(form, slot) {
  if (form.kind === "object") return fieldsOf(form, slot);
  if (form.kind === "map") return names(form, slot);
  return form.kind === "list" && (tableFor(form, slot) ?? cards(form, slot));
}

// What is required comes first, then what has been set. The rest, if several, wait behind one line.
export function fieldsOf(form, slot, shownElsewhere = []) {
  const matrix = headedMatrix(form, slot);
  const taken = [...shownElsewhere, ...Object.keys(form.tags), ...(matrix?.names ?? [])];
  const slots = [...form.fields]
    .filter(([name]) => !taken.includes(name))
    .map(([name, shape]) => slot.child(name, shape, { required: form.required.includes(name) }));
  const optional = slots.filter((child) => !child.required);
  const blank = optional.filter((child) => child.value === undefined);
  const unset = blank.length > 1 ? blank : [];
  const inSight = [...slots.filter((child) => child.required), ...optional.filter((child) => !unset.includes(child))];
  const summary = element("span", {}, `More: ${unset.map((child) => spaced(child.step)).join(", ")}`);
  const build = () => unset.map((child) => field(child));
  return [
    matrix?.node,
    inSight.map((child) => field(child)),
    strangers(form, slot.value).map((name) => stranger(slot, name)),
    unset.length > 0 &&
      slot.disclosure(
        "more",
        summary,
        false,
        build,
        unset.map((child) => child.name),
      ),
  ];
}

function stranger(owner, name) {
  const slot = owner.child(name, UNKNOWN, { label: name });
  const remove = slot.button("remove", "Remove", () => slot.rebuild(undefined, owner.name), `Remove ${name}`);
  return slot.frame([rawInput(slot), remove]);
}

// An object that is always there needs no line of its own.
export function contentOf(slot) {
  const form = only(slot.shape, "object");
  return form && currentForm(slot, form) ? fieldsOf(form, slot) : field(slot);
}
