"""A Celery worker on the prefork pool. `pricer worker` and `celery -A workers worker` run the same one."""

import logging
import os
import socket
import sys
import warnings
from typing import Any, NoReturn

from celery import Celery, signals
from celery.exceptions import SecurityWarning

from workers.broker import create_celery
from workers.logs import configure_logging
from workers.settings import Settings


def create_worker(settings: Settings) -> Celery:
    """Modules are given by name, so that `celery inspect` and the like start without loading the engine."""
    celery = create_celery(settings.required_redis_url())
    celery.settings = settings
    celery.conf.update(
        imports=["workers.task"],
        task_time_limit=settings.task_timeout,
        worker_concurrency=settings.workers,
        # A turn stays in its queue until a process is free, where a more urgent one can overtake it.
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_send_task_events=True,
        worker_proc_alive_timeout=60,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # To kombu, READONLY is an error of the channel.
        # Turns are acknowledged early, so this cancels none. Unset, it brings a warning at each reconnection.
        worker_cancel_long_running_tasks_on_connection_loss=True,
    )
    celery.steps["worker"].add("workers.steps:Preparation")
    celery.steps["consumer"].update(["workers.steps:Heartbeat", "workers.steps:Reconnection"])

    def set_up_logging(loglevel: int, logfile: str | None, **_: Any) -> None:
        configure_logging(settings, "worker", logfile)
        if loglevel < logging.WARNING:
            logging.getLogger("celery").setLevel(loglevel)
        pool_log = logging.getLogger("multiprocessing")  # It passes nothing on to the root.
        pool_log.setLevel(logging.ERROR)
        pool_log.handlers = logging.root.handlers[:]

    signals.setup_logging.connect(set_up_logging, weak=False)
    return celery


def run_worker(settings: Settings) -> NoReturn:
    """Work until told to stop, then finish the turns in hand."""
    warnings.simplefilter("ignore", SecurityWarning)  # Tells root to use an option that only `celery` has.
    worker = create_worker(settings).Worker(
        hostname=f"pricer-{os.getpid()}@{socket.gethostname()}", without_gossip=True, without_mingle=True, quiet=True
    )
    shutdowns: list[str] = []
    signals.worker_shutting_down.connect(lambda how, **_: shutdowns.append(how), weak=False)
    worker.start()
    sys.exit(0 if shutdowns[-1:] == ["Warm"] else worker.exitcode)  # To Celery, Ctrl-C is a failure.
