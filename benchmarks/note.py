"""The worst-of note on three local volatility assets: time to a total error, of bias and noise together.

Ours is the whole library call. Each rival is given, for nothing, the steps and paths that hindsight shows are
the cheapest to meet the error.
"""

import math
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pricing
from benchmarks import dal, timing
from benchmarks.scaling import in_fresh_process
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from pricing.methods.problem import Problem
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import PRICE, REPLICATES
from tests.pricing.unweighted import unweighted
from tests.references import requests
from tests.references.notes import SSVI_ASSETS, WORST_OF_THREE
from tests.references.notes import WORST_OF_THREE_PRICE as TRUTH

ERRORS = {0.02: 16, 0.005: 3}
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
    problem, sizes = _problem(method="euler", steps=12), 2 ** np.arange(10, 18)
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
    runs = [_replicates(problem, 2**17, Tuning(intensity=steps / 3)) for steps in counts]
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
            how = "from its cost a step"
            if name == "DAL" and target:
                seconds, price = dal.run(
                    dal.autocallable(WORST_OF_THREE), dal.local_volatilities(SSVI_ASSETS, 3 / steps), paths
                )
                how = f"run, and {abs(price - TRUTH):.3f} off"
            rows.append(
                [
                    f"To {error}, against {name}",
                    f"{duration(ours)} (standard error {stated:.2g}, RMSE {rmse:.2g} over {seeds} seeds)",
                    f"{duration(seconds)} ({steps:,} steps × {paths:,} paths; {how})",
                    f"{figure(seconds / ours)}×",
                    f"{target}×" if target else "none",
                    verdict(seconds / ours >= target) if target else "–",
                ]
            )
    return table(TARGET_COLUMNS, rows)


def _growth() -> str:
    """A monthly Asian on the first asset makes every path run to its end."""
    rows, costs = [], {}
    asian = requests.option(kind="asian", average="arithmetic", fixings=[month / 12 for month in range(1, 13)], asset=1)
    for count in (3, 8, 16):
        model = {**requests.multi_asset([0.2] * count, 0.5), "assets": (SSVI_ASSETS["assets"] * count)[:count]}
        with tempfile.TemporaryDirectory() as folder:
            cold = in_fresh_process(requests.request(model, asian, paths=1, intensity=96), PRICER_CACHE_DIR=folder)[
                "first"
            ]
        batch = Estimator(pricing.parse_request(requests.request(model, asian)).problem()).batch(Tuning(intensity=96))
        costs[count] = timing.timed(lambda batch=batch: batch.run("note", 0, 64, 64), 3)[0] / (64 * REPLICATES * 104)
        met = verdict(costs[count] <= 12 * costs[3] and cold <= 10) if count == 16 else "–"
        rows.append([count, duration(costs[count]), f"{figure(costs[count] / costs[3])}×", duration(cold), met])
    sizes = (2**19, 10 * 2**19)
    small, large = (
        in_fresh_process(requests.request(SSVI_ASSETS, WORST_OF_THREE, paths=n))["megabytes"] for n in sizes
    )
    header = ["Assets", "A step", "Against 3 assets", "First estimate, compiling included", "Within 12× and 10 s"]
    memory = f"The note peaks at {small:.0f} MB for {sizes[0]:,} paths, and at {large:.0f} MB for ten times as many."
    return f"{table(header, rows)}\n\n{memory}"


def measure() -> dict[str, str]:
    return {"note": _race(), "growth": _growth()}
