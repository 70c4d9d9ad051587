// An editable table that behaves as a spreadsheet does: one stop for Tab, arrows within it, and blocks pasted in.

import { element, fill } from "../dom.js";
import { nameOf } from "../request/paths.js";
import { read, readBlock, shown } from "./cells.js";
import { box } from "./inputs.js";

const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], Enter: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

// tables.js says what a sheet is.
export function grid(slot, sheet) {
  const { cells, titles } = sheet;
  const first = sheet.headed ? 1 : 0;
  const width = titles?.length ?? cells[0].length;
  const blankRow = (length) => Array(length).fill(null);
  const nameAt = (r, c) => nameOf([...slot.path, ...sheet.cell(r, c).path]);
  const inputs = cells.map((row, r) => row.map((value, c) => sheet.cell(r, c) && input(value, r, c)));
  let current = [cells.length - 1, width - 1];
  let stop = inputs.flat().find(Boolean);
  if (stop) stop.tabIndex = 0;

  function input(value, r, c) {
    const { form, label } = sheet.cell(r, c);
    const attributes = { name: nameAt(r, c), "aria-label": label, tabindex: -1, class: form.formula && "code" };
    const listeners = { onfocus: () => enter(r, c), onkeydown: move, onpaste: paste };
    return box("input", { ...attributes, ...listeners }, shown(value), (typed) => {
      cells[r][c] = read(form, typed) ?? null;
      slot.form.set(slot.path, sheet.write(structuredClone(cells)), nameAt(r, c));
    });
  }

  function enter(r, c) {
    stop.tabIndex = -1;
    stop.classList.remove("current");
    [current, stop] = [[r, c], inputs[r][c]];
    stop.tabIndex = 0;
    stop.classList.add("current");
  }

  function move(event) {
    const [down, right] = MOVES[event.key] ?? [];
    if (down === undefined || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    const { selectionStart, selectionEnd, value } = event.target;
    if ((right < 0 && selectionStart > 0) || (right > 0 && selectionEnd < value.length)) return;
    const next = inputs[current[0] + down]?.[current[1] + right];
    if (!next) return;
    event.preventDefault();
    next.focus();
    next.select();
  }

  function paste(event) {
    const text = event.clipboardData.getData("text");
    if (!/[\t\n]/.test(text.trim())) return;
    event.preventDefault();
    const [top, left] = current;
    const block = readBlock(text);
    const wide = block.reduce((most, row) => Math.max(most, left + row.length), width);
    if (titles && wide > width)
      return fill(fault, `Nothing was pasted: the cells run past the last column, ${titles.at(-1)}.`);
    const grown = Array.from({ length: Math.max(cells.length, top + block.length) }, (_, r) =>
      blankRow(wide).map((_, c) => {
        const typed = block[r - top]?.[c - left];
        if (typed === undefined) return cells[r]?.[c] ?? null;
        const like = sheet.cell(Math.min(r, cells.length - 1), Math.min(c, width - 1));
        return read(like.form, typed) ?? null;
      }),
    );
    change(grown, top, left);
  }

  function change(changed, r, c) {
    const within = (place, count) => Math.max(0, Math.min(place, count - 1));
    cells.splice(0, cells.length, ...changed);
    slot.form.opened.set(`${slot.name}:grid`, true);
    const focus = cells.length ? nameAt(within(r, cells.length), within(c, cells[0].length)) : `${slot.name}:add-row`;
    slot.rebuild(sheet.write(changed), focus);
  }

  // Each acts at the cell that last had the focus, or else at the end.
  const act = (text, edit, enabled = true) => {
    const action = text.toLowerCase().replace(" ", "-");
    return enabled && slot.button(action, text, () => edit(...current), `${text}: ${slot.label}`);
  };
  const removeRow = (r, c) => r >= first && change(cells.toSpliced(r, 1), r, c);
  const removeColumn = (r, c) =>
    c >= first &&
    change(
      cells.map((row) => row.toSpliced(c, 1)),
      r,
      c,
    );
  const buttons = [
    act("Add row", (r) => change(cells.toSpliced(r + 1, 0, blankRow(width)), r + 1, 0)),
    act(
      "Add column",
      (_, c) =>
        change(
          cells.map((row) => row.toSpliced(c + 1, 0, null)),
          0,
          c + 1,
        ),
      !titles,
    ),
    act("Remove row", removeRow, cells.length > (titles ? 0 : first + 1)),
    act("Remove column", removeColumn, !titles && width > first + 1),
  ];

  const fault = element("p", { class: "fault", role: "alert" });
  const head =
    titles &&
    element(
      "tr",
      {},
      titles.map((title) => element("th", { scope: "col" }, title)),
    );
  const rows = inputs.map((row) =>
    element(
      "tr",
      {},
      row.map((node) => element("td", {}, node)),
    ),
  );
  return [
    sheet.caption && element("p", { class: "about" }, sheet.caption),
    rows.length > 0 &&
      element("div", { class: sheet.headed ? "grid headed" : "grid" }, element("table", {}, head, rows)),
    fault,
    element("div", { class: "buttons" }, buttons),
  ];
}
