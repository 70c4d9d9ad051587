"""How a step of the dated scheme grows with the assets, and its memory with the paths."""

import tempfile

import pricing
from benchmarks import timing
from benchmarks.scaling import in_fresh_process
from benchmarks.tables import duration, figure, table, verdict
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import REPLICATES
from tests.references import requests
from tests.references.notes import SSVI_ASSETS, WORST_OF_THREE


def _growth() -> str:
    """A monthly Asian on the first asset makes every path run to its end."""
    rows, costs = [], {}
    asian = requests.option(kind="asian", average="arithmetic", fixings=[month / 12 for month in range(1, 13)], asset=1)
    for count in (3, 16):
        model = {**requests.multi_asset([0.2] * count, 0.5), "assets": (SSVI_ASSETS["assets"] * count)[:count]}
        with tempfile.TemporaryDirectory() as folder:
            cold = in_fresh_process(requests.request(model, asian, paths=1, intensity=96), PRICER_CACHE_DIR=folder)[
                "first"
            ]
        batch = Estimator(pricing.parse_request(requests.request(model, asian)).problem()).batch(Tuning(intensity=96))
        costs[count] = timing.timed(lambda batch=batch: batch.run("growth", 0, 16, 16), 3)[0] / (16 * REPLICATES * 104)
        met = verdict(costs[count] <= 12 * costs[3] and cold <= 10) if count == 16 else "–"
        rows.append([count, duration(costs[count]), f"{figure(costs[count] / costs[3])}×", duration(cold), met])
    sizes = (2**17, 10 * 2**17)
    small, large = (
        in_fresh_process(requests.request(SSVI_ASSETS, WORST_OF_THREE, paths=n))["megabytes"] for n in sizes
    )
    header = ["Assets", "A step", "Against 3 assets", "First estimate, compiling included", "Within 12× and 10 s"]
    memory = f"The note peaks at {small:.0f} MB for {sizes[0]:,} paths, and at {large:.0f} MB for ten times as many."
    return f"{table(header, rows)}\n\n{memory}"


def measure() -> dict[str, str]:
    return {"growth": _growth()}
