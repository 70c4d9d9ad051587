"""How a step of the dated scheme grows with the assets, and its memory with the paths."""

import tempfile
from functools import partial
from statistics import median
from typing import Any

import pricing
from benchmarks import timing
from benchmarks.scaling import in_fresh_process
from benchmarks.tables import duration, figure, table, verdict
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import REPLICATES
from tests.references import requests
from tests.references.notes import SSVI_ASSETS, WORST_OF_THREE

_ROUNDS, _POINTS, _INTENSITY = 15, 16, 96
_STEPS = _INTENSITY + 8
"""On average: with the nodes that the 12 dates add."""


def _request(assets: int, **simulation: int) -> dict[str, Any]:
    """A monthly Asian on the first asset makes every path run to its end."""
    asian = requests.option(kind="asian", average="arithmetic", fixings=[month / 12 for month in range(1, 13)], asset=1)
    model = {**requests.multi_asset([0.2] * assets, 0.5), "assets": (SSVI_ASSETS["assets"] * assets)[:assets]}
    return requests.request(model, asian, **simulation)


def _steps() -> str:
    """The two sizes take turns, so that a change in the machine's speed meets both."""
    batches = {
        assets: Estimator(pricing.parse_request(_request(assets)).problem()).batch(Tuning(intensity=_INTENSITY))
        for assets in (3, 16)
    }
    rounds = [
        {
            assets: timing.timed(partial(batch.run, "growth", 0, _POINTS, _POINTS))[0]
            for assets, batch in batches.items()
        }
        for _ in range(_ROUNDS)
    ]
    rows = []
    for assets in batches:
        with tempfile.TemporaryDirectory() as folder:
            cold = in_fresh_process(_request(assets, paths=1, intensity=_INTENSITY), PRICER_CACHE_DIR=folder)["first"]
        step = median(each[assets] for each in rounds) / (_POINTS * REPLICATES * _STEPS)
        ratio = median(each[assets] / each[3] for each in rounds)
        met = verdict(ratio <= 12 and cold <= 10) if assets == 16 else "–"
        rows.append([assets, duration(step), f"{figure(ratio)}×", duration(cold), met])
    return table(
        ["Assets", "A step", "Against 3 assets", "First estimate, compiling included", "Within 12× and 10 s"], rows
    )


def _memory() -> str:
    """The first run only compiles."""
    sizes = (2**17, 2**17, 10 * 2**17)
    _, small, large = (in_fresh_process(requests.request(SSVI_ASSETS, WORST_OF_THREE, paths=n)) for n in sizes)
    return (
        f"The note peaks at {small['megabytes']:.0f} MB for {sizes[0]:,} paths, and at {large['megabytes']:.0f} MB "
        "for ten times as many."
    )


def measure() -> dict[str, str]:
    return {"growth": f"{_steps()}\n\n{_memory()}"}
