// Calls to the API. Events are read with fetch, because EventSource cannot send an API key.

import { byId } from "./dom.js";
import { parse } from "./request/json.js";

const RETRY_MILLISECONDS = 1000;
const MAX_RETRIES = 60;

export class Refused extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

export const problemOf = (error) => error.problem ?? { title: "The service did not answer", detail: error.message };

// Paths are relative, so the page works under any prefix that a proxy gives it.
async function call(path, options = {}) {
  const key = byId("key").value.trim();
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const fallback = { title: `HTTP ${response.status}`, detail: response.statusText, status: response.status };
  throw new Refused(await response.json().catch(() => fallback));
}

export async function examples() {
  return (await call("examples")).json();
}

export async function schema() {
  return (await call("openapi.json")).json();
}

export async function readQuotes(body, settings) {
  return (await call(`quotes?${new URLSearchParams(settings)}`, { method: "POST", body })).json();
}

export async function submit(route, body) {
  const headers = { "Content-Type": "application/json" };
  return parse(await (await call(route, { method: "POST", headers, body })).text());
}

export async function read(id, seconds) {
  return parse(await (await call(`jobs/${id}`, { headers: { Prefer: `wait=${seconds}` } })).text());
}

export async function cancel(id) {
  await call(`jobs/${id}`, { method: "DELETE", keepalive: true });
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const blocks = (unfinished + piece.value).split("\n\n");
    unfinished = blocks.pop();
    for (const block of blocks) {
      const lines = block.split("\n").map((line) => line.match(/^(\w*): ?(.*)$/s).slice(1));
      yield Object.fromEntries(lines);
    }
  }
}

// Yields the job at each estimate, and at its end. Resumes where it was if the stream breaks.
export async function* follow(id) {
  const headers = {};
  for (let retries = 0; retries < MAX_RETRIES; retries++) {
    try {
      for await (const event of events(await call(`jobs/${id}/events`, { headers }))) {
        retries = 0;
        if (!event.data) continue;
        yield parse(event.data);
        if (event.event === "end") return;
        headers["Last-Event-ID"] = event.id;
      }
    } catch (error) {
      if (error instanceof Refused && error.problem.status < 500) throw error;
    }
    await new Promise((resume) => setTimeout(resume, RETRY_MILLISECONDS));
  }
  throw new Error(`Lost touch with job ${id}.`);
}
