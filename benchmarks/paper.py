"""Section 4 of the paper from our own runs: its two figures, and its comparison with Euler and Milstein."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pricing
from benchmarks import timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from pricing.methods.base import Column, Discretisation, Programs, Valuation
from pricing.methods.poisson import Poisson, dated_programs
from pricing.runs.estimator import Estimator
from pricing.runs.prepared import Prepared
from pricing.statistics.tally import PRICE
from tests.references import closed_forms, notes, requests

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PUT = requests.option("put", 80)
TRUTH = closed_forms.black_scholes(PUT, 0.5)
PATHS = 10**6
COLOURS = {"poisson": "#1f66b3", "euler": "#d1495b", "milstein": "#c98a00"}


def _run(**simulation: Any) -> tuple[float, Any]:
    return timing.run(requests.raw_lognormal(), PUT, **{"sampling": "pseudo", "paths": PATHS, **simulation})


def _axes(x_label: str, title: str) -> Any:
    axes = Figure(figsize=(8, 4.2), dpi=110, layout="constrained").subplots()
    axes.axhline(TRUTH, color="black", linewidth=1, linestyle="--", label=f"True price, {TRUTH:.4f}")
    axes.set(xscale="log", xlabel=x_label, ylabel="Price", title=title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    return axes


def _draw_convergence() -> None:
    axes = _axes("Paths (pseudo-random)", "The paper's put: estimates with their 95% intervals")
    for label, simulation in (
        ("Euler, 4 steps", {"method": "euler", "steps": 4}),
        ("Paulot's scheme, intensity 3", {"method": "poisson", "intensity": 3}),
    ):
        results = [_run(repeats=1, paths=int(n), **simulation)[1] for n in np.geomspace(2**10, 2**24, 43)]
        paths, colour = [result.paths for result in results], COLOURS[str(simulation["method"])]
        bounds = np.array([(r.confidence_interval.lower, r.confidence_interval.upper) for r in results])
        axes.fill_between(paths, *bounds.T, color=colour, alpha=0.2, linewidth=0)
        axes.plot(paths, [result.price for result in results], color=colour, label=label)
    axes.legend(frameon=False, loc="lower right")
    axes.margins(x=0)
    axes.figure.savefig(IMAGES / "convergence.png")


def _draw_price_against_time() -> None:
    axes = _axes("Seconds for a million paths, one core", "The paper's put: estimates with their 99% intervals")
    steps = [1, 2, 3, 5, 10, 20, 50, 100, 200, 300]
    for method, setting, values, label in (
        ("euler", "steps", steps, "Euler, 1 to 300 steps"),
        ("milstein", "steps", steps, "Milstein, 1 to 300 steps"),
        (
            "poisson",
            "intensity",
            [0.01, 0.03, 0.1, 0.3, 1, 2, 3, 5, 10, 18, 29],
            "Paulot's scheme, intensity 0.01 to 29",
        ),
    ):
        runs = [_run(method=method, confidence=0.99, seed=seed, **{setting: v}) for seed, v in enumerate(values)]
        prices = np.array([result.price for _, result in runs])
        reach = [result.confidence_interval.upper - result.price for _, result in runs]
        style = {"color": COLOURS[method], "marker": "o", "markersize": 3, "linewidth": 1, "capsize": 2}
        axes.errorbar(
            [s for s, _ in runs], prices, reach, label=label, ls="" if setting == "intensity" else ":", **style
        )
    axes.set_ylim(TRUTH - 0.8, TRUTH + 1.7)
    axes.legend(frameon=False)
    axes.figure.savefig(IMAGES / "price_against_time.png")


def _comparison(method: str, target: int) -> list[str]:
    """The steps that bring the bias, which falls as 1/steps, down to the standard error of a million paths."""
    coefficient = 64 * (_run(repeats=1, method=method, steps=64, sampling="sobol", paths=2**22)[1].price - TRUTH)
    noise = np.mean([_run(repeats=1, method=method, steps=64, seed=seed)[1].std_error for seed in range(16)])
    steps = round(abs(coefficient) / noise)
    (ours, result), (theirs, _) = _run(intensity=1, repeats=7), _run(method=method, steps=steps)
    return [
        f"A million paths at intensity 1, against {method.title()} "
        f"with its bias of {coefficient:+.2f}/steps held to {noise:.3f}",
        f"{duration(ours)} ({duration(ours / result.paths)} a path)",
        f"{duration(theirs)} ({steps} steps, {duration(theirs / result.paths / steps)} each)",
        f"{figure(theirs / ours)}×",
        f"{target}×",
        verdict(theirs / ours >= target),
    ]


class _AlwaysDated(Poisson):
    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        return dated_programs(valuation, greeks, discretisation)


def _scheme_row(name: str, model: Any, product: Any) -> list[str]:
    prepared = Prepared(pricing.parse_request(requests.request(model, product, method="poisson", paths=2**18)))
    problem, tuning = prepared.request.problem(), prepared.start().plan.tuning
    paper = Estimator(problem).batch(tuning)
    price = float(paper.run("price", 0, 256, 256)[0].means[PRICE])
    dated = Estimator(replace(problem, method=_AlwaysDated("poisson", True))).batch(tuning.but(baseline=price))
    costs = []
    for batch in (paper, dated):
        runs = [timing.timed(partial(batch.run, f"scheme {seed}", 0, 1024, 256)) for seed in range(8)]
        costs.append(min(seconds for seconds, _ in runs) * np.mean([t.replicates[PRICE].var() for _, (t, _) in runs]))
    return [name, figure(tuning.intensity or 0), f"{figure(costs[1] / costs[0])}×"]


def _schemes() -> str:
    basket = requests.option(kind="basket", weights=[1 / 3] * 3)
    rows = [
        _scheme_row("The paper's put", requests.raw_lognormal(), PUT),
        _scheme_row("Smile, put", requests.local_volatility(), requests.option()),
        _scheme_row("Smile, digital", requests.local_volatility(), requests.option(kind="digital")),
        _scheme_row("Three SSVI surfaces, basket put", notes.SSVI_ASSETS, basket),
        _scheme_row(
            "Hull-White hybrid, put", requests.black_scholes(rate=requests.hull_white()), requests.option(maturity=5)
        ),
    ]
    return table(["Case", "Intensity", "The dated scheme's, over the paper's"], rows)


def measure() -> dict[str, str]:
    _draw_convergence()
    _draw_price_against_time()
    comparisons = [_comparison("euler", 43), _comparison("milstein", 10)]
    return {"paper": table(TARGET_COLUMNS, comparisons), "schemes": _schemes()}
