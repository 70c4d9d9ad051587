"""The Redis keys that Python reads. They mirror lua/layout.lua, which describes them."""

import hashlib

from workers.broker import QueueName

ACTIVE = "pricer:active"
LEASES = "pricer:leases"
WORKERS = "pricer:workers"
METRICS = "pricer:metrics"
CHANGES = "pricer:changes"


def job(job_id: str) -> str:
    return f"pricer:job:{job_id}"


def estimates(job_id: str) -> str:
    return f"pricer:estimates:{job_id}"


def sent(queue: QueueName) -> str:
    return f"pricer:sent:{queue}"


def idempotency(owner: str, key: str) -> str:
    """Hashed, so that a caller's text never shapes a Redis key."""
    return "pricer:idempotency:" + hashlib.sha256(f"{owner}:{key}".encode()).hexdigest()
