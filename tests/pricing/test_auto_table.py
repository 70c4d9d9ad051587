"""The manual's table of the method that `auto` runs, cell by cell."""

import re
from pathlib import Path

import pricing
from tests.references import requests
from tests.references.notes import WORST_OF_THREE
from tests.references.requests import SMILE, black_scholes, hull_white, local_volatility, multi_asset, option, sabr

SINGULAR = {**requests.raw_lognormal(), "state": {"S": 100, "A": 0}, "drift": {"S": 0, "A": "S"}}
MODELS = {
    "Lognormal, on one asset or several": [black_scholes(), multi_asset([0.2, 0.3], 0.5)],
    "Lognormal, with a Hull-White rate": [black_scholes(rate=hull_white())],
    "Local volatility, on up to 32 assets": [local_volatility(), multi_asset([SMILE, 0.3], 0.5)],
    "Local volatility, with a Hull-White rate": [local_volatility(rate=hull_white())],
    "Local volatility, with a singular correlation or more assets": [
        multi_asset([SMILE] * 2, 1),
        multi_asset([SMILE] * 33, 0.5),
    ],
    "`cev`": [requests.cev()],
    "`heston`": [requests.heston()],
    "`sabr`, β 0 or 1": [sabr(0.3, 0), sabr(0.3, 1)],
    "`sabr`, 0 < β < 1": [sabr(0.3, 0.5)],
    "`custom`": [requests.raw_lognormal()],
    "`custom`, with a diffusion that is singular at the start": [{**SINGULAR, "diffusion": [["0.2*S"], [0]]}],
}
TOUCH = {"type": "touch", "touch_type": "one_touch", "lower_barrier": 80, "monitoring": "continuous", "maturity": 1}
PRODUCTS = [
    [option(), option(kind="asian", average="arithmetic", fixings=[0.5, 1]), option(exercise=[0.5])],
    [TOUCH, option(kind="barrier", barrier_type="down_out", barrier=80, monitoring="continuous")],
    [{**TOUCH, "paid": "at_hit"}],
    [option(kind="lookback", monitoring="continuous")],
    [{**WORST_OF_THREE, "initial_levels": [100, 100], "knock_in_monitoring": "continuous"}],
]


def cell(models, products):
    if products is PRODUCTS[-1]:
        models = [model for model in models if len(model.get("assets", ())) == 2]
    posed = (pricing.parse_request(requests.request(m, p)).problem() for m in models for p in products)
    return " or ".join(sorted({f"`{problem.method.name}`" for problem in posed})) or "–"


def test_the_table_says_what_auto_runs():
    page = (Path(__file__).parents[2] / "docs/models.md").read_text()
    table = re.search(r"## Which method runs\n.*?\|---\|\n(.*?)\n\n", page, re.DOTALL)[1]
    assert table.splitlines() == [
        f"| {name} | {' | '.join(cell(models, products) for products in PRODUCTS)} |" for name, models in MODELS.items()
    ]
