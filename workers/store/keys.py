"""What is stored where. Every key starts with PREFIX, Celery's too, so one ACL pattern covers them all."""

import hashlib
from typing import Literal

PREFIX = "pricer:"

QueueName = Literal["new", "short", "long"]
QUEUES: tuple[QueueName, ...] = ("new", "short", "long")
"""Most urgent first: jobs not yet started, jobs close to their end, and the rest."""

ACTIVE = "pricer:active"
"""Set: the jobs that have not ended."""
LEASES = "pricer:leases"
"""Sorted set: turns being worked on, by the end of their lease."""
WORKERS = "pricer:workers"
"""Sorted set: the worker processes that consume, by when that is in doubt."""
ENGINES = "pricer:engines"
"""Sorted set: the engines that workers run, likewise."""
POOL = "pricer:pool"
"""Hash: last_beat, calm_until and taken:<queue>."""
METRICS = "pricer:metrics"
"""Hash: counters."""
FITS = "pricer:fits"
"""Hash: the latest fitted surfaces by digest, and `bytes`, their total size."""
FITS_USED = "pricer:fits-used"
"""Sorted set: those digests, by when each was last used."""
PROBE = "pricer:probe"
"""Never exists. A write to it changes nothing, and shows whether the server takes writes."""
CHANGES = "pricer:changes"
"""Channel: "<job> estimate"; "<job> end" and on the next line its record; or nothing, as an echo."""


def job(job_id: str) -> str:
    """Hash: the record (see record.py) and, until the job ends, the working state of lua/layout.lua."""
    return f"pricer:job:{job_id}"


def estimates(job_id: str) -> str:
    """Stream: partial estimates, each under the number of chunks merged into it."""
    return f"pricer:estimates:{job_id}"


def queue(name: QueueName) -> str:
    """List: Celery's messages. The store only ever asks its length."""
    return PREFIX + celery_queue(name)


def celery_queue(name: QueueName) -> str:
    """That list's name to Celery, which adds the prefix itself."""
    return f"queue:{name}"


def sent(name: QueueName) -> str:
    """Sorted set: the turns that should be waiting in that list, by when they were sent."""
    return f"pricer:sent:{name}"


def idempotency(owner: str, key: str) -> str:
    """String: a job's id. Hashed, so that a caller's text never shapes a Redis key."""
    return "pricer:idempotency:" + hashlib.sha256(f"{owner}:{key}".encode()).hexdigest()
