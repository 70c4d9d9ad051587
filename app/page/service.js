// Calls to the API. Events are read with fetch, because EventSource cannot send an API key.

const RETRY_MILLISECONDS = 1000;
const MAX_RETRIES = 60;

export class Refused extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

// A seed can be too long for a JavaScript number, so it keeps its digits as text.
function parse(text) {
  return JSON.parse(text, (name, value, context) => (name === "seed" ? (context?.source ?? value) : value));
}

async function call(path, key, options = {}) {
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const fallback = { title: `HTTP ${response.status}`, detail: response.statusText, status: response.status };
  throw new Refused(await response.json().catch(() => fallback));
}

export async function examples() {
  return (await call("examples")).json();
}

export async function submit(body, key) {
  const headers = { "Content-Type": "application/json" };
  return parse(await (await call("price", key, { method: "POST", headers, body })).text());
}

export async function cancel(id, key) {
  await call(`jobs/${id}`, key, { method: "DELETE", keepalive: true });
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
export async function* follow(id, key) {
  const headers = {};
  for (let retries = 0; retries < MAX_RETRIES; retries++) {
    try {
      for await (const event of events(await call(`jobs/${id}/events`, key, { headers }))) {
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
