// The request, and its two views. The text is what is sent, so the service judges exactly what was typed.

import { byId } from "../dom.js";
import { Form } from "../form/form.js";
import { layOut, readRequest } from "./json.js";

export class Editor {
  text = "";
  value = {}; // of the last text that could be read
  #readable = "{}";
  #form;
  #onchange;

  constructor(schema, onchange) {
    this.#onchange = onchange;
    this.#form = new Form(byId("form"), schema, (value) => {
      this.value = value;
      this.text = this.#readable = byId("editor").value = layOut(value);
      onchange();
    });
    byId("editor").addEventListener("input", ({ target }) => this.#read(target.value));
    byId("views").addEventListener("change", () => this.#showView());
    byId("revert").addEventListener("click", () => {
      this.load(this.#readable);
      byId("views").querySelector(":checked").focus();
    });
  }

  load(text) {
    byId("editor").value = text;
    this.#read(text);
    this.#showView();
  }

  refuse(errors) {
    this.#form.refuse(errors);
    if (errors.length && !byId("form").hidden) this.#form.focusOn(errors[0].field);
  }

  goTo(field) {
    if (field === "body" || !byId("unreadable").hidden) {
      this.#choose("json");
      byId("editor").focus();
    } else {
      this.#choose("form");
      this.#form.focusOn(field);
    }
  }

  #read(text) {
    const { value, fault } = readRequest(text);
    this.text = text;
    if (value) [this.value, this.#readable] = [value, text];
    byId("syntax").textContent = fault ? `The form cannot show this JSON: ${fault}.` : "";
    byId("unreadable").hidden = !fault;
    this.#onchange();
  }

  #choose(view) {
    byId("views").querySelector(`[value=${view}]`).checked = true;
    this.#showView();
  }

  // The form stays away while the text cannot be read, since an edit in it would write over that text.
  #showView() {
    const asText = byId("views").querySelector(":checked").value === "json";
    byId("editor").hidden = !asText;
    byId("form").hidden = byId("help").hidden = asText || !byId("unreadable").hidden;
    if (!byId("form").hidden) this.#form.show(this.value);
  }
}
