"""The worst-of note on three local volatility assets: time to a total error, of bias and noise together.

Ours is the whole library call. Each rival is given, for nothing, the steps and paths that hindsight shows are
the cheapest to meet the error.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pricing
from benchmarks import dal, timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from pricing.methods.problem import Problem
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import PRICE, REPLICATES
from tests.pricing.unweighted import unweighted
from tests.references import requests
from tests.references.notes import SSVI_ASSETS, WORST_OF_THREE
from tests.references.notes import WORST_OF_THREE_PRICE as TRUTH

ERRORS = {0.02: 8, 0.005: 1}
"""With the seeds to average ours over."""


class Rival(NamedTuple):
    bias: Callable[[float], float]
    """By steps."""
    paths: Callable[[float], float]
    """For a standard error."""
    seconds: Callable[[float], float]
    """For a path of so many steps."""

    def cheapest(self, error: float) -> tuple[float, int, int]:
        """Its seconds, steps and paths."""
        counts = [steps for steps in range(12, 20_000, 12) if abs(self.bias(steps)) < error]
        paths = [self.paths(math.sqrt(error**2 - self.bias(steps) ** 2)) for steps in counts]
        return min((n * self.seconds(steps), steps, math.ceil(n)) for steps, n in zip(counts, paths, strict=True))


def _problem(**simulation: Any) -> Problem:
    return pricing.parse_request(requests.request(SSVI_ASSETS, WORST_OF_THREE, **simulation)).problem()


def _replicates(problem: Problem, points: int, tuning: Tuning, repeats: int = 1) -> tuple[float, np.ndarray]:
    """The seconds of a path, and each replicate's miss."""
    batch = Estimator(problem).batch(tuning)
    seconds, (tally, _) = timing.timed(lambda: batch.run("note", 0, points, min(points, 256)), repeats)
    return seconds / tally.paths, tally.replicates[PRICE] - TRUTH


def _noise_law() -> Callable[[float], float]:
    """The points of one Sobol sequence for a standard error. It is the payoff's, whatever makes the paths."""
    problem, sizes = _problem(method="euler", steps=12), 2 ** np.arange(10, 17)
    noises = [_replicates(problem, int(points), Tuning())[1].std(ddof=1) for points in sizes]
    slope, level = np.polyfit(np.log(sizes), np.log(noises), 1)
    return lambda error: math.exp((math.log(error) - level) / slope)


def _rivals() -> tuple[Rival, Rival, Rival]:
    one_sequence = _noise_law()

    def replicated(error: float) -> float:
        return REPLICATES * one_sequence(error * REPLICATES**0.5)

    # Both step in log spot, so they have the same bias, which falls as 1/steps.
    coefficient = 96 * _replicates(_problem(method="euler", steps=96), 2**15, Tuning())[1].mean()
    euler_step = _replicates(_problem(method="euler", steps=1200), 64, Tuning(), repeats=3)[0] / 1200
    model, product = dal.local_volatilities(SSVI_ASSETS, 3 / 1200), dal.autocallable(WORST_OF_THREE)
    dal_step = (dal.run(product, model, 6144)[0] - dal.run(product, model, 2048)[0]) / 4096 / 1200
    return (
        Rival(lambda steps: coefficient / steps, one_sequence, lambda steps: steps * dal_step),
        Rival(lambda steps: coefficient / steps, replicated, lambda steps: steps * euler_step),
        _weights_off(replicated),
    )


def _weights_off(paths: Callable[[float], float]) -> Rival:
    """Our own move and pooling on even steps. Its bias is measured at three step counts, and falls as 1/steps²
    beyond them."""
    counts, problem = np.array([24, 48, 96]), unweighted(_problem())
    runs = [_replicates(problem, 2**16, Tuning(intensity=steps / 3)) for steps in counts]
    seconds, biases = np.array([(each, abs(misses.mean())) for each, misses in runs]).T
    line, envelope = np.polyfit(counts, seconds, 1), np.maximum.accumulate(biases[::-1])[::-1]

    def bias(steps: float) -> float:
        within = np.exp(np.interp(np.log(steps), np.log(counts), np.log(envelope), left=np.inf))
        return float(within * min(counts[-1] / steps, 1) ** 2)

    return Rival(bias, paths, lambda steps: float(np.polyval(line, steps)))


def _race() -> str:
    rows, names = [], ("DAL", "our Euler", "the same move with its weights off")
    rivals = _rivals()
    for (error, seeds), targets in zip(ERRORS.items(), ((100, 25, 1), (None, 100, 1)), strict=True):
        runs = [
            timing.run(SSVI_ASSETS, WORST_OF_THREE, repeats=1, target_std_error=error, seed=s) for s in range(seeds)
        ]
        ours = float(np.mean([seconds for seconds, _ in runs]))
        rmse = np.sqrt(np.mean([(result.price - TRUTH) ** 2 for _, result in runs]))
        stated = np.mean([result.std_error for _, result in runs])
        for name, rival, target in zip(names, rivals, targets, strict=True):
            seconds, steps, paths = rival.cheapest(error)
            rows.append(
                [
                    f"To {error}, against {name}",
                    f"{duration(ours)} (standard error {stated:.2g}, RMSE {rmse:.2g}, seeds: {seeds})",
                    f"{duration(seconds)} ({steps:,} steps × {paths:,} paths)",
                    f"{figure(seconds / ours)}×",
                    f"{target}×" if target else "none",
                    verdict(seconds / ours >= target) if target else "–",
                ]
            )
    return table(TARGET_COLUMNS, rows)


def measure() -> dict[str, str]:
    return {"note": _race()}
