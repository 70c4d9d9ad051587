"""A pool's heartbeat: it says which processes are consuming, renews their leases, and recovers dropped work."""

import asyncio
import logging
import secrets
import socket
import time
from collections.abc import Sequence
from contextlib import suppress

from redis import Redis, RedisError

from workers.connection import connect_for_reads, durability_risks
from workers.slot import Slot
from workers.store.statistics import read_statistics
from workers.store.turns import TurnStore

log = logging.getLogger(__name__)

_BEATS_PER_LEASE = 5


class Heartbeat:
    """Runs in the pool's parent, so a process deep in a compile keeps its lease and a dead one does not."""

    def __init__(self, store: TurnStore, redis: Redis, lease_seconds: float) -> None:
        self._store = store
        self._redis = redis
        self._lease = lease_seconds
        self._pool_name = f"{secrets.token_hex(8)}@{socket.gethostname()}"
        self._due = 0.0
        self._consuming: list[str] = []
        self._connected: bool | None = None

    def beat_if_due(self, slots: Sequence[Slot], *, draining: bool) -> None:
        """A change in who is consuming is reported at once."""
        names = [f"{index}-{self._pool_name}" for index in range(len(slots))]
        live = [name for name, slot in zip(names, slots, strict=True) if slot.consumed_within(self._lease)]
        consuming = [] if draining else live
        if consuming == self._consuming and time.monotonic() < self._due:
            return
        try:
            held = [turn for slot in slots if (turn := slot.turn)]
            self._store.heartbeat(consuming, [name for name in names if name not in consuming], held)
            if not self._connected:
                for risk in durability_risks(self._redis):
                    log.warning(f"Redis can lose accepted jobs: {risk}")
            self._connected = True
            if consuming != self._consuming:
                log.info("processes consuming", extra={"count": len(consuming)})
        except RedisError as error:
            if self._connected is not False:
                log.warning("Redis is unreachable; retrying", extra={"cause": error})
            self._connected = False
        self._consuming, self._due = consuming, time.monotonic() + self._lease / _BEATS_PER_LEASE


def beats_on_this_machine(redis_url: str) -> bool:
    """Whether a worker process on this host, or in this container, is consuming."""

    async def consuming() -> list[str]:
        async with connect_for_reads(redis_url) as redis:
            return (await read_statistics(redis)).consuming

    with suppress(RedisError):
        return any(name.endswith(f"@{socket.gethostname()}") for name in asyncio.run(consuming()))
    return False
