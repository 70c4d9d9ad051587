// Keeps the request in the tab's history, so that neither a reload nor the choice of an example loses an edit.

const PAUSE_MILLISECONDS = 400; // Browsers limit how often history may be written.

export class Trail {
  #text = null;
  #timer = 0;

  constructor() {
    addEventListener("beforeunload", () => this.#write());
    addEventListener("popstate", () => this.#forget());
  }

  kept() {
    return history.state?.text;
  }

  keep(text) {
    this.#forget();
    this.#text = text;
    this.#timer = setTimeout(() => this.#write(), PAUSE_MILLISECONDS);
  }

  // Back then leads to the request as it stands now.
  step() {
    this.#write();
    history.pushState(null, "");
  }

  // The address loses any shared request, which the next edit would make untrue.
  #write() {
    if (this.#text !== null) history.replaceState({ text: this.#text }, "", location.pathname + location.search);
    this.#forget();
  }

  #forget() {
    clearTimeout(this.#timer);
    this.#text = null;
  }
}
