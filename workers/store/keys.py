"""The Redis keys that Python reads. They mirror lua/layout.lua, which describes them."""

import hashlib
from typing import Literal

QueueName = Literal["new", "short", "long"]
QUEUES: tuple[QueueName, ...] = ("new", "short", "long")
"""Most urgent first: jobs not yet started, jobs close to their end, and the rest."""

ACTIVE = "pricer:active"
LEASES = "pricer:leases"
WORKERS = "pricer:workers"
METRICS = "pricer:metrics"
CHANGES = "pricer:changes"


def job(job_id: str) -> str:
    return f"pricer:job:{job_id}"


def estimates(job_id: str) -> str:
    return f"pricer:estimates:{job_id}"


def queue(name: QueueName) -> str:
    """Also the name of the Celery queue."""
    return f"pricer:queue:{name}"


def sent(name: QueueName) -> str:
    return f"pricer:sent:{name}"


def idempotency(owner: str, key: str) -> str:
    """Hashed, so that a caller's text never shapes a Redis key."""
    return "pricer:idempotency:" + hashlib.sha256(f"{owner}:{key}".encode()).hexdigest()
