"""Risk on the worst-of note: what all of it costs beside the price, and how soon it reaches a hedger's accuracy.

Ours is the whole library call. The rival is given, for nothing, the bump, steps and paths that hindsight shows are the
cheapest, for its deltas and its vegas apart.
"""

import tracemalloc
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import pricing
from benchmarks import timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from pricing.greeks import GREEKS
from pricing.kernels.batch import Batch, Call, Term
from pricing.market.parameters import Key
from pricing.market.piecewise import Reals
from pricing.methods.base import PAYOFF_COLUMN
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import REPLICATES, Tally
from tests.references import requests, risks
from tests.references.notes import SSVI_ASSETS, WORST_OF_THREE

FIRST_ORDER = ["delta", "vega", "rho", "dividend_rho", "correlation", "bucketed_vega", "bucketed_rho"]
PATHS, ASSETS = 2**19, 3
TARGETS = {"delta": 0.01, "vega": 0.02}
_BUMPS = {"delta": 4.0, "vega": 0.03}
"""Wide enough for their bias to be measured."""
_STEPS, _POINTS = 24, (2**9, 2**13)


def _seconds(greeks: list[str]) -> float:
    return timing.run(SSVI_ASSETS, WORST_OF_THREE, greeks, repeats=2, paths=PATHS)[0]


