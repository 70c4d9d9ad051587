// A field's place in the form: its path, its shape, and the ways to change its value.

import { capitalised, disclosure, element, spaced } from "../dom.js";
import { isWithin, nameOf, valueAt } from "../request/paths.js";

export class Slot {
  // The whole request has no owner.
  constructor(form, owner, step, shape, { required = false, label = capitalised(spaced(step)) } = {}) {
    Object.assign(this, { form, owner, step, shape, required, label });
  }

  child(step, shape, options) {
    return new Slot(this.form, this, step, shape, options);
  }

  // Worked out each time, since an owner can be renamed.
  get path() {
    return this.owner ? [...this.owner.path, this.step] : [];
  }

  get name() {
    return nameOf(this.path);
  }

  get value() {
    return valueAt(this.form.value, this.path);
  }

  get blank() {
    return this.required ? "choose…" : "not set";
  }

  get attributes() {
    return { id: `field:${this.name}`, name: this.name, "aria-description": this.help || null };
  }

  get help() {
    const { minimum, exclusiveMinimum, maximum } = this.shape.forms.find((form) => form.number)?.number ?? {};
    const range = maximum <= 1e4 ? `From ${minimum ?? exclusiveMinimum} to ${maximum}.` : "";
    const entries = this.shape.forms.find((form) => form.item)?.item.description;
    return `${this.shape.description ?? entries ?? ""} ${range}`.trim();
  }

  // For an edit that leaves the controls as they are.
  set(value) {
    this.form.set(this.path, value);
  }

  // For one that changes them. The focus then goes to the control or the field of that name.
  rebuild(value, focus) {
    this.set(value);
    this.form.render();
    this.form.focusOn(focus);
  }

  button(action, text, onclick, label) {
    return element("button", { name: `${this.name}:${action}`, class: "small", "aria-label": label, onclick }, text);
  }

  // Stays as the user left it, but opens if one of the `names` that it hides has been refused.
  disclosure(part, summary, open, build, names = [this.name]) {
    const { opened, errors } = this.form;
    const key = `${this.name}:${part}`;
    if (errors.some(({ field }) => names.some((name) => isWithin(field, name)))) opened.set(key, true);
    return disclosure(summary, opened.get(key) ?? open, build, (isOpen) => opened.set(key, isOpen));
  }

  // The label and the controls on a line, a place for refusals, and then whatever needs the whole width.
  frame(controls, body, label) {
    const isLabelled = [controls].flat().some((control) => control?.labels && control.id === this.attributes.id);
    label ??= element(isLabelled ? "label" : "span", { for: isLabelled && this.attributes.id }, this.label);
    return element(
      "div",
      { class: "field", "data-field": this.name, role: body && "group", "aria-label": body && this.label },
      element("div", { class: "line" }, label, element("div", { class: "controls" }, controls)),
      element("div", { class: "refusals" }),
      body && element("div", { class: "body" }, body),
    );
  }
}
