// The parts of a request that read best as a table. Each is described to grid.js as a sheet:
//   cells: rows of values;  write(cells): the field's new value;  cell(r, c): its {path, form, label}, or null;
//   titles: those of fixed columns;  headed: whether the first row and column are axes.

import { capitalised, counted, element, spaced } from "../dom.js";
import { isObject, isScalar } from "../request/json.js";
import { grid } from "./grid.js";
import { canShow, isMatrix, isRow, only, strangers } from "./schema.js";

const MOST_OPEN = 60;
const MOST_CELLS = 5000;

const entryForm = (row) => only(row.item, "text");

function table(slot, sheet, size, names) {
  const count = sheet.cells.length * (sheet.cells[0]?.length ?? 0);
  if (count > MOST_CELLS) return element("p", { class: "about" }, `${size}: too many for the form. See the JSON view.`);
  if (count <= MOST_OPEN) return grid(slot, sheet);
  return slot.disclosure("grid", size, false, () => grid(slot, sheet), names);
}

// Rows of unlike lengths show as blanks.
function rectangle(rows, height, width) {
  width = rows.reduce((most, row) => Math.max(most, row.length), Math.max(width, 1));
  const length = Math.max(height, rows.length, 1);
  return Array.from({ length }, (_, r) => Array.from({ length: width }, (_, c) => rows[r]?.[c] ?? null));
}

// Null for a list that is neither a matrix nor of objects with plain fields.
export function tableFor(form, slot) {
  return isMatrix(form) ? matrix(form, slot) : records(form, slot);
}

function matrix(list, slot) {
  const form = entryForm(list.item.forms[0]);
  const cells = rectangle(slot.value ?? [], 1, 1);
  const cell = (r, c) => ({ path: [r, c], form, label: `${slot.label}, row ${r + 1}, column ${c + 1}` });
  return table(slot, { cells, cell, write: (rows) => rows }, `${cells.length} by ${cells[0].length}`);
}

function records(list, slot) {
  const record = only(list.item, "object");
  const columns = [...(record?.fields ?? [])].map(([name, shape]) => ({
    name,
    form: only(shape, "text") ?? only(shape, "choice"),
  }));
  const isPlain = (row) => isObject(row) && !strangers(record, row).length && Object.values(row).every(isScalar);
  const rows = slot.value ?? [];
  if (!record || !columns.every(({ form }) => form) || !rows.every(isPlain)) return null;
  const toRecord = (row) =>
    Object.fromEntries(row.flatMap((value, c) => (value === null ? [] : [[columns[c].name, value]])));
  const sheet = {
    titles: columns.map(({ name }) => spaced(name)),
    cells: rows.map((row) => columns.map(({ name }) => row[name] ?? null)),
    cell: (r, c) => ({ path: [r, columns[c].name], form: columns[c].form, label: `${columns[c].name}, row ${r + 1}` }),
    write: (cells) => (cells.length || slot.required ? cells.map(toRecord) : undefined),
  };
  return table(slot, sheet, counted(rows.length, record.title));
}

// Two lists and then a matrix, as in a surface, make one table: the first heads its rows, and the second its columns.
// Where more lists stand between, as moneyness does for strikes, the one that has a value heads the columns.
export function headedMatrix(object, slot) {
  const fields = [...object.fields];
  const last = fields.findIndex(([, shape]) => shape.forms.some(isMatrix));
  const start = fields.findLastIndex(([, shape], i) => i < last && !shape.forms.some(isRow)) + 1;
  if (last - start < 2) return null;
  const [first, ...others] = fields.slice(start, last).map(([name]) => name);
  const names = [first, others.find((name) => slot.value?.[name]) ?? others[0], fields[last][0]];
  const forms = names.map((name, i) => object.fields.get(name).forms.find(i < 2 ? isRow : isMatrix));
  const values = names.map((name) => slot.value?.[name] ?? []);
  if (!forms.every((form, i) => form && canShow(form, values[i]))) return null;

  const [down, across, inside] = names;
  const body = rectangle(values[2], values[0].length, values[1].length);
  const cells = [
    [null, ...body[0].map((_, c) => values[1][c] ?? null)],
    ...body.map((row, r) => [values[0][r] ?? null, ...row]),
  ];
  function cell(r, c) {
    if (!r) return c ? { path: [across, c - 1], form: entryForm(forms[1]), label: `${across} ${c}` } : null;
    if (!c) return { path: [down, r - 1], form: entryForm(forms[0]), label: `${down} ${r}` };
    const label = `${inside} at ${cells[r][0] ?? `row ${r}`} and ${cells[0][c] ?? `column ${c}`}`;
    return { path: [inside, r - 1, c - 1], form: entryForm(forms[2].item.forms[0]), label };
  }
  const write = ([top, ...rows]) => ({
    ...slot.value,
    [down]: rows.map((row) => row[0]),
    [across]: top.slice(1),
    [inside]: rows.map((row) => row.slice(1)),
  });
  const sheet = { cells, cell, write, headed: true, caption: `${capitalised(down)} down, ${across} across` };
  const size = `${body.length} ${down} by ${body[0].length} ${across}`;
  const frame = { class: "field", "data-field": `${slot.name}.${inside}` };
  return { names, node: element("div", frame, element("div", { class: "refusals" }), table(slot, sheet, size)) };
}
