"""Reading jobs from asyncio: now, at their end, or estimate by estimate."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline

from pricer.job import Job
from pricing.result import Result
from workers.connection import ask_primary
from workers.store import keys, record
from workers.store.changes import Changes

RECHECK_SECONDS = 5.0
"""The longest that a waiter relies on being woken."""
_ESTIMATES_PER_READ = 100


class JobReader:
    """Raises UnknownJob for a job that the owner cannot see, and RedisError while Redis is away."""

    def __init__(self, redis: Redis) -> None:
        self.changes = Changes(redis)
        self._redis = redis
        self._draining = False

    def drain(self) -> None:
        """Make every wait, present and future, return what it has."""
        self._draining = True
        self.changes.wake_all()

    async def get(self, job_id: str, owner: str) -> Job:
        fields = ("stage", *record.FIELDS)
        ((stage, *values),) = await ask_primary(self._redis, lambda reads: reads.hmget(keys.job(job_id), fields))
        return record.read_job(job_id, owner, values, stage)

    async def wait(self, job_id: str, owner: str, seconds: float, gone: Callable[[], Awaitable[bool]]) -> Job:
        """Return the job once it ends, the time is up, or `gone` says that nobody wants the answer."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        with self.changes.watch(job_id, "end") as watch:
            while True:
                job = await self.get(job_id, owner)
                if job.ended or self._draining or clock() >= deadline:
                    return job
                woken = await watch.woken_within(min(deadline - clock(), RECHECK_SECONDS))
                if watch.final_record:
                    return record.read_job(job_id, owner, watch.final_record)
                if not woken and await gone():
                    return job

    async def follow(self, job_id: str, owner: str, after: int) -> AsyncIterator[tuple[int | None, Job]]:
        """Yield the job as it was at each estimate numbered above `after`, then (None, the ended job)."""

        def queue_reads(reads: Pipeline) -> None:
            # The job is read first: if it has ended, its stream is already complete.
            reads.hmget(keys.job(job_id), record.FIELDS)
            reads.xrange(keys.estimates(job_id), f"{after + 1}-0", count=_ESTIMATES_PER_READ)

        with self.changes.watch(job_id, "estimate", "end") as watch:
            while not self._draining:
                values, entries = await ask_primary(self._redis, queue_reads)
                job = record.read_job(job_id, owner, values)
                for entry_id, estimate in entries:
                    after = int(entry_id.partition("-")[0])
                    yield after, _while_running(job, estimate)
                if len(entries) == _ESTIMATES_PER_READ:
                    continue
                if job.ended:
                    yield None, job
                    return
                await watch.woken_within(RECHECK_SECONDS)


def _while_running(job: Job, estimate: dict[str, str]) -> Job:
    then = {"progress": float(estimate["progress"]), "result": Result.model_validate_json(estimate["result"])}
    return job.model_copy(update={"status": "running", "stage": "simulating", "error": None, "ended_at": None, **then})
