"""The one Celery task: a turn on a job."""

import logging
from functools import cache
from typing import Any

from celery import Celery, Task, shared_task
from celery.exceptions import WorkerLostError
from celery.worker.request import Request
from redis import RedisError

from workers.broker import TASK_NAME, Sender
from workers.connection import connect
from workers.keeper import Keeper
from workers.store.turns import Turn, TurnStore
from workers.turn import take_turn

log = logging.getLogger(__name__)


@cache
def store_of(celery: Celery) -> TurnStore:
    """Survives a fork: redis-py and Celery both give a child connections of its own."""
    return TurnStore(connect(celery.settings.required_redis_url()), celery.settings, Sender(celery))


@cache
def _keeper_of(celery: Celery) -> Keeper:
    """Asked for in pool processes only, so the parent has no thread to lose in a fork."""
    return Keeper(store_of(celery), celery.settings.lease)


class _WatchedRequest(Request):  # type: ignore[misc]
    """In the pool's parent, settles the turn of a process that took too long or died."""

    def on_timeout(self, soft: bool, timeout: float) -> None:
        super().on_timeout(soft, timeout)
        if not soft:
            self._settle(timed_out=True)

    def on_failure(self, exc_info: Any, *args: Any, **options: Any) -> None:
        super().on_failure(exc_info, *args, **options)
        if issubclass(exc_info.type, WorkerLostError):
            self._settle(timed_out=False)

    def _settle(self, *, timed_out: bool) -> None:
        store, turn = store_of(self.app), Turn(*self.args)
        log.warning("pool process lost", extra={"job_id": turn.job_id, "timed_out": timed_out})
        try:
            if timed_out:
                store.time_out(turn)
            else:
                store.reclaim(turn, died=True)
        except RedisError as error:
            log.warning("turn left for its lease to run out", extra={"job_id": turn.job_id, "cause": error})


@shared_task(name=TASK_NAME, bind=True, Request=_WatchedRequest)  # type: ignore[untyped-decorator]
def turn_task(task: Task, job_id: str, number: int) -> None:
    turn = Turn(job_id, number)
    with _keeper_of(task.app).holding(turn):
        take_turn(store_of(task.app), turn)
