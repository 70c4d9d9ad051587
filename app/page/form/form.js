// The form: a request's value shown through the schema, and what the user has opened or put by in it.

import { byId, element, fill } from "../dom.js";
import { isWithin, nameOf, withValue } from "../request/paths.js";
import { locate, markRefusals } from "./refusals.js";
import { Schema } from "./schema.js";
import { sections } from "./sections.js";
import { Slot } from "./slot.js";

export class Form {
  value = null;
  errors = [];
  // Each of these is keyed by a field's name, with perhaps a colon and a part of it.
  opened = new Map();
  picked = new Map();
  putBy = new Map();
  #node;
  #schema;
  #onchange;

  constructor(node, schema, onchange) {
    [this.#node, this.#schema, this.#onchange] = [node, new Schema(schema), onchange];
    node.addEventListener("focusin", ({ target }) => showHelp(target));
  }

  show(value) {
    if (value === this.value) return;
    this.value = value;
    for (const memory of [this.opened, this.picked, this.putBy]) memory.clear();
    fill(byId("help"));
    this.render();
  }

  render() {
    if (!this.value) return;
    fill(this.#node, sections(this.#schema.request, new Slot(this)));
    markRefusals(this.#node, this.errors);
  }

  // An edit answers the refusals of its field, and those of whatever holds it.
  set(path, value, edited = nameOf(path)) {
    this.value = withValue(this.value, path, value);
    const standing = this.errors.filter(({ field }) => !isWithin(field, edited) && !isWithin(edited, field));
    if (standing.length < this.errors.length) markRefusals(this.#node, (this.errors = standing));
    this.#onchange(this.value);
  }

  // For a field whose parts have moved or gone.
  forget(name) {
    for (const memory of [this.opened, this.picked, this.putBy]) {
      for (const key of memory.keys()) if (isWithin(key, name)) memory.delete(key);
    }
  }

  refuse(errors) {
    this.errors = errors;
    if (errors.length) this.render();
    else markRefusals(this.#node, errors);
  }

  focusOn(name) {
    const { frame, control } = locate(this.#node, name);
    frame?.querySelector(".refusals > p")?.scrollIntoView({ block: "center" });
    control?.focus();
  }
}

function showHelp(control) {
  const name = control.getAttribute("name")?.split(":")[0];
  fill(byId("help"), name && element("code", {}, name), " ", control.getAttribute("aria-description"));
}
