// One press of Price: a job for each request's text, and beside them a fit of any quotes, which gives the surface.

import { assetsOf, hasQuotes } from "./request/assets.js";
import { readRequest } from "./request/json.js";
import * as service from "./service.js";

const STAGE_SECONDS = 0.5;

export class Run {
  tracks = []; // {job, results}: each job's latest state, and its estimates so far
  fit = null; // the result of the calibration
  running = true;
  #fitting = null;
  #cancelled = false;
  #listeners;

  constructor(texts, listeners) {
    this.text = texts[0];
    this.request = readRequest(this.text).value ?? {};
    this.#listeners = listeners;
    this.#go(texts);
  }

  // The jobs keep their last estimates.
  cancel() {
    this.#cancelled = true;
    for (const job of [...this.tracks.map((track) => track.job), this.#fitting]) {
      if (job && !job.ended_at) service.cancel(job.id).catch((error) => this.#listeners?.onerror(error));
    }
  }

  abandon() {
    this.#listeners = null;
    this.cancel();
  }

  async #go(texts) {
    try {
      for (const text of texts) this.tracks.push({ job: await service.submit("price", text), results: [] });
      this.#listeners.onstart();
      this.#listeners.onchange();
      await Promise.all([...this.tracks.map((track) => this.#watch(track)), this.#calibrate()]);
    } catch (error) {
      this.cancel();
      this.#listeners?.onerror(error);
    }
    this.running = false;
    this.#listeners?.onchange();
  }

  // Events begin with the first estimate. Until then the job itself is asked for its stage.
  async #followStage(track) {
    const isPreparing = () => this.running && !track.job.result && !track.job.ended_at;
    await new Promise((resume) => setTimeout(resume, STAGE_SECONDS * 1000));
    while (isPreparing()) {
      const job = await service.read(track.job.id, STAGE_SECONDS).catch(() => null);
      if (!job || job.result || job.ended_at || !isPreparing()) return;
      track.job = job;
      this.#listeners?.onchange();
    }
  }

  async #watch(track) {
    this.#followStage(track);
    for await (const job of service.follow(track.job.id)) {
      track.job = job;
      // A run that starts again, with more steps or a new rule, owes nothing to its earlier estimates.
      if (job.result) track.results = [...track.results.filter(({ paths }) => paths < job.result.paths), job.result];
      if (job.error) this.#listeners?.onerror(new service.Refused(job.error));
      this.#listeners?.onchange();
    }
  }

  // The price makes the same fit and reports its failure, and a full queue should cost no more than this picture.
  async #calibrate() {
    if (!assetsOf(this.request).some(hasQuotes)) return;
    const { model, valuation_date, day_count } = this.request;
    try {
      this.#fitting = await service.submit("calibrate", JSON.stringify({ model, valuation_date, day_count }));
      if (this.#cancelled) this.cancel();
      for await (this.#fitting of service.follow(this.#fitting.id)) this.fit = this.#fitting.result;
    } catch (error) {
      if (!(error instanceof service.Refused)) throw error;
    }
    this.#listeners?.onchange();
  }
}
