// Joins the page's controls to the request and the service.

import { showAnswer } from "./answer/answer.js";
import { byId, spaced } from "./dom.js";
import { showProblem } from "./problem.js";
import { Editor } from "./request/editor.js";
import { Trail } from "./request/history.js";
import { layOut, readRequest } from "./request/json.js";
import { linkTo, showLink, textOfLink } from "./request/link.js";
import { Run } from "./run.js";
import * as service from "./service.js";

const FIRST_EXAMPLE = "worst_of_from_quotes";

let editor, examples;
let run = null;
const trail = new Trail();

function report(error) {
  showProblem(service.problemOf(error), editor);
}

// On a narrow screen the answer is below the form.
const reveal = () => byId("answer").scrollIntoView({ block: "start" });

function showState() {
  const running = Boolean(run?.running);
  if (!running && document.activeElement === byId("cancel")) byId("price").focus();
  byId("cancel").disabled = !running;
  byId("stale").hidden = !run || run.text === editor.text;
}

// The first text is the request as it stands. The last run, and its answer, give way only once this one is accepted.
function price(texts, { quietly = false } = {}) {
  showProblem(null, editor);
  const started = new Run(texts, {
    onstart() {
      run?.abandon();
      run = started;
      if (!quietly) reveal();
    },
    onchange() {
      if (run === started) showAnswer(run);
      showState();
    },
    onerror: report,
  });
}

function compareWithEuler() {
  const request = readRequest(editor.text).value;
  if (!request) return price([editor.text]);
  const euler = { method: "euler", steps: byId("steps").value, intensity: undefined, greek_targets: undefined };
  const simulation = { ...request.simulation, ...euler };
  price([editor.text, layOut({ ...request, simulation, greeks: undefined })]);
}

function edited() {
  byId("example").value = Object.keys(examples).find((name) => examples[name] === editor.text) ?? "";
  const about = editor.value?.client_reference;
  byId("about").textContent = typeof about === "string" ? about : "";
  showLink(null);
  trail.keep(editor.text);
  showState();
}

function open(text) {
  showProblem(null, editor);
  editor.load(text);
  byId("form").scrollTop = 0;
}

// A link only fills the request in. Starting a job is the reader's own choice.
async function openAddress() {
  try {
    open(trail.kept() ?? (await textOfLink(location.hash, examples)) ?? examples[FIRST_EXAMPLE]);
  } catch {
    open(editor.text || examples[FIRST_EXAMPLE]);
    const detail = "It may have been cut short on its way. Ask for it again, or for the request's JSON.";
    showProblem({ title: "This link cannot be read", detail }, editor);
  }
}

function listen() {
  byId("example").addEventListener("change", ({ target }) => {
    trail.step();
    open(examples[target.value]);
  });
  byId("price").addEventListener("click", () => price([editor.text]));
  byId("compare").addEventListener("click", compareWithEuler);
  byId("cancel").addEventListener("click", () => run?.cancel());
  byId("to-answer").addEventListener("click", () => {
    byId("answer").focus({ preventScroll: true });
    reveal();
  });
  byId("share").addEventListener("click", async () => showLink(await linkTo(editor.text)));
  addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey || event.target === byId("key"))) return;
    event.preventDefault();
    byId(byId("paste").open ? "use-quotes" : "price").click();
  });
  addEventListener("popstate", openAddress);
  addEventListener("pagehide", () => run?.cancel());
}

try {
  let schema;
  [examples, schema] = await Promise.all([service.examples(), service.schema()]);
  const own = Object.assign(new Option("your own request", ""), { disabled: true, hidden: true });
  byId("example").append(own, ...Object.keys(examples).map((name) => new Option(spaced(name), name)));
  editor = new Editor(schema, edited);
  listen();
  const isLinked = location.hash !== "";
  await openAddress();
  if (!isLinked && editor.text === examples[FIRST_EXAMPLE]) price([editor.text], { quietly: true });
} catch (error) {
  report(error);
}
