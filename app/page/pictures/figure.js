// The frame of a picture: its title, its choices, its chart, its caption, and its numbers as a table.
//
// A picture is {id, title, source, draw}. source(answer) is what it is drawn from, or nothing if it has no place.
// draw(source, answer, choose) gives {option, caption, titles, rows}: the chart's option, and a function for the rows.
// choose(name, labels) offers the reader a choice, and gives the index chosen.

import { replaceTable, table } from "../answer/table.js";
import { element, fill } from "../dom.js";
import { init } from "../vendor/echarts/echarts.esm.min.js";
import { baseOption, onThemeChange } from "./theme.js";

export class Figure {
  #picture;
  #source;
  #answer;
  #chart;
  #drawn;
  #menus = new Map();
  #choices = element("div", { class: "choices" });
  #plot = element("div", { class: "plot", role: "img" });
  #caption = element("figcaption", { class: "caption" });
  #numbers = element("details", { ontoggle: () => this.#tabulate() }, element("summary", {}, "Numbers"));

  constructor(picture) {
    this.#picture = picture;
    const head = element("div", { class: "head" }, element("h2", {}, picture.title), this.#choices);
    const attributes = { id: picture.id, class: "card", "aria-label": picture.title, hidden: true };
    this.node = element("figure", attributes, head, this.#plot, this.#caption, this.#numbers);
    new ResizeObserver(() => this.node.hidden || this.#chart?.resize()).observe(this.#plot);
    onThemeChange(() => this.node.hidden || this.#draw());
  }

  show(answer) {
    const source = this.#picture.source(answer);
    const isSame = source === this.#source && answer.request === this.#answer?.request;
    [this.#source, this.#answer] = [source, answer];
    this.node.hidden = !source;
    if (source && !isSame) this.#draw();
  }

  #draw() {
    const offered = [];
    this.#drawn = this.#picture.draw(this.#source, this.#answer, (name, labels) => {
      const menu = this.#menu(name, labels);
      if (labels.length > 1) offered.push(menu);
      return menu.selectedIndex;
    });
    // Menus that stay are left in place, so that the one in use keeps the focus.
    for (const menu of [...this.#choices.children]) if (!offered.includes(menu)) menu.remove();
    offered.forEach((menu, i) => menu.parentNode || this.#choices.insertBefore(menu, this.#choices.children[i]));
    this.#caption.textContent = this.#drawn.caption;
    this.#plot.ariaLabel = `${this.#picture.title}. Its numbers follow as a table.`;
    this.#chart ??= init(this.#plot, null, { renderer: "svg" });
    this.#chart.setOption({ ...baseOption(), ...this.#drawn.option }, { notMerge: true });
    this.#tabulate();
  }

  #menu(name, labels) {
    if (!this.#menus.has(name))
      this.#menus.set(name, element("select", { "aria-label": name, onchange: () => this.#draw() }));
    const menu = this.#menus.get(name);
    if (Array.from(menu.options, (option) => option.label).join() !== labels.join()) {
      fill(
        menu,
        labels.map((label) => new Option(label)),
      );
    }
    return menu;
  }

  #tabulate() {
    const { titles, rows } = this.#drawn;
    if (this.#numbers.open) replaceTable(this.#numbers, table(`${this.#picture.title}: numbers`, titles, rows()));
  }
}
