"""The bootsteps that make a Celery worker one of ours. They run in the pool's parent."""

import gc
import logging
import secrets
import signal
import socket
import sys
import time
from collections.abc import Callable
from typing import Any

from celery import bootsteps, signals
from celery.concurrency import get_implementation
from redis import RedisError, ResponseError

from pricing.engine import warm_up
from workers.connection import connect
from workers.fitness import UnfitRedis, check_fit, check_writable, warn_of_durability_risks
from workers.keeper import BEATS_PER_LEASE
from workers.task import store_of

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.25


class Preparation(bootsteps.Step):  # type: ignore[misc]
    """Before the pool is forked: refuse what cannot work, wait for Redis, and load the engine."""

    def create(self, worker: Any) -> None:
        if worker.pool_cls is not get_implementation("prefork") or worker.pool_start_method != "fork":
            sys.exit("Error: --pool: only forked processes, Celery's default, can be held to PRICER_TASK_TIMEOUT")
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until Celery's own. Process 1 would ignore it.
        url = worker.app.settings.required_redis_url()
        try:
            with connect(url) as redis:
                _retry(lambda: check_fit(redis, url))
                _retry(lambda: check_writable(redis))
                warn_of_durability_risks(redis)
        except UnfitRedis as error:
            sys.exit(f"Error: {error}")
        # The children inherit all this, and share its pages if the collector leaves them alone.
        store_of(worker.app)
        warm_up()
        gc.freeze()


class Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Says how many processes consume, and recovers dropped work.

    It runs on the consumer's own event loop, so a worker that is stuck, cut off or draining falls silent.
    """

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Any, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._store = store_of(consumer.app)
        self._pool_name = f"{secrets.token_hex(8)}@{socket.gethostname()}"
        self._consuming: list[str] = []
        self._started = self._failing = False
        self._timer_entry: Any = None

    def start(self, consumer: Any) -> None:
        def beat() -> None:
            # Celery can hear of a child's death before the child can be reaped, and then waits up to 5 seconds to
            # replace it. If the consumer reconnects meanwhile, the whole worker exits. So each beat reaps.
            if self._started:
                consumer.pool.maintain_pool()
            self._beat(consumer.pool.num_processes)

        beat()
        self._started = True
        self._timer_entry = consumer.timer.call_repeatedly(consumer.app.settings.lease / BEATS_PER_LEASE, beat)

    def stop(self, consumer: Any) -> None:
        if self._timer_entry is not None:
            self._timer_entry.cancel()
            self._timer_entry = None
            self._beat(processes=0)

    def _beat(self, processes: int) -> None:
        names = [f"{index}-{self._pool_name}" for index in range(processes)]
        try:
            self._store.heartbeat(names, absent=self._consuming[processes:])
        except RedisError as error:
            if not self._failing:
                log.warning("heartbeat not recorded", extra={"cause": error})
            self._failing = True
            return
        if self._failing or names != self._consuming:
            log.info("processes consuming", extra={"count": processes})
        self._consuming, self._failing = names, False


class Reconnection(bootsteps.StartStopStep):  # type: ignore[misc]
    """Holds a consumer that has lost its connection until Redis takes writes again.

    Celery would back off to 30 seconds between attempts while Redis is away, and spin while it is a replica.
    """

    def __init__(self, consumer: Any, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._shutting_down = False
        signals.worker_shutting_down.connect(self._on_shutdown)

    def _on_shutdown(self, **_: Any) -> None:
        self._shutting_down = True

    def stop(self, consumer: Any) -> None:
        if consumer.blueprint.state == bootsteps.RUN:  # Stopped only to be started again.
            with connect(consumer.app.settings.required_redis_url()) as redis:
                _retry(lambda: None if self._shutting_down else check_writable(redis))


def _retry(attempt: Callable[[], object]) -> None:
    causes: set[str] = set()
    while True:
        try:
            attempt()
            return
        except RedisError as error:
            if str(error) not in causes:
                causes.add(str(error))
                trouble = "takes no writes" if isinstance(error, ResponseError) else "is unreachable"
                log.warning(f"Redis {trouble}; retrying", extra={"cause": error})
        time.sleep(_RETRY_SECONDS)
