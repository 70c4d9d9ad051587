"""Timing the library call on one core, warm. Parsing and the pilot are included."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pricing
from tests.references.requests import request

Outcome = TypeVar("Outcome")
SEEDS = 40


class Attempt(NamedTuple):
    seconds: float
    error: float
    note: str = ""


def timed(work: Callable[[], Outcome], repeats: int = 1) -> tuple[float, Outcome]:
    """The shortest of some runs, and what the last returned."""
    best = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = work()
        best = min(best, time.perf_counter() - started)
    return best, outcome


def run(model: Any, product: Any, greeks: Any = (), repeats: int = 3, **simulation: Any) -> tuple[float, Any]:
    """The seconds that a request takes once its kernel is compiled, and its result."""
    pricing.price(request(model, product, greeks, **{**simulation, "paths": 1, "target_std_error": None}), workers=1)
    return timed(lambda: pricing.price(request(model, product, greeks, **simulation), workers=1), repeats)


def seconds_per_path(model: Any, product: Any, greeks: Any = (), paths: int = 2**21, **simulation: Any) -> float:
    seconds, result = run(model, product, greeks, paths=paths, **simulation)
    return float(seconds / result.paths)


def to_error(model: Any, product: Any, truth: float, error: float, **simulation: Any) -> Attempt:
    """The mean time of a request for this standard error, and its RMSE against the truth, over seeds."""
    runs = [run(model, product, repeats=1, target_std_error=error, seed=seed, **simulation) for seed in range(SEEDS)]
    misses = np.array([result.price - truth for _, result in runs])
    return Attempt(float(np.mean([seconds for seconds, _ in runs])), float(np.sqrt(np.mean(misses**2))))
