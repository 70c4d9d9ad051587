"""One turn on a job: the only place where the service calls the pricing engine.

Chunks are pure functions of the request, and are merged in index order. So a price does not depend on
which worker computed which chunk, how often, or in what order.
"""

import logging
import time
from collections.abc import Iterable
from functools import lru_cache

from redis import RedisError

from pricer.job import Problem
from pricing.engine import Prepared
from pricing.errors import PricingError
from pricing.market.calibration.record import FITS
from pricing.request import CalibrationRequest, PriceRequest
from pricing.runs.fitting import calibrated, fits_for
from pricing.runs.run import Run
from workers.attendance import TurnOver, attending
from workers.store.turns import Compute, Merge, Outcome, Start, Step, Taken, Turn, TurnStore
from workers.store.update import Update

log = logging.getLogger(__name__)

TURN_SECONDS = 0.5
"""A turn takes no new chunk after this long: long enough to hide Celery's cost, short enough to share."""
SMALL_JOB_SECONDS = 0.1
"""A job with no more work than this finishes in its first step, without visiting Redis between chunks."""


def take_turn(store: TurnStore, turn: Turn) -> None:
    """Work on a job until the store has no further step for this turn. Raises only RedisError."""
    try:
        _work(store, turn)
    except TurnOver:
        return
    except RedisError:
        raise
    except PricingError as error:
        store.jobs.fail(turn.job_id, Problem.of(error.code, error.detail))
    except Exception:
        log.exception("unexpected error", extra={"job_id": turn.job_id})
        detail = f"The worker hit an unexpected error. Its log has the details under job {turn.job_id}."
        store.jobs.fail(turn.job_id, Problem.of("internal_error", detail))


def _work(store: TurnStore, turn: Turn) -> None:
    if (taken := store.take(turn)) is None:
        return
    log.debug("turn taken", extra={"job_id": turn.job_id, "turn": turn.number})
    if taken.kind == "calibrate":
        assert isinstance(taken.step, Start)
        with attending(store, turn, taken.step, None):
            answer = calibrated(CalibrationRequest.from_json(taken.request), store.fits)
        store.update(turn, Update(0, answer=answer), time_is_up=False)
    else:
        _simulate(store, turn, taken)


def _simulate(store: TurnStore, turn: Turn, taken: Taken) -> None:
    request, fits, deadline = _parsed(taken.request), taken.fits, time.monotonic() + TURN_SECONDS
    limit = request.simulation.time_limit
    step: Step | None = taken.step
    while step is not None:
        began = time.monotonic()
        match step:
            case Start(elapsed):
                with attending(store, turn, step, limit):
                    fits = fits or _settled_fits(store, turn, request)
                    runs = _first_estimates(_prepared(taken.request, fits))
                update = Update(0, _within_time_limit(request, runs, elapsed + time.monotonic() - began))
                step = store.update(turn, update, time_is_up=time.monotonic() > deadline)
            case Compute(run, chunk, elapsed):
                with attending(store, turn, step, limit):
                    outcome = _compute(_prepared(taken.request, fits), run, chunk)
                if chunk == run.merged:  # Next in order, so it need not wait in the store.
                    step = Merge(elapsed + time.monotonic() - began, run, [outcome])
                else:
                    step = store.deposit(turn, chunk, outcome, time_is_up=time.monotonic() > deadline)
            case Merge():
                update = _merge(_prepared(taken.request, fits), step)
                step = store.update(turn, update, time_is_up=time.monotonic() > deadline)


def _settled_fits(store: TurnStore, turn: Turn, request: PriceRequest) -> str | None:
    """The job's fitted surfaces, if it has quotes. They are the first that any worker offered."""
    if not (found := fits_for(request, store.fits)):
        return None
    if not (fits := store.fits.settle(turn.job_id, FITS.dump_json(found).decode())):
        raise TurnOver
    return fits


@lru_cache(maxsize=4)
def _parsed(text: str) -> PriceRequest:
    return PriceRequest.from_json(text)


@lru_cache(maxsize=4)
def _prepared(text: str, fits: str | None) -> Prepared:
    return Prepared(_parsed(text), FITS.validate_json(fits) if fits else [])


def _compute(prepared: Prepared, run: Run, chunk: int) -> Outcome:
    try:
        return Outcome(summary=prepared.run_chunk(run.chunk(chunk)))
    except PricingError as error:
        return Outcome.failure(error.code, error.detail)


def _first_estimates(prepared: Prepared) -> list[Run]:
    """Plan the run, make its first estimate, and carry on for as long as the job looks small."""
    run, spent = prepared.start(), 0.0
    runs: list[Run] = []
    while not runs or (not run.stopped_by and spent + run.remaining_seconds <= SMALL_JOB_SECONDS):
        chunk = run.chunk(run.merged)
        spent += chunk.seconds
        run = run.absorb(prepared.run_chunk(chunk))
        runs.append(run)
    return runs


def _merge(prepared: Prepared, step: Merge) -> Update:
    run, runs = step.run.reporting(prepared.fits), []
    for outcome in step.outcomes:
        if outcome.summary is None:
            return Update(step.run.merged, error=outcome.error)
        run = run.absorb(outcome.summary)
        runs.append(run)
        if run.stopped_by:
            break
    return Update(step.run.merged, _within_time_limit(prepared.request, runs, step.elapsed))


def _within_time_limit(request: PriceRequest, runs: Iterable[Run], elapsed: float) -> list[Run]:
    *earlier, last = runs
    limit = request.simulation.time_limit
    if limit is not None and elapsed >= limit and not last.stopped_by:
        last = last.stop("time_limit")
    return [*earlier, last]
