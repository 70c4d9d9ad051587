"""Redis clients that fail fast, so that their callers decide what an outage means.

After a failover, a pooled connection may stay open to a server that is now a replica. Only a write shows that.
Both clients then connect again, which looks up the name, or asks the Sentinels, afresh.
"""

from collections.abc import Callable
from typing import Any

import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.asyncio.client import Pipeline
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import MasterDownError, ReadOnlyError

from workers.address import Address
from workers.store import keys

TIMEOUT_SECONDS = 3.0
_READ_CONNECTIONS = 32
_OPTIONS: dict[str, Any] = {
    "decode_responses": True,
    "protocol": 2,
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
}
_FROM_A_REPLICA = (ReadOnlyError, MasterDownError)


class _BlockingSentinelPool(SentinelConnectionPool, redis.asyncio.BlockingConnectionPool):  # type: ignore[misc]
    """A call waits for a free connection, and does not fail for lack of one."""


def connect(url: str) -> redis.Redis:
    """A client for writes. It repeats only what a replica refused: a script whose reply was lost may well have run."""
    address = Address.parse(url)
    options = {**_OPTIONS, "retry": redis.retry.Retry(NoBackoff(), 1, supported_errors=_FROM_A_REPLICA)}
    if not address.sentinels:
        return redis.Redis.from_url(url, **options)
    sentinels = redis.Sentinel(address.sentinels, sentinel_kwargs=address.sentinel_options)
    client: redis.Redis = sentinels.master_for(address.primary_name, **options | _primary_options(address))
    return client


def connect_for_reads(url: str) -> redis.asyncio.Redis:
    """An asyncio client, for `ask_primary`. Its one retry replaces a connection that a restart of Redis has closed."""
    address = Address.parse(url)
    retry = redis.asyncio.retry.Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
    options = {**_OPTIONS, "retry": retry, "max_connections": _READ_CONNECTIONS, "timeout": TIMEOUT_SECONDS}
    if not address.sentinels:
        return redis.asyncio.Redis.from_pool(redis.asyncio.BlockingConnectionPool.from_url(url, **options))
    sentinels = redis.asyncio.Sentinel(address.sentinels, sentinel_kwargs=address.sentinel_options)
    options |= _primary_options(address)
    client: redis.asyncio.Redis = sentinels.master_for(
        address.primary_name, connection_pool_class=_BlockingSentinelPool, **options
    )
    return client


def _primary_options(address: Address) -> dict[str, Any]:
    options = {name: value for name, value in address.options.items() if name != "host"}
    return options | ({} if address.tls is None else {"ssl": True, **address.tls})


async def ask_primary(client: redis.asyncio.Redis, queue_commands: Callable[[Pipeline], object]) -> list[Any]:
    """The replies to some commands, never from a replica: one that lags would call a new job unknown."""

    async def ask() -> list[Any]:
        commands = client.pipeline(transaction=False)
        commands.delete(keys.PROBE)
        queue_commands(commands)
        probe, *replies = await commands.execute(raise_on_error=False)
        # A primary that refuses the probe for another reason, such as a full disk, can still be read.
        if isinstance(probe, _FROM_A_REPLICA):
            await client.connection_pool.disconnect(inuse_connections=False)
            raise probe
        if error := next((reply for reply in replies if isinstance(reply, Exception)), None):
            raise error
        return replies

    try:
        return await ask()
    except _FROM_A_REPLICA:
        return await ask()
