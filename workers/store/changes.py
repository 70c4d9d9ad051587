"""One Redis subscription that wakes any number of waiting requests."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError
from redis.asyncio import Redis

from workers.store import keys

log = logging.getLogger(__name__)

_RECONNECT_SECONDS = 0.25
_PING_SECONDS = 5.0


class Changes:
    """A wake-up is only a hint to read the job again, so a needless one does no harm."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._waiting: defaultdict[str, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def watch(self, job_id: str, *kinds: str) -> Iterator[asyncio.Event]:
        """An event that is set on the job's changes of these kinds: "estimate" and "end"."""
        event, topics = asyncio.Event(), [f"{job_id} {kind}" for kind in kinds]
        for topic in topics:
            self._waiting[topic].add(event)
        try:
            yield event
        finally:
            for topic in topics:
                self._waiting[topic].discard(event)
                if not self._waiting[topic]:
                    del self._waiting[topic]

    def wake_all(self) -> None:
        for events in self._waiting.values():
            for event in events:
                event.set()

    async def listen(self) -> None:
        """Run until cancelled, through any outage of Redis."""
        was_connected = True
        while True:
            try:
                async with self._redis.pubsub() as subscription:
                    await subscription.subscribe(keys.CHANGES)
                    was_connected = True
                    while True:
                        message = await subscription.get_message(timeout=_PING_SECONDS)
                        if message is None:
                            await subscription.ping()
                        elif message["type"] == "subscribe":  # Changes may have been missed until now.
                            self.wake_all()
                        elif message["type"] == "message":
                            for event in self._waiting.get(message["data"], ()):
                                event.set()
            except (RedisError, OSError) as error:
                if was_connected:
                    log.warning("Redis is unreachable; retrying", extra={"cause": error})
                was_connected = False
                self.wake_all()
                await asyncio.sleep(_RECONNECT_SECONDS)
