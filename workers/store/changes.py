"""One Redis subscription that wakes any number of waiting requests."""

import asyncio
import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.client import PubSub

from workers.connection import TIMEOUT_SECONDS, ask_primary
from workers.store import keys

log = logging.getLogger(__name__)

_RECONNECT_SECONDS = 0.25
_QUIET_SECONDS = 5.0


class Watch:
    """A wake-up is only a hint to look at the job again, so a needless one does no harm."""

    def __init__(self) -> None:
        self.changed = asyncio.Event()
        self.final_record: list[str | None] | None = None
        """Comes with the news of the job's end, and spares the waiter a read."""

    async def woken_within(self, seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.changed.wait()
        woken = self.changed.is_set()
        self.changed.clear()
        return woken


class Changes:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._waiting: defaultdict[str, set[Watch]] = defaultdict(set)

    @contextmanager
    def watch(self, job_id: str, *kinds: str) -> Iterator[Watch]:
        """Watch for the job's changes of these kinds: "estimate" and "end"."""
        watch, topics = Watch(), [f"{job_id} {kind}" for kind in kinds]
        for topic in topics:
            self._waiting[topic].add(watch)
        try:
            yield watch
        finally:
            for topic in topics:
                self._waiting[topic].discard(watch)
                if not self._waiting[topic]:
                    del self._waiting[topic]

    def wake_all(self) -> None:
        for watches in self._waiting.values():
            for watch in watches:
                watch.changed.set()

    async def listen(self) -> None:
        """Run until cancelled, through any outage of Redis."""
        was_connected = True
        while True:
            try:
                async with self._redis.pubsub() as subscription:
                    await subscription.subscribe(keys.CHANGES)
                    was_connected = True
                    while True:
                        message = await self._next_message(subscription)
                        if message["type"] == "subscribe":  # Changes may have been missed until now.
                            self.wake_all()
                        elif message["type"] == "message":
                            self._deliver(message["data"])
            except (RedisError, OSError) as error:
                if was_connected:
                    log.warning("Redis is unreachable; retrying", extra={"cause": error})
                was_connected = False
                self.wake_all()
                await asyncio.sleep(_RECONNECT_SECONDS)

    async def _next_message(self, subscription: PubSub) -> dict[str, Any]:
        """A silence is tested with an echo through the primary.

        A ping would do for a connection that is half open, but not for one to a server that has been replaced.
        """
        message: dict[str, Any] | None = await subscription.get_message(timeout=_QUIET_SECONDS)
        if message is None:
            await ask_primary(self._redis, lambda commands: commands.publish(keys.CHANGES, ""))
            message = await subscription.get_message(timeout=TIMEOUT_SECONDS)
        if message is None:
            raise TimeoutError("the subscription to changes has fallen silent")
        return message

    def _deliver(self, message: str) -> None:
        topic, _, record = message.partition("\n")
        for watch in self._waiting.get(topic, ()):
            watch.final_record = json.loads(record) if record else None
            watch.changed.set()
