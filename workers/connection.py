"""Redis clients that fail fast, so that their callers decide what an outage means."""

from typing import Any

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

TIMEOUT_SECONDS = 3.0
_READ_CONNECTIONS = 32
_OPTIONS: dict[str, Any] = {
    "decode_responses": True,
    "protocol": 2,
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
}
_SAFE_CONFIGURATION = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


def connect(url: str) -> redis.Redis:
    """A client for writes. It never retries: a script whose reply was lost may well have run."""
    return redis.Redis.from_url(url, retry=redis.retry.Retry(NoBackoff(), 0), **_OPTIONS)


def connect_for_reads(url: str) -> redis.asyncio.Redis:
    """An asyncio client. Its one retry replaces a pooled connection that a restart of Redis has closed."""
    retry = redis.asyncio.retry.Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url, max_connections=_READ_CONNECTIONS, timeout=TIMEOUT_SECONDS, retry=retry, **_OPTIONS
    )
    return redis.asyncio.Redis.from_pool(pool)


def durability_risks(client: redis.Redis) -> list[str]:
    """Name the server's settings under which an accepted job can be lost."""
    try:
        actual = client.config_get(*_SAFE_CONFIGURATION)
    except redis.ResponseError:  # Hosted servers often forbid CONFIG.
        return []
    return [
        f"{name} is {actual.get(name)}, not {safe}"
        for name, safe in _SAFE_CONFIGURATION.items()
        if actual.get(name) != safe
    ]
