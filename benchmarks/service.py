"""What the service costs on top of the engine: scaling, overhead and latency."""

import http.client
import json
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.noop_worker import noop_app
from benchmarks.tables import TARGET_COLUMNS, table, verdict
from pricing.runs.local import price
from tests.support.deployment import Process, Serve
from tests.support.service_requests import default_black_scholes, paper_put

JOB_SECONDS = 10
JOB_ROUNDS = 7
LATENCY_WARM_UP, LATENCY_ROUNDS = 50, 500


def measure() -> dict[str, str]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        one, two = (stack.enter_context(Serve(folder / str(workers), workers)) for workers in (1, 2))
        for service in (one, two):
            service.await_ready()
        rows = [*_throughput_rows(one, two), *_latency_rows(two, folder)]
    return {"service": table(TARGET_COLUMNS, rows)}


def _throughput_rows(one: Serve, two: Serve) -> list[list[str]]:
    """One job, sized to take the library JOB_SECONDS on one core, in interleaved rounds.

    A shared machine's speed wanders, so each ratio is taken within a round, and the median is reported.
    """
    trial = paper_put(10_000_000)
    price(paper_put(1000), workers=1)
    paths = int(10_000_000 * JOB_SECONDS / _seconds(lambda: price(trial, workers=1)))
    job, prices = paper_put(paths), set()
    with closing(_connect(one)) as to_one, closing(_connect(two)) as to_two:
        for connection in (to_one, to_two):
            _post(connection, trial)
        ways = {
            "library": lambda: prices.add(price(job, workers=1).price),
            "one": lambda: prices.add(_post(to_one, job)),
            "two": lambda: prices.add(_post(to_two, job)),
            "two threads": lambda: prices.add(price(job, workers=2).price),
        }
        rounds = np.array(_interleaved(ways, JOB_ROUNDS))
    library, on_one, on_two, _ = np.median(rounds, axis=1)
    speed_up, overhead = rounds[1] / rounds[2], rounds[1] / rounds[0] - 1
    assert len(prices) == 1, f"the library and the service disagree: {prices}"
    return [
        [
            f"A {JOB_SECONDS}-second job on 2 workers, through HTTP",
            f"{on_two:.2f} s",
            f"1 worker: {on_one:.2f} s (two library threads gain {median(rounds[0] / rounds[3]):.2f}× on this machine)",
            f"{median(speed_up):.2f}× faster (rounds: {min(speed_up):.2f} to {max(speed_up):.2f})",
            "1.8×",
            verdict(median(speed_up) >= 1.8),
        ],
        [
            "The same job on 1 worker",
            f"{on_one:.2f} s",
            f"the library call: {library:.2f} s",
            f"{median(overhead):+.1%} time (rounds: {min(overhead):+.0%} to {max(overhead):+.0%})",
            "at most +10%",
            verdict(median(overhead) <= 0.1),
        ],
    ]


def _latency_rows(service: Serve, folder: Path) -> list[list[str]]:
    """Medians of interleaved calls. The no-op task shares the service's Redis, and so its fsync setting."""
    url, request = service.redis_url(), default_black_scholes()
    noop = noop_app(url).tasks["noop"]
    worker = Process([sys.executable, "-m", "benchmarks.noop_worker", url], folder / "noop.log")
    with worker, closing(_connect(service)) as connection:
        ways = {
            "service": lambda: _post(connection, request),
            "noop": lambda: noop.delay().get(timeout=60),
            "library": lambda: price(request, workers=1),
        }
        rounds = _interleaved(ways, LATENCY_WARM_UP + LATENCY_ROUNDS)
    ours, floor, library = (1000 * median(times[LATENCY_WARM_UP:]) for times in rounds)
    return [
        [
            "A warm default Black-Scholes request, POST to answer",
            f"{ours:.1f} ms (the library call alone: {library:.1f} ms)",
            f"a no-op Celery round trip, without HTTP: {floor:.1f} ms",
            f"{ours / floor:.2f}× its time",
            "at most 3×",
            verdict(ours / floor <= 3),
        ]
    ]


def _connect(service: Serve) -> http.client.HTTPConnection:
    """The plainest client, so that the time measured is the service's."""
    return http.client.HTTPConnection("127.0.0.1", service.port)


def _post(connection: http.client.HTTPConnection, request: dict[str, Any]) -> float:
    connection.request("POST", "/price", json.dumps(request).encode(), {"Prefer": "wait=120"})
    job = json.load(connection.getresponse())
    assert job["status"] == "succeeded", job
    return float(job["result"]["price"])


def _interleaved(ways: Mapping[str, Callable[[], object]], rounds: int) -> list[tuple[float, ...]]:
    """Each way's times, in the order given."""
    return list(zip(*([_seconds(way) for way in ways.values()] for _ in range(rounds)), strict=True))


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
