"""Pricing in this process, on threads. Kernels release the interpreter's lock."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from pricing.request import RequestLike, parse_request
from pricing.result import Result
from pricing.runs.cores import usable_cores
from pricing.runs.prepared import Prepared
from pricing.runs.run import Run, Summary
from pricing.showing.progress import Watcher, watching


def price(request: RequestLike, *, workers: int | None = None, progress: bool | Watcher = False) -> Result:
    """Price a request, given as a dict, JSON or a `PriceRequest`, on all cores unless `workers` says otherwise.

    `progress` shows the estimate as it tightens, or is a function to call with the share done and the estimate.
    Raises `InvalidRequest` or `PricingError`. For a given seed the result is the service's, to the last bit.
    """
    with watching(progress) as watcher, closing(estimates(request, workers=workers)) as runs:
        for run in runs:
            if watcher and (estimate := run.result()):
                watcher(run.progress, estimate)
    result = run.result()
    assert result is not None
    return result


def estimates(request: RequestLike, *, workers: int | None = None) -> Generator[Run, None, None]:
    """The run after each chunk, the last one stopped. `run.result()` is the estimate so far."""
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    threads = workers or usable_cores()
    seeded = parse_request(request).seeded()
    deadline = time.monotonic() + (seeded.simulation.time_limit or float("inf"))
    prepared = Prepared(seeded)
    run = prepared.start()
    running: deque[Future[Summary]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while not run.stopped_by:
            if threads == 1 or (run.scheduled - run.merged == 1 and not running):
                run = run.absorb(prepared.run_chunk(run.chunk(run.merged)))
            else:
                for index in range(run.merged + len(running), min(run.merged + 2 * threads, run.scheduled)):
                    running.append(pool.submit(prepared.run_chunk, run.chunk(index)))
                run = run.absorb(running.popleft().result())
            if not run.stopped_by and time.monotonic() > deadline:
                run = run.stop("time_limit")
            yield run
    finally:
        pool.shutdown(cancel_futures=True)
