"""Starts the API, a worker and, if need be, Redis; and runs them until told to stop."""

import logging
import os
import signal
import sys
import time
from contextlib import ExitStack

from app.listener import listen, url_of
from app.serve.embedded_redis import embedded_redis
from app.serve.supervisor import Part, stop_together
from workers.fitness import refuse_if_unfit
from workers.settings import Settings

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1


def serve(settings: Settings) -> None:
    stop_signals: list[int] = []
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if stop != signal.SIGHUP or signal.getsignal(stop) != signal.SIG_IGN:  # nohup keeps its meaning
            signal.signal(stop, lambda number, _: stop_signals.append(number))
    with ExitStack() as stack:
        # The supervisor owns the socket, so calls wait for a restarting API and are not refused.
        listener = stack.enter_context(listen(settings))
        store: list[Part] = []
        if settings.redis_url is None:
            server, redis_url = stack.enter_context(embedded_redis(settings))
            store.append(server)
        else:
            redis_url = settings.required_redis_url()
            refuse_if_unfit(redis_url)
        parts = _parts(settings, redis_url, listener.fileno())
        stack.callback(stop_together, store)
        stack.callback(stop_together, parts)  # First to run: they drain into Redis.
        print(f"Serving on {url_of(listener)} (Ctrl-C stops)", flush=True)
        while not stop_signals:
            for part in (*store, *parts):
                part.keep_running()
            time.sleep(_TICK_SECONDS)
        log.info("stopping")


def _parts(settings: Settings, redis_url: str, listener_fd: int) -> list[Part]:
    # -P keeps the working directory off the import path, where it could hold another `app`.
    pricer = [sys.executable, "-P", "-m", "app"]
    # The parts read the environment again, so a variable that a flag has overridden must not reach them.
    flags = {f"PRICER_{name.upper()}": str(getattr(settings, name)) for name in ("host", "port", "workers")}
    environment = {**os.environ, **flags, "PRICER_REDIS_URL": redis_url}
    return [
        Part("api", [*pricer, "api", "--socket-fd", str(listener_fd)], environment, [listener_fd]),
        Part("worker", [*pricer, "worker"], environment),
    ]
