"""Accepting jobs, changing them and ending them."""

import hashlib
import json
import logging
import secrets
from importlib.metadata import version
from typing import Any

from redis import Redis

from pricing.market.calibration.record import FITS
from pricing.request import CalibrationRequest, PriceRequest
from pricing.runs.run import Run
from workers.job import Job, Problem
from workers.settings import Settings
from workers.store import keys, record
from workers.store.scripts import Scripts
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

    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis = redis
        self._scripts = Scripts(redis)
        self._settings = settings
        self._release = version("unbiased-pricer")

    def submit(self, request: PriceRequest | CalibrationRequest, owner: str, idempotency_key: str | None = None) -> Job:
        """Store a job and queue it. Once this returns, the job is as durable as Redis is configured to be."""
        job_id = secrets.token_hex(16)
        replay_guard = {}
        if idempotency_key is not None:
            replay_guard = {
                "idempotency_key": keys.idempotency(owner, idempotency_key),
                "fingerprint": hashlib.sha256(request.to_json().encode()).hexdigest(),
            }
        work = {"kind": "calibrate", "queue": "new"}
        if isinstance(request, PriceRequest):
            request = request.seeded()
            work = {"kind": "price", "queue": "short" if (request.simulation.paths or 0) > MANY_PATHS else "new"}
        reply = self._scripts.run(
            "submit",
            job=job_id,
            owner=owner,
            request=request.to_json(),
            client_reference=json.dumps(request.client_reference),
            format=record.FORMAT,
            release=self._release,
            max_jobs=self._settings.max_jobs,
            **work,
            **replay_guard,
        )
        match reply.get("refusal"):
            case "key_reused":
                raise IdempotencyKeyReused
            case "too_many_jobs":
                raise StoreFull(f"The service already has its limit of {self._settings.max_jobs} unfinished jobs.")
            case "memory_short":
                raise StoreFull("The job store is short of memory until older results expire.")
        log.info("job accepted" if reply["job"] == job_id else "job replayed", extra={"job_id": reply["job"]})
        return record.read_job(reply["job"], owner, reply["record"])

    def cancel(self, job_id: str) -> None:
        """End a job with the estimate that it has. A job that has already ended stays as it is."""
        while True:
            merged, state, fits = self._redis.hmget(keys.job(job_id), ["merged", "run", "fits"])
            if merged is None:
                return
            fitted = FITS.validate_json(fits or "[]")
            runs = [Run.model_validate_json(state).reporting(fitted).stop("cancelled")] if state else []
            if self.apply(job_id, Update(int(merged), runs, cancel=True)).get("applied"):
                return

    def fail(self, job_id: str, error: Problem) -> None:
        self.apply(job_id, Update(if_merged=None, error=error))

    def apply(self, job_id: str, update: Update, **turn: Any) -> dict[str, Any]:
        """Run lua/update.lua and return its reply. Given a turn, that includes the turn's next step."""
        reply = self._scripts.run(
            "update",
            job=job_id,
            result_ttl=round(self._settings.result_ttl * 1000),
            latency_buckets=LATENCY_BUCKETS,
            **update.script_arguments(),
            **turn,
        )
        if update.ending and reply.get("applied"):
            cause = {"code": update.error.code} if update.error else {}
            log.info(f"job {update.ending}", extra={"job_id": job_id, "seconds": reply["seconds"], **cause})
        return reply
