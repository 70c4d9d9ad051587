// Shows a run: its status, its price, and everything that its result has to show.

import { byId, element, fill } from "../dom.js";
import { showBook } from "./book.js";
import { showGreeks } from "./greeks.js";
import { headline, verdict } from "./headline.js";

const PAUSE_MILLISECONDS = 150;

let latest = null;

// Draws a few times a second at most, however fast estimates arrive.
export async function showAnswer(run) {
  const isWaiting = latest !== null;
  latest = run;
  if (isWaiting) return;
  // The chart library is large, so it is loaded only now.
  const { showPictures } = await import("../pictures/gallery.js");
  if (!byId("summary").hidden) await new Promise((resume) => setTimeout(resume, PAUSE_MILLISECONDS));
  [run, latest] = [latest, null];
  showSummary(run);
  const result = run.tracks[0].job.result;
  showBook(run.request, result);
  showPictures({ request: run.request, result, fit: run.fit, series: run.tracks.map((track) => track.results) });
}

const STAGES = {
  fitting: "The surface is being fitted to the quotes.",
  compiling: "A new kind of request is compiled first, which takes a few seconds, once.",
  planning: "A pilot run is tuning the simulation.",
  regressing: "The exercise rule is being fitted.",
  simulating: "The first paths are under way.",
};

function showSummary({ tracks, request }) {
  const jobs = tracks.map((track) => track.job);
  const results = jobs.map((job) => job.result);
  const { status } = jobs.find((job) => !job.ended_at) ?? jobs.find((job) => job.status !== "succeeded") ?? jobs[0];
  byId("welcome").hidden = true;
  byId("summary").hidden = false;
  if (byId("status").textContent !== status) byId("status").textContent = status;
  byId("progress").value = jobs.reduce((sum, job) => sum + job.progress / jobs.length, 0);
  const isPreparing = status === "running" && !results.some(Boolean);
  fill(
    byId("estimates"),
    isPreparing && element("p", {}, `Preparing. ${STAGES[jobs.find((job) => job.stage)?.stage] ?? ""}`),
    jobs.map((job, index) => job.result && headline(job, index)),
  );
  byId("verdict").textContent = verdict(results);
  const warnings = new Set(results.flatMap((result) => result?.warnings ?? []).map((warning) => warning.message));
  fill(
    byId("warnings"),
    [...warnings].map((message) => element("li", {}, message)),
  );
  showGreeks(request, results[0]?.greeks ?? {});
}
