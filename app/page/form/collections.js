// Fields with any number of parts: a list of objects, and values under names of the user's choosing.

import { capitalised, element, fill, spaced } from "../dom.js";
import { contentOf, field } from "./fields.js";
import { box } from "./inputs.js";
import { only } from "./schema.js";
import { started } from "./unions.js";

const MOST_OPEN = 4;

export function cards({ item }, slot) {
  const form = only(item, "object");
  const noun = form?.title ?? "entry";
  const count = slot.value?.length ?? 0;

  function card(_, i) {
    const child = slot.child(i, item, { required: true, label: `${capitalised(noun)} ${i + 1}` });
    const remove = () => {
      const rest = slot.value.filter((_, place) => place !== i);
      slot.form.forget(slot.name);
      slot.rebuild(rest.length || slot.required ? rest : undefined, `${slot.name}:add`);
    };
    const { client_reference: reference, product } = child.value ?? {};
    const hint = [reference, product?.type && spaced(product.type)].find((text) => typeof text === "string");
    const summary = [child.label, hint && element("span", { class: "hint" }, hint)];
    return element(
      "div",
      { class: "field part", "data-field": child.name, role: "group", "aria-label": child.label },
      element("div", { class: "refusals" }),
      child.disclosure("card", summary, count <= MOST_OPEN, () => contentOf(child)),
      child.button("remove", "Remove", remove, `Remove ${child.label}`),
    );
  }

  function add() {
    slot.form.opened.set(`${slot.name}[${count}]:card`, true);
    slot.rebuild([...(slot.value ?? []), form ? started(form) : null], `${slot.name}[${count}]`);
  }

  return [slot.value?.map(card), slot.button("add", `Add ${noun}`, add)];
}

export function names({ item }, slot) {
  const entries = () => Object.entries(slot.value ?? {});

  function entry([name]) {
    const child = slot.child(name, item, { required: true, label: name });
    // A value left blank keeps its name.
    child.set = (value) => slot.form.set(child.path, value ?? null);
    const label = box("input", { name: `${child.name}:name`, "aria-label": "Name", class: "code" }, name, (typed) => {
      const isTaken = typed !== child.step && entries().some(([other]) => other === typed);
      fill(node.querySelector(".refusals"), isTaken && element("p", {}, "That name is taken, so the old one stands."));
      if (isTaken) return;
      slot.set(Object.fromEntries(entries().map(([key, value]) => [key === child.step ? typed : key, value])));
      child.step = typed;
    });
    const remove = () => slot.rebuild(without(child.step), `${slot.name}:add`);
    const node = field(child, { label, extras: child.button("remove", "Remove", remove, `Remove ${name}`) });
    node.querySelector(":scope > .line > .controls > :not(button)")?.setAttribute("aria-label", `Value of ${name}`);
    return node;
  }

  function without(name) {
    const rest = entries().filter(([other]) => other !== name);
    return rest.length || slot.required ? Object.fromEntries(rest) : undefined;
  }

  function add() {
    let number = 1;
    while (Object.hasOwn(slot.value ?? {}, `x${number}`)) number++;
    slot.rebuild({ ...slot.value, [`x${number}`]: null }, `${slot.name}.x${number}:name`);
  }

  return [entries().map(entry), slot.button("add", "Add name", add, `Add name: ${slot.label}`)];
}
