// Joins the page's controls to the service.

import * as service from "./service.js";
import { byId, showBusy, showProblem, showTracks } from "./view.js";

const PAPER_EXAMPLE = "paper_put";
const COMPARISON = { paths: 20_000_000, sampling: "pseudo", seed: 1 };

let examples = {};
let current = null; // the jobs in progress: {tracks, key, cancelled}

function report(error) {
  showProblem(error.problem ?? { title: "The service did not answer", detail: error.message });
  if (error.problem?.status === 401) byId("key").focus();
}

// Draws at most once a frame, however fast estimates arrive.
let frame = 0;
function redraw(tracks) {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => showTracks(tracks));
}

async function watch(track, { tracks, key }) {
  for await (const job of service.follow(track.job.id, key)) {
    track.job = job;
    if (job.result) track.results.push(job.result);
    if (job.error) showProblem(job.error);
    redraw(tracks);
  }
}

function cancel() {
  if (!current) return;
  current.cancelled = true;
  for (const { job } of current.tracks) {
    if (!job.ended_at) service.cancel(job.id, current.key).catch(report);
  }
}

async function price(...bodies) {
  if (current) return;
  current = { tracks: [], key: byId("key").value.trim(), cancelled: false };
  showProblem(null);
  showBusy(true);
  try {
    for (const body of bodies) current.tracks.push({ job: await service.submit(body, current.key), results: [] });
    redraw(current.tracks);
    if (current.cancelled) cancel();
    await Promise.all(current.tracks.map((track) => watch(track, current)));
  } catch (error) {
    cancel();
    report(error);
  } finally {
    cancelAnimationFrame(frame);
    showTracks(current.tracks);
    current = null;
    showBusy(false);
  }
}

function pick(name) {
  byId("example").value = name;
  byId("editor").value = examples[name];
}

// JSON with a line for each field, down to the fields of the model.
function laidOut(value, indent = "") {
  if (indent.length > 2 || typeof value !== "object") return JSON.stringify(value).replace(/[:,]/g, "$& ");
  const fields = Object.entries(value).map(([name, field]) => `${indent}  "${name}": ${laidOut(field, `${indent}  `)}`);
  return `{\n${fields.join(",\n")}\n${indent}}`;
}

function compareWithEuler() {
  const request = JSON.parse(examples[PAPER_EXAMPLE]);
  const body = (method) => laidOut({ ...request, simulation: { ...method, ...COMPARISON } });
  const scheme = body({ method: "poisson" });
  pick(PAPER_EXAMPLE);
  byId("editor").value = scheme;
  price(scheme, body({ method: "euler", steps: 4 }));
}

byId("example").addEventListener("change", (event) => pick(event.target.value));
byId("price").addEventListener("click", () => price(byId("editor").value));
byId("compare").addEventListener("click", compareWithEuler);
byId("cancel").addEventListener("click", cancel);
byId("editor").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) price(byId("editor").value);
});
addEventListener("pagehide", cancel);

try {
  examples = await service.examples();
  byId("example").append(...Object.keys(examples).map((name) => new Option(name.replaceAll("_", " "), name)));
  pick(PAPER_EXAMPLE);
} catch (error) {
  report(error);
}
