"""Accepting jobs, changing them and ending them."""

import hashlib
import json
import logging
import secrets
from functools import partial
from importlib.metadata import version
from typing import Any, Literal

from redis import Redis

from pricer.job import Job, Problem
from pricing.market.calibration.record import FITS
from pricing.request import CalibrationRequest, PriceRequest
from pricing.result import Result
from pricing.runs.run import Run
from workers.settings import Settings
from workers.store import keys, record
from workers.store.engine import engine_digest
from workers.store.scripts import Scripts, Send
from workers.store.statistics import LATENCY_BUCKETS
from workers.store.update import Update

log = logging.getLogger(__name__)

MANY_PATHS = 10_000_000
"""A request for more paths than this is known to be big before its pilot, and lets small ones go first."""


class StoreFull(Exception):
    """There is no room for another job just now. The message says what ran out."""


class IdempotencyKeyReused(Exception):
    """The key already stands for a different request."""


class JobStore:
    """Blocking, and safe to share between threads. Any method raises RedisError while Redis is away."""

    def __init__(self, redis: Redis, settings: Settings, send: Send) -> None:
        self._redis = redis
        self._scripts = Scripts(redis, send)
        self._settings = settings
        self._release = version("unbiased-pricer")
        self._engine = engine_digest()

    def submit(self, request: PriceRequest | CalibrationRequest, owner: str, idempotency_key: str | None = None) -> Job:
        """Store a job and queue it. Once this returns, the job is as durable as Redis is configured to be."""
        job_id, key, fingerprint = secrets.token_hex(16), None, None
        if idempotency_key is not None:
            key = keys.idempotency(owner, idempotency_key)
            fingerprint = hashlib.sha256(request.to_json().encode()).hexdigest()
        work = {"kind": "calibrate", "queue": "new"}
        if isinstance(request, PriceRequest):
            request = request.seeded()
            work = {"kind": "price", "queue": "short" if (request.simulation.paths or 0) > MANY_PATHS else "new"}
        offer = partial(
            self._scripts.run,
            "submit",
            job_id,
            key,
            fingerprint=fingerprint,
            owner=owner,
            request=request.to_json(),
            client_reference=json.dumps(request.client_reference),
            format=record.FORMAT,
            release=self._release,
            max_jobs=self._settings.max_jobs,
            **work,
        )
        reply = offer()
        while earlier := reply.get("earlier"):
            if job := self._replay(earlier, owner, fingerprint):
                return job
            reply = offer(vanished=earlier)
        match reply.get("refusal"):
            case "too_many_jobs":
                raise StoreFull(f"The service already has its limit of {self._settings.max_jobs} unfinished jobs.")
            case "memory_short":
                raise StoreFull("The job store is short of memory until older results expire.")
        log.info("job accepted", extra={"job_id": job_id})
        return record.read_job(job_id, owner, reply["record"])

    def _replay(self, job_id: str, owner: str, fingerprint: str | None) -> Job | None:
        """The job that an idempotency key stands for. None if it has just expired."""
        stored, *values = self._read(job_id, "fingerprint", *record.FIELDS)
        if stored is None:
            return None
        if stored != fingerprint:
            raise IdempotencyKeyReused
        log.info("job replayed", extra={"job_id": job_id})
        return record.read_job(job_id, owner, values)

    def cancel(self, job_id: str) -> None:
        self.stop(job_id, "cancelled")

    def stop(self, job_id: str, reason: Literal["cancelled", "time_limit"]) -> None:
        """End a job with the estimate that it has. A job that has already ended stays as it is."""
        while True:
            merged, base, engine, state, fits, shown = self._read(
                job_id, "merged", "base", "engine", "run", "fits", "result"
            )
            if merged is None:
                return
            fitted, runs, answer = FITS.validate_json(fits or "[]"), [], None
            if state and engine == self._engine:
                runs = [Run.model_validate_json(state).reporting(fitted).stop(reason)]
            elif shown:  # Another engine's run is not ours to report on.
                last_words = {"stopped_by": reason, "calibration": [fit.report for fit in fitted] or None}
                answer = Result.model_validate_json(shown).model_copy(update=last_words)
            update = Update(int(merged) - int(base or 0), runs, cancel=reason == "cancelled", answer=answer)
            if self.apply(job_id, update).get("applied"):
                return

    def fail(self, job_id: str, error: Problem) -> None:
        self.apply(job_id, Update(if_merged=None, error=error))

    def apply(self, job_id: str, update: Update, **turn: Any) -> dict[str, Any]:
        """Run lua/update.lua and return its reply. Given a turn, that includes the turn's next step."""
        reply = self._scripts.run(
            "update",
            job_id,
            self._read(job_id, "idempotency_key")[0] if update.ending else None,  # It expires with its job.
            ended_format=record.ENDED_FORMAT,
            result_ttl=round(self._settings.result_ttl * 1000),
            latency_buckets=LATENCY_BUCKETS,
            **update.script_arguments(),
            **turn,
        )
        if update.ending and reply.get("applied"):
            cause = {"code": update.error.code} if update.error else {}
            log.info(f"job {update.ending}", extra={"job_id": job_id, "seconds": reply["seconds"], **cause})
        return reply

    def _read(self, job_id: str, *fields: str) -> list[Any]:
        return self._redis.hmget(keys.job(job_id), fields)
