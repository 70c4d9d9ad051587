"""What a book costs against one product, how that grows with its lines, and whether each line's interval holds."""

from typing import Any

import numpy as np

import pricing
from benchmarks import timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from tests.references import closed_forms
from tests.references.requests import black_scholes, book, local_volatility, option, request

_PATHS = 2**22
_SEEDS = 300


def _strikes(count: int) -> list[dict[str, Any]]:
    """Out of the money, from 50 to 150."""
    return [option("put" if strike < 100 else "call", strike) for strike in 50 + 100 * np.arange(count) / count]


def _timed(body: dict[str, Any]) -> tuple[float, pricing.Result]:
    return timing.timed(lambda: pricing.price(body, workers=1), repeats=3)


def _speed() -> str:
    model, rows = local_volatility(), []
    for paths in (_PATHS, _PATHS // 16):
        one, alone = _timed(request(model, option("call"), paths=paths))
        many, result = _timed(book(model, _strikes(200), paths=paths))
        assert result.products
        errors = figure(result.products[100].std_error / alone.std_error)
        work = f"200 strikes against one, {paths:,} paths; that strike's error is {errors}× its error alone"
        rows.append(
            [work, duration(many), duration(one), f"{figure(many / one)}×", "at most 5×", verdict(many <= 5 * one)]
        )
    few, most = (_timed(book(model, _strikes(count), paths=_PATHS // 4))[0] for count in (100, 1000))
    work = f"1,000 strikes against 100, {_PATHS // 4:,} paths"
    rows.append(
        [work, duration(most), duration(few), f"{figure(most / few)}×", "at most 10×", verdict(most <= 10 * few)]
    )
    return table(TARGET_COLUMNS, rows)


def _coverage() -> str:
    lines = {
        "Call at 100, 1 year": option("call"),
        "Put at 90, 3 months": option("put", 90, 0.25),
        "Put at 55, 1 year": option("put", 55),
        "Digital call at 110, 6 months": option("call", 110, 0.5, "digital", cash=1),
    }
    products, quantities = list(lines.values()), [1, -3, 10, 5]
    truths = [closed_forms.black_scholes(product) for product in products]
    truths.append(np.dot(quantities, truths))
    columns = []
    for model in (black_scholes(), local_volatility("0.2 + 0*S", rate=0.05)):
        held = []
        for seed in range(_SEEDS):
            result = pricing.price(book(model, products, quantities, paths=2**15, seed=seed), workers=1)
            intervals = [line.confidence_interval for line in result.products or ()] + [result.confidence_interval]
            held.append([each.lower <= truth <= each.upper for each, truth in zip(intervals, truths, strict=True)])
        columns.append([f"{share:.1%}" for share in np.mean(held, axis=0)])
    return table(["Line", "`exact`", "`poisson`"], zip([*lines, "The total"], *columns, strict=True))


def measure() -> dict[str, str]:
    return {"books": _speed(), "book-coverage": _coverage()}
