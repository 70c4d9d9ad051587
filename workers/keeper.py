"""A thread in each pool process that keeps its lease: so a long compile holds on to its turn, and a death does not."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError

from workers.store.turns import Turn, TurnStore

log = logging.getLogger(__name__)

BEATS_PER_LEASE = 5


class Keeper:
    """Kernels and LLVM release the interpreter's lock, so the thread runs while they do."""

    def __init__(self, store: TurnStore, lease_seconds: float) -> None:
        self._store = store
        self._held: Turn | None = None
        self._interrupted: deque[Turn] = deque()
        threading.Thread(target=self._keep, args=[lease_seconds / BEATS_PER_LEASE], name="keeper", daemon=True).start()

    @contextmanager
    def holding(self, turn: Turn) -> Iterator[None]:
        """A turn that an outage interrupts is handed back afterwards, so that the outage is not taken for a death."""
        self._held = turn
        try:
            yield
        except RedisError as error:
            log.warning("turn interrupted; it will be queued again", extra={"job_id": turn.job_id, "cause": error})
            self._interrupted.append(turn)
        finally:
            self._held = None

    def _keep(self, interval: float) -> None:
        while True:
            time.sleep(interval)
            with suppress(RedisError):
                if turn := self._held:
                    self._store.renew(turn)
                while self._interrupted:
                    self._store.reclaim(self._interrupted[0], died=False)
                    self._interrupted.popleft()
