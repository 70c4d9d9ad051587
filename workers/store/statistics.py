"""The state of the whole service, as Redis has it."""

from dataclasses import dataclass

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline

from workers.connection import ask_primary
from workers.store import keys
from workers.store.keys import QUEUES, QueueName

LATENCY_BUCKETS = (
    "0.01",
    "0.025",
    "0.05",
    "0.1",
    "0.25",
    "0.5",
    "1",
    "2.5",
    "5",
    "10",
    "30",
    "60",
    "300",
    "inf",
)
"""Upper bounds in seconds. They are text because they name fields in Redis."""


@dataclass(frozen=True)
class Statistics:
    consuming: list[str]
    """The names of the worker processes that are consuming."""
    active_jobs: int
    waiting_turns: dict[QueueName, int]
    counters: dict[str, float]

    def counters_under(self, prefix: str) -> dict[str, float]:
        """The counters named `prefix:label`, by label."""
        named = ((name.partition(":"), value) for name, value in self.counters.items())
        return {label: value for (group, _, label), value in named if group == prefix}


def _queue_reads(reads: Pipeline) -> None:
    reads.time()
    reads.zrange(keys.WORKERS, 0, -1, withscores=True)
    reads.scard(keys.ACTIVE)
    reads.hgetall(keys.METRICS)
    for queue in QUEUES:
        reads.zcard(keys.sent(queue))


async def read_statistics(redis: Redis) -> Statistics:
    (seconds, microseconds), workers, active, counters, *waiting = await ask_primary(redis, _queue_reads)
    now = seconds * 1000 + microseconds / 1000
    return Statistics(
        consuming=[name for name, until in workers if until > now],
        active_jobs=active,
        waiting_turns=dict(zip(QUEUES, waiting, strict=True)),
        counters={name: float(value) for name, value in counters.items()},
    )
