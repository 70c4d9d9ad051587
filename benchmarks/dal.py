"""DAL (dal-python), a C++ library of scripted products on Sobol points, on one core.

It takes whole days on an ACT/365 clock, so times are shrunk to years of 364 days, in which quarters are
whole, and rates and variances are raised to match. It gives no error and takes no seed.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.timing import timed
from pricing.market.volatility import VolatilityGrid, surface

os.environ["DAL_NUM_THREADS"] = "1"
import dal

SHRINK = 364 / 365
TODAY = dal.Date_(2026, 1, 5)
dal.EvaluationDate_Set(TODAY)


def index(asset: int) -> str:
    return f"EQ[S{asset + 1}]"


def worst(initial_levels: Sequence[float]) -> str:
    ratios = [f"FIX({index(asset)}) / {level}" for asset, level in enumerate(initial_levels)]
    return f"MIN({', '.join(ratios)})"


def script(events: Sequence[tuple[float, str]]) -> Any:
    return dal.Product_New([TODAY.AddDays(round(364 * time)) for time, _ in events], [text for _, text in events])


def autocallable(product: dict[str, Any]) -> Any:
    """One whose last observation is at maturity."""
    notional, events = product["notional"], []
    for count, time in enumerate(product["observations"], 1):
        text = (
            f"{'alive = 1 ' * (count == 1)}w = {worst(product['initial_levels'])} "
            f"IF w >= {product['autocall_level']} THEN note PAYS alive * {notional * (1 + count * product['coupon'])} "
            "alive = 0 END"
        )
        events.append((time, text))
    redeem = f"note PAYS alive * {notional}"
    last = f" IF w >= {product['protection_level']} THEN {redeem} ELSE {redeem} * w END"
    return script([*events[:-1], (events[-1][0], events[-1][1] + last)])


def _resampled(grid: dict[str, Any]) -> Any:
    """It has no spline in spot, so ours is sampled finely. Both are linear in time."""
    times, spots = np.array(grid["times"]), np.geomspace(grid["spots"][0] / 2, grid["spots"][-1] * 2, 800)
    pieced = surface(VolatilityGrid(**grid), 0.0, 0.0).on_pieces(times)
    values = [[pieced.at(time, np.log(spot), row) / SHRINK**0.5 for row, time in enumerate(times)] for spot in spots]
    return dal.LocalVolSurfaceData_New("surface", spots.tolist(), (times * SHRINK).tolist(), dal.DoubleMatrix_(values))


def local_volatilities(model: dict[str, Any], step: float) -> Any:
    """A multi_asset model of grids with a flat rate, in time steps of at most this many years."""
    factors = [f"W{asset}" for asset in range(len(model["assets"]))]
    parts = [
        dal.HybridLocalVolEquityData_New(
            factor,
            index(i),
            "USD",
            factor,
            asset["spot"],
            0.0,
            _resampled(asset["volatility"]),
            step * SHRINK * (1 + 1e-9),
        )
        for i, (factor, asset) in enumerate(zip(factors, model["assets"], strict=True))
    ]
    rate = dal.HybridDeterministicRateData_New("rate", "USD", model["rate"] / SHRINK)
    correlation = dal.HybridConstantCorrelationData_New("correlation", factors, dal.DoubleMatrix_(model["correlation"]))
    return dal.HybridModelData_New("model", "USD", [*parts, rate], correlation)


def run(product: Any, model: Any, paths: int) -> tuple[float, float]:
    """Its seconds and its price."""
    return timed(lambda: dal.MonteCarlo_Value(product, model, paths, use_bb=True, compiled=True)["PV"])
