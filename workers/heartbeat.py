"""`pricer check-worker`: reads the heartbeats that workers leave in Redis."""

import asyncio
import socket
from contextlib import suppress

from redis import RedisError

from workers.connection import connect_for_reads
from workers.store.statistics import read_statistics


def beats_on_this_machine(redis_url: str) -> bool:
    """Whether a worker process on this host, or in this container, is consuming."""

    async def consuming() -> list[str]:
        async with connect_for_reads(redis_url) as redis:
            return (await read_statistics(redis)).consuming

    with suppress(RedisError):
        return any(name.endswith(f"@{socket.gethostname()}") for name in asyncio.run(consuming()))
    return False
