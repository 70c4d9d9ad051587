"""A pool process: a Celery worker of its own, whose one task is to take a turn on a job."""

import logging
import signal
import warnings
from collections import deque
from contextlib import suppress
from typing import Any

from celery import bootsteps
from celery.app.trace import setup_worker_optimizations
from celery.exceptions import CPendingDeprecationWarning
from celery.platforms import set_pdeathsig
from celery.worker import WorkController, state
from celery.worker.consumer import Consumer
from redis import RedisError

from workers.broker import TASK_NAME, create_celery
from workers.connection import connect
from workers.settings import Settings
from workers.slot import Slot
from workers.store.turns import Turn, TurnStore
from workers.turn import take_turn

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25


def consume(settings: Settings, slot: Slot) -> None:
    """Take turns until SIGTERM or SIGINT, and finish the one in hand."""
    set_pdeathsig("SIGKILL")
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: setattr(state, "should_stop", 0))
    # Issued at each reconnection, about late acknowledgements, which we do not use.
    warnings.simplefilter("ignore", CPendingDeprecationWarning)
    url = settings.required_redis_url()
    celery = create_celery(url)
    taker = _TurnTaker(TurnStore(connect(url), settings), slot)

    def task(job_id: str, number: int) -> None:
        taker.take(Turn(job_id, number))

    celery.task(task, name=TASK_NAME)
    celery.steps["consumer"].add(_Ticker)
    setup_worker_optimizations(celery)
    WorkController(
        app=celery,
        pool_cls="solo",
        concurrency=1,
        consumer_cls=_PromptConsumer,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
        on_tick=taker.tick,
    ).start()


class _TurnTaker:
    def __init__(self, store: TurnStore, slot: Slot) -> None:
        self._store = store
        self._slot = slot
        self._interrupted: deque[Turn] = deque()

    def take(self, turn: Turn) -> None:
        try:
            with self._slot.holding(turn):
                take_turn(self._store, turn)
        except RedisError as error:
            log.warning("turn interrupted; it will be queued again", extra={"job_id": turn.job_id, "cause": error})
            self._interrupted.append(turn)

    def tick(self) -> None:
        """Show a sign of life, and hand back interrupted turns so that an outage is not taken for a death."""
        self._slot.mark_listening()
        with suppress(RedisError):
            while self._interrupted:
                self._store.reclaim(self._interrupted[0], died=False)
                self._interrupted.popleft()


class _Ticker(bootsteps.StartStopStep):  # type: ignore[misc]
    """Calls `on_tick` from the consumer's own event loop, so a stuck or disconnected consumer falls silent."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Any, on_tick: Any, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._on_tick = on_tick
        self._timer_entry: Any = None

    def start(self, consumer: Any) -> None:
        self._on_tick()
        self._timer_entry = consumer.timer.call_repeatedly(_TICK_SECONDS, self._on_tick)

    def stop(self, consumer: Any) -> None:
        if self._timer_entry is not None:
            self._timer_entry.cancel()


class _PromptConsumer(Consumer):  # type: ignore[misc]
    """Celery's own reconnection backs off to 30 seconds between attempts, and gives up after 100."""

    def ensure_connected(self, conn: Any) -> Any:
        causes: set[str] = set()

        def log_once(error: Exception, _interval: float) -> None:
            if str(error) not in causes:
                causes.add(str(error))
                log.warning("broker unreachable; retrying", extra={"cause": error})

        pace = {"interval_start": _TICK_SECONDS, "interval_step": 0, "interval_max": _TICK_SECONDS}
        conn.ensure_connection(log_once, max_retries=None, callback=state.maybe_shutdown, **pace)
        self.first_connection_attempt = False
        return conn
