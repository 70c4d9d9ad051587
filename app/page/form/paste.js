// Quotes pasted from a spreadsheet. The service reads the cells, by the same rules as a CSV file.

import { byId, capitalised, element, fill } from "../dom.js";
import { askForKey } from "../problem.js";
import { valueAt } from "../request/paths.js";
import * as service from "../service.js";

const MOST_SHOWN = 5;

// Null for a field that takes no quotes.
export function pasteButton(slot) {
  if (!slot.shape.forms.some((form) => form.fields?.has("quotes"))) return null;
  return slot.button("paste", "Paste quotes…", () => open(slot));
}

function open(slot) {
  fill(byId("paste-problem"));
  byId("paste-date").value = slot.form.value.valuation_date ?? "";
  byId("use-quotes").onclick = () => use(slot).catch(explain);
  byId("close-paste").onclick = () => byId("paste").close();
  byId("paste").showModal();
  byId("sheet").select();
}

async function use(slot) {
  const date = byId("paste-date").value.trim();
  const spot = valueAt(slot.form.value, [...slot.owner.path, "spot"]) ?? "";
  const quotes = await service.readQuotes(byId("sheet").value, {
    spot,
    unit: byId("unit").value,
    valuation_date: date,
  });
  if (!byId("paste").open) return;
  byId("paste").close();
  slot.form.set(["valuation_date"], date || undefined);
  slot.form.forget(slot.name);
  slot.form.opened.set(`${slot.name}:grid`, true).set(`${slot.name}.quotes:grid`, true);
  slot.rebuild({ ...quotes, smoothness: slot.value?.smoothness }, `${slot.name}:paste`);
}

function explain(error) {
  const { status, errors, title, detail } = service.problemOf(error);
  if (status === 401) {
    byId("paste").close();
    return askForKey();
  }
  const lines = errors?.map(({ field, message }) => (field === "body" ? capitalised(message) : `${field}: ${message}`));
  const all = lines ?? [`${title}: ${detail}`];
  const rest = all.length > MOST_SHOWN && `and ${all.length - MOST_SHOWN} more`;
  fill(
    byId("paste-problem"),
    [...all.slice(0, MOST_SHOWN), rest].map((line) => line && element("p", {}, line)),
  );
}
