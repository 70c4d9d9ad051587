"""Pricing in this process, on threads. Kernels release the interpreter's lock."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import NamedTuple, Self

from pricing.pieces import Interrupted, Piece
from pricing.request import RequestLike, parse_request
from pricing.result import Result, Stage, StopReason
from pricing.runs.cores import usable_cores
from pricing.runs.deadline import is_overdue, last_word
from pricing.runs.prepared import Prepared
from pricing.runs.run import Chunk, Run, Summary
from pricing.showing.progress import Display, Watcher


def price(request: RequestLike, *, workers: int | None = None, progress: bool | Watcher = False) -> Result:
    """Price a request, given as a dict, JSON or a `PriceRequest`, on all cores unless `workers` says otherwise.

    `progress` shows the estimate as it tightens, or is a function to call with the share done and the estimate.
    Raises `InvalidRequest` or `PricingError`. For a given seed the result is the service's, to the last bit.
    """
    with closing(Display(progress)) as display, closing(followed(request, workers, display.stage)) as runs:
        for run in runs:
            if progress and (estimate := run.result()):
                display.estimate(run.progress, estimate)
    result = run.result()
    assert result is not None
    return result


def estimates(request: RequestLike, *, workers: int | None = None) -> Generator["Run | Overdue", None, None]:
    """The run after each chunk, the last one stopped. `run.result()` is the estimate so far."""
    return followed(request, workers, lambda _: None)


class Overdue(NamedTuple):
    """Stands for a run whose time limit came before its first estimate."""

    answer: Result
    progress: float = 1.0
    stopped_by: StopReason = "time_limit"

    def stop(self, reason: StopReason) -> Self:
        return self

    def result(self) -> Result:
        return self.answer


def followed(
    request: RequestLike, workers: int | None, on_stage: Callable[[Stage], object]
) -> Generator["Run | Overdue", None, None]:
    """As `estimates`, and says often which stage the work on this thread is in."""
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    seeded, began, ended = parse_request(request).seeded(), time.monotonic(), threading.Event()
    threads, limit, run = workers or usable_cores(), seeded.simulation.time_limit, None

    def watch(piece: Piece) -> None:
        elapsed = time.monotonic() - began
        if ended.is_set() or is_overdue(piece, elapsed, limit, has_estimate=run is not None):
            raise Interrupted
        if threading.get_ident() == own_thread:
            on_stage(piece.stage)

    def summary_of(chunk: Chunk) -> Summary:
        with Piece(watch).running():
            return prepared.run_chunk(chunk)

    own_thread, first = threading.get_ident(), Piece(watch)
    try:
        with first.running():
            prepared = Prepared(seeded)
            run = prepared.under_way()
    except Interrupted:
        yield Overdue(last_word(first))
        return
    running: deque[Future[Summary]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while not run.stopped_by and time.monotonic() - began <= (limit or math.inf):
            yield run
            if threads > 1 and (running or run.scheduled - run.merged > 1):
                for index in range(run.merged + len(running), min(run.merged + 2 * threads, run.scheduled)):
                    running.append(pool.submit(summary_of, run.chunk(index)))
            with suppress(Interrupted):
                run = run.absorb(running.popleft().result() if running else summary_of(run.chunk(run.merged)))
        yield run if run.stopped_by else run.stop("time_limit")
    finally:
        ended.set()
        pool.shutdown(cancel_futures=True)
