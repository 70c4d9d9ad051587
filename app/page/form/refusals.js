// Puts each refusal beside the field that it names, or else beside the nearest that holds it.

import { element } from "../dom.js";
import { isWithin } from "../request/paths.js";

const CONTROLS = "input, select, textarea, summary, button";

// The field's frame, and the control to go to.
export function locate(root, name) {
  const exact = [...root.querySelectorAll("[name]")].find((node) => node.getAttribute("name") === name);
  const frames = [...root.querySelectorAll("[data-field]")].filter((node) => isWithin(name, node.dataset.field));
  const frame = exact?.closest("[data-field]") ?? frames.at(-1);
  const own = frame && [...frame.querySelectorAll("[name]")].find((node) => node.name === frame.dataset.field);
  return { frame, control: exact?.matches(CONTROLS) ? exact : (own ?? frame?.querySelector(CONTROLS)) };
}

function placeWithin(name, frame, control) {
  if (name === frame.dataset.field) return "";
  if (control?.name === name) return `${control.getAttribute("aria-label")}: `;
  const rest = name.slice(frame.dataset.field.length).replace(/^\./, "");
  return `${rest.replace(/^\[(\d+)\]$/, (_, index) => `entry ${Number(index) + 1}`)}: `;
}

export function markRefusals(root, errors) {
  for (const note of root.querySelectorAll(".refusals > [id]")) note.remove();
  for (const control of root.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
  errors.forEach(({ field, message }, i) => {
    const { frame, control } = locate(root, field);
    if (!frame) return;
    const note = element("p", { id: `refusal-${i}` }, placeWithin(field, frame, control) + message);
    frame.querySelector(".refusals").append(note);
    control?.setAttribute("aria-invalid", "true");
    control?.setAttribute("aria-describedby", note.id);
  });
}
