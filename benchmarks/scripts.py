"""Scripts: against the hand-written products that they restate, and against DAL's."""

import math
import tempfile
from typing import Any

import numpy as np

import pricing
from benchmarks import dal, timing
from benchmarks.scaling import in_fresh_process
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import PRICE
from tests.references import requests
from tests.references.requests import option
from tests.references.terms import script

MONTHS, QUARTERS = [month / 12 for month in range(1, 13)], [quarter / 4 for quarter in range(1, 13)]
VOLATILITIES, CORRELATION, RATE = [0.2, 0.25, 0.3], 0.5, 0.03
ASSETS = requests.multi_asset(VOLATILITIES, CORRELATION, RATE)
PHOENIX = script(
    (
        QUARTERS,
        "w = min(S1/100, S2/100, S3/100)\n"
        "if w >= 0.7 then pay 2*(1 + missed); missed = 0 else missed = missed + 1 end\n"
        "if w >= 1 then pay 100; stop end",
    ),
    ([3], "if w >= 0.6 then pay 100 else pay 100*w end"),
    missed=0,
)
RESTATED = {
    "Put": (option(), script(([1], "pay max(100 - S, 0)"))),
    "Monthly Asian": (
        option("call", kind="asian", average="arithmetic", fixings=MONTHS),
        script((MONTHS, "total = total + S"), ([1], "pay max(total/12 - 100, 0)"), total=0),
    ),
    "Monthly knock-out": (
        option("call", kind="barrier", barrier=90, barrier_type="down_out", monitoring=MONTHS),
        script((MONTHS, "if S <= 90 then stop end"), ([1], "pay max(S - 100, 0)")),
    ),
}
MODELS = {"lognormal": (requests.black_scholes(), 2**21), "local volatility": (requests.local_volatility(), 2**18)}
ERRORS, SEEDS = (0.02, 0.005), 8


def _compiling(model: Any, product: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return float(in_fresh_process(requests.request(model, product, paths=1), PRICER_CACHE_DIR=folder)["first"])


def _restated(scale: float) -> str:
    rows = []
    for model_name, (model, paths) in MODELS.items():
        for name, pair in RESTATED.items():
            runs = [timing.run(model, product, paths=int(scale * paths)) for product in pair]
            (built_in, built_in_error), (ours, error) = ((seconds / r.paths, r.std_error) for seconds, r in runs)
            cold = _compiling(model, pair[1])
            rows.append(
                [
                    f"{name}, {model_name}",
                    duration(ours),
                    f"{figure(ours / built_in)}×",
                    f"{figure(error / built_in_error)}×",
                    duration(cold),
                    verdict(ours <= 1.3 * built_in and cold < 3),
                ]
            )
    header = ["Script", "A path", "Against the built-in", "Its error against that", "First estimate", "1.3× and 3 s"]
    text = "if S > 100 then pay 1 + n; n = 0 else n = n + 1 end; if S > 150 then stop end"
    few, many = (
        _compiling(requests.black_scholes(), script(([day / count for day in range(1, count + 1)], text), n=0))
        for count in (4, 1000)
    )
    dates = f"A script's first estimate takes {duration(few)} on 4 dates, and {duration(many)} on 1,000."
    return f"{table(header, rows)}\n\n{dates}"


def _dal_phoenix() -> tuple[Any, Any]:
    text = (
        f"w = {dal.worst([100] * 3)} IF w >= 0.7 THEN note PAYS alive * 2 * (1 + missed) missed = 0 "
        "ELSE missed = missed + 1 END IF w >= 1 THEN note PAYS alive * 100 alive = 0 END"
    )
    texts = [f"alive = 1 missed = 0 {text}", *[text] * (len(QUARTERS) - 1)]
    texts[-1] += " IF w >= 0.6 THEN note PAYS alive * 100 ELSE note PAYS alive * 100 * w END"
    model = dal.dal.CorrelatedBSModelData_New(
        [dal.index(asset) for asset in range(3)],
        [100.0] * 3,
        [volatility / dal.SHRINK**0.5 for volatility in VOLATILITIES],
        [0.0] * 3,
        RATE / dal.SHRINK,
        dal.dal.DoubleMatrix_(ASSETS["correlation"]),
    )
    return dal.script(list(zip(QUARTERS, texts, strict=True))), model


def _race(scale: float) -> str:
    """DAL gives no error, so it is granted the paths that one of our Sobol sequences needs for the same."""
    batch = Estimator(pricing.parse_request(requests.request(ASSETS, PHOENIX)).problem()).batch(Tuning())
    sizes = 2 ** np.arange(12, 19 + round(math.log2(scale)))
    tallies = [batch.run("phoenix", 0, int(points), 256)[0] for points in sizes]
    slope, level = np.polyfit(np.log(sizes), np.log([each.replicates[PRICE].std(ddof=1) for each in tallies]), 1)
    truth, (product, model), rows = tallies[-1].means[PRICE], _dal_phoenix(), []
    for error in ERRORS:
        runs = [timing.run(ASSETS, PHOENIX, repeats=1, target_std_error=error, seed=seed) for seed in range(SEEDS)]
        ours, stated = np.mean([(seconds, result.std_error) for seconds, result in runs], axis=0)
        paths = math.ceil(math.exp((math.log(error) - level) / slope))
        theirs, price = min(dal.run(product, model, paths) for _ in range(3))
        rows.append(
            [
                f"To {error}",
                f"{duration(ours)} (standard error {stated:.2g}, {np.mean([r.paths for _, r in runs]):,.0f} paths)",
                f"{duration(theirs)} ({paths:,} paths, {abs(price - truth):.2g} off)",
                f"{figure(theirs / ours)}×",
                "5×",
                verdict(theirs >= 5 * ours),
            ]
        )
    return table(TARGET_COLUMNS, rows)


def measure(scale: float = 1.0) -> dict[str, str]:
    return {"restated": _restated(scale), "phoenix": _race(scale)}
