"""`pricer worker`: a parent that forks one Celery worker per process, and watches over them.

Celery's prefork pool is not used. When a child is killed just as a task is written to it, or as the broker
reconnects, that pool can lose the child's place for good or exit. Here the processes share nothing but Redis,
and a task also reaches its process one hop sooner.
"""

import gc
import logging
import multiprocessing
import signal
import sys
import time
from multiprocessing.connection import wait

from redis import RedisError

from pricing.engine import warm_up
from workers.connection import connect
from workers.consumer import consume
from workers.heartbeat import Heartbeat
from workers.settings import Settings
from workers.slot import Slot
from workers.store.turns import Turn, TurnStore

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1
_PAUSE_AFTER_ERROR_SECONDS = 2


class _Child:
    def __init__(self, settings: Settings) -> None:
        self.slot = Slot()
        self.process = multiprocessing.get_context("fork").Process(target=self._run, args=[settings])
        self.process.start()

    def _run(self, settings: Settings) -> None:
        try:
            consume(settings, self.slot)
        except Exception:
            log.exception("pool process failed")
            time.sleep(_PAUSE_AFTER_ERROR_SECONDS)  # Its successor may well fail the same way.
            sys.exit(1)


def run_pool(settings: Settings) -> None:
    """Work until told to stop, then finish the turns in hand."""
    redis = connect(settings.required_redis_url())
    store = TurnStore(redis, settings)
    heartbeat = Heartbeat(store, redis, settings.lease)
    # The children inherit the warm engine, and share its pages if the collector leaves them alone.
    warm_up()
    gc.freeze()
    stop_signals: list[int] = []
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: stop_signals.append(number))
    children = [_Child(settings) for _ in range(settings.workers)]
    try:
        while not stop_signals:
            time.sleep(_TICK_SECONDS)
            children = [child if _is_sound(child, store, settings) else _Child(settings) for child in children]
            heartbeat.beat_if_due([child.slot for child in children], draining=False)
        slots = [child.slot for child in children]
        while children and signal.SIGINT not in stop_signals[1:]:  # A second Ctrl-C does not wait.
            for child in children:
                child.process.terminate()  # Repeated, since a child just forked may not have heard.
            heartbeat.beat_if_due(slots, draining=True)
            wait([child.process.sentinel for child in children], _TICK_SECONDS)
            children = [child for child in children if _is_sound(child, store, settings)]
    finally:
        for child in children:
            child.process.kill()


def _is_sound(child: _Child, store: TurnStore, settings: Settings) -> bool:
    """False once a child has exited, or has been killed for taking too long. Its turn is then settled."""
    overran = child.slot.turn if child.slot.busy_for(settings.task_timeout) else None
    if overran:
        child.process.kill()
        child.process.join()
    elif child.process.is_alive():
        return True
    turn = child.slot.turn
    if child.process.exitcode:
        job = {"job_id": turn.job_id} if turn else {}
        log.warning("pool process lost", extra={"exit_code": child.process.exitcode, **job})
    if turn:
        _settle(store, turn, timed_out=turn == overran)
    return False


def _settle(store: TurnStore, turn: Turn, *, timed_out: bool) -> None:
    try:
        if timed_out:
            store.time_out(turn)
        else:
            store.reclaim(turn, died=True)
    except RedisError as error:
        log.warning("turn left for its lease to run out", extra={"job_id": turn.job_id, "cause": error})
