"""How cost grows with dimension, paths and Greeks, and what compiling adds."""

import json
import os
import subprocess
import sys
import tempfile
from typing import Any

from benchmarks import timing
from benchmarks.tables import duration, figure, table, verdict
from tests.references import requests
from tests.references.manufactured import manufacture

_FRESH_PROCESS = """
import json, logging, resource, sys, time
started = time.perf_counter()
from pricing import engine, estimates
engine.warm_up()
booted = time.perf_counter()
compiles = []
logger = logging.getLogger("pricing.kernels.compiler")
logger.setLevel("INFO")
logger.addFilter(compiles.append)
runs = estimates(sys.stdin.read(), workers=1)
next(runs)
first = time.perf_counter()
for _ in runs:
    pass
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps({"boot": booted - started, "first": first - booted, "all": time.perf_counter() - booted,
                  "compiles": len(compiles), "megabytes": peak}))
"""


def in_fresh_process(request: Any, **folders: str) -> Any:
    # The shell forks, so that the child's peak memory does not start from this process's.
    command = ["sh", "-c", '"$@"; true', "sh", sys.executable, "-c", _FRESH_PROCESS]
    done = subprocess.run(
        command, input=json.dumps(request), env=os.environ | folders, stdout=subprocess.PIPE, text=True
    )
    return json.loads(done.stdout)


def _dimensions() -> str:
    rows = []
    for method, volatility, counts in (
        ("poisson", requests.SMILE, (1, 2, 3, 4, 8, 16)),
        ("exact", 0.3, (1, 2, 5, 10, 20, 50)),
    ):
        settings = {"intensity": 8, "paths": 2**18} if method == "poisson" else {}
        costs = [
            timing.seconds_per_path(
                requests.multi_asset([volatility] * n, 0.4),
                requests.option(kind="basket", weights=[1 / n] * n),
                **settings,
            )
            for n in counts
        ]
        rows += [
            [f"`{method}`", n, duration(c), f"{figure(c / costs[0])}×"] for n, c in zip(counts, costs, strict=True)
        ]
    return table(["Method", "Assets", "A path", "Against one asset"], rows)


def _paths() -> str:
    put = requests.option("put", 80)
    sizes = [10**7, 10**8]
    batch = [requests.request(requests.raw_lognormal(), put, paths=paths, intensity=8) for paths in [1, *sizes]]
    _, *runs = map(in_fresh_process, batch)
    rows = [[f"{n:,}", duration(r["all"]), f"{r['megabytes']:.0f} MB"] for n, r in zip(sizes, runs, strict=True)]
    ratios = [f"{runs[1][key] / runs[0][key]:.2f}×" for key in ("all", "megabytes")]
    return table(["Paths", "Time", "Peak memory"], [*rows, ["Ratio", *ratios]])


def _greeks() -> str:
    rows = []
    for name, model, settings in (
        ("The paper's model", requests.raw_lognormal(), {"intensity": 8}),
        ("Smile local volatility", requests.local_volatility(), {"intensity": 8}),
        ("Black-Scholes", requests.black_scholes(), {"paths": 2**25}),
        ("CEV", requests.cev(), {"paths": 2**23}),
    ):
        alone, both = (
            timing.seconds_per_path(model, requests.option(), g, **settings) for g in ([], ["delta", "gamma"])
        )
        rows.append([name, duration(alone), duration(both), f"{both / alone:.2f}×", verdict(both <= 2 * alone)])
    return table(["Model", "Price, a path", "With delta and gamma", "Ratio", "At most 2×"], rows)


def _compiling() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for factors in (1, 2, 3, 6):
            case = manufacture(factors, seed=1)
            request = requests.request(case.model, case.product, paths=2**14)
            cold, warm = (in_fresh_process(request, PRICER_CACHE_DIR=folder, NUMBA_CACHE_DIR=folder) for _ in range(2))
            if not rows:
                usual, first = duration(warm["boot"]), duration(cold["boot"])
                boots = f"Loading the engine takes {usual}, and {first} the first time ever."
            met = verdict(cold["first"] <= 10) if factors <= 3 else "no target"
            rows.append([factors, duration(cold["first"]), met, duration(warm["first"]), warm["compiles"]])
    header = ["Factors", "First estimate, new model", "Within 10 s", "In a later process", "Compiles then"]
    return f"{table(header, rows)}\n\n{boots}"


def measure() -> dict[str, str]:
    return {"dimensions": _dimensions(), "paths": _paths(), "greeks": _greeks(), "compiling": _compiling()}