def _peak_bytes(paths: int) -> int:
    tracemalloc.start()
    pricing.price(requests.request(SSVI_ASSETS, WORST_OF_THREE, FIRST_ORDER, paths=paths), workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _costs() -> list[list[str]]:
    price, rows = _seconds([]), []
    for name, greeks, target in (
        ("All first-order risks, with 1,404 grid values", FIRST_ORDER, 4),
        ("Delta, vega and rho", ["delta", "vega", "rho"], None),
        ("Delta, rho and dividend rho", ["delta", "rho", "dividend_rho"], None),
        ("Delta, gamma and theta", ["delta", "gamma", "theta"], None),
    ):
        seconds = _seconds(greeks)
        judged = [f"at most {target}×", verdict(seconds / price <= target)] if target else ["none", "–"]
        rows.append([name, duration(seconds), f"{duration(price)}, the price", f"{figure(seconds / price)}×", *judged])
    few, many = _peak_bytes(PATHS // 16), _peak_bytes(PATHS)
    sizes = f"{many / 2**20:.0f} MB", f"{few / 2**20:.0f} MB, on 1/16 of the paths", f"{figure(many / few)}×"
    return [*rows, ["Memory allocated for all of them", *sizes, "no growth", verdict(many < 1.1 * few)]]


def _differences(name: str, bumps: list[float], steps: int, points: int) -> tuple[float, Tally]:
    """Euler's plain central differences, by bump and asset, and the seconds of one bumped path."""
    request = requests.request(SSVI_ASSETS, WORST_OF_THREE, method="euler", steps=steps)
    estimator, calls = Estimator(pricing.parse_request(request).problem()), []
    for (quantity, (bump, asset)), sign in product(enumerate(product(bumps, range(ASSETS))), (1, -1)):
        ((program, columns),) = estimator.programs(
            ((Key(GREEKS[name].order[0], asset), sign * bump),), (), 0.0, Tuning()
        )
        calls.append(Call(program, len(columns), [Term(columns.index(PAYOFF_COLUMN), quantity, sign / (2 * bump))]))
    batch = Batch(calls, [0.0] * (len(calls) // 2), use_sobol=True, stretched=0)
    seconds, (tally, _) = timing.timed(lambda: batch.run("risk", 0, points, min(points, 256)))
    return seconds / tally.paths / len(calls), tally


@dataclass(frozen=True)
class _Bumping:
    """By asset. The steps' bias falls as 1/steps, a bump's grows as its square, and its noise as a measured power."""

    truths: Reals
    step_bias: Reals
    bump_bias: Reals
    noise: Reals
    by_bump: float
    by_points: float

    @classmethod
    def measured(cls, name: str, truths: Reals) -> "_Bumping":
        bumps = [_BUMPS[name], 2 * _BUMPS[name]]
        few, many = (_differences(name, bumps, _STEPS, points)[1] for points in _POINTS)
        noisy, noises = (tally.replicates.std(axis=1, ddof=1).reshape(2, -1) / REPLICATES**0.5 for tally in (few, many))
        narrow, wide = many.means.reshape(2, -1)
        bump_bias = (wide - narrow) / 3
        powers = np.log2(noises[1] / noises[0]).mean(), np.log(noises / noisy).mean() / np.log(_POINTS[1] / _POINTS[0])
        return cls(truths, _STEPS * (narrow - bump_bias - truths), bump_bias, noises[0], *map(float, powers))

    def cheapest(self, relative: float) -> tuple[float, int, float]:
        """Its bumped steps in all, its steps and its paths. Each asset chooses apart, and no bias cancels another."""
        steps, bumps = np.arange(12, 20_000, 12)[:, None, None], np.geomspace(0.02, 2, 100)[:, None]
        room = (relative * self.truths) ** 2 - (abs(self.step_bias) / steps + abs(self.bump_bias) * bumps**2) ** 2
        shrinking = np.sqrt(np.maximum(room, 1e-30)) / (self.noise * bumps**self.by_bump)
        paths = REPLICATES * _POINTS[1] * shrinking ** (1 / self.by_points)
        work = (2 * steps * paths).reshape(-1, ASSETS)
        row, column = np.unravel_index(work.argmin(axis=0)[dearest := work.min(axis=0).argmax()], paths.shape[:2])
        return float(work.min(axis=0).sum()), int(steps[row, 0, 0]), float(paths[row, column, dearest])


def _race() -> list[str]:
    targets: dict[str, Any] = {name: {"relative": share} for name, share in TARGETS.items()}
    timing.run(SSVI_ASSETS, WORST_OF_THREE, TARGETS, repeats=1, paths=1)
    asked = [requests.request(SSVI_ASSETS, WORST_OF_THREE, TARGETS, greek_targets=targets, seed=s) for s in range(3)]
    runs = [timing.timed(lambda each=each: pricing.price(each, workers=1)) for each in asked]  # type: ignore[misc]
    ours, paths = float(np.mean([seconds for seconds, _ in runs])), np.mean([result.paths for _, result in runs])
    step = min(_differences("delta", [1.0], 1200, 16)[0] for _ in range(2)) / 1200
    seconds, notes = 0.0, []
    for name, share in TARGETS.items():
        truths = np.mean([result.greeks[name].value for _, result in runs], axis=0)
        work, steps, count = _Bumping.measured(name, truths).cheapest(share)
        seconds += work * step
        notes.append(f"{name}: {steps:,} steps × {figure(count)} paths")
    return [
        "Each delta to 1% and each vega to 2%, against bumps on our Euler",
        f"{duration(ours)} ({figure(paths)} paths)",
        f"{duration(seconds)} ({'; '.join(notes)})",
        f"{figure(seconds / ours)}× sooner",
        "10×",
        verdict(seconds / ours >= 10),
    ]


def _conditioning() -> str:
    """The pilot would not choose the rows that lose, so each side is run as a batch."""
    flat, daily = requests.black_scholes(), risks.MONTHLY_KNOCK_OUT | {"monitoring": {"every": "1D"}}
    rows = []
    for name, model, terms, points in (
        ("Up-and-out call, monthly", flat, risks.MONTHLY_KNOCK_OUT, 2**14),
        ("Up-and-out call, daily", flat, daily, 2**11),
        ("Quarterly note, one asset", flat, WORST_OF_THREE | {"initial_levels": [100]}, 2**14),
        ("Quarterly note, worst of three", requests.multi_asset([0.2, 0.25, 0.3], 0.65), WORST_OF_THREE, 2**14),
    ):
        estimator, costs = Estimator(pricing.parse_request(requests.request(model, terms)).problem()), []
        for conditioned in (True, False):
            batch = estimator.batch(Tuning(conditioned=conditioned))
            seconds, (tally, _) = timing.timed(lambda b=batch, n=points: b.run("risk", 0, n, 256), 2)  # type: ignore[misc]
            costs.append((tally.replicates[0].var(), seconds))
        variance, seconds = np.divide(*costs)
        rows.append([name, f"{points * REPLICATES:,}", *(f"{x:.2g}×" for x in (variance, seconds, variance * seconds))])
    return table(["Price of", "Paths", "Variance", "Time", "Variance × time"], rows)


def measure() -> dict[str, str]:
    return {"risk": table(TARGET_COLUMNS, [*_costs(), _race()]), "survival": _conditioning()}
