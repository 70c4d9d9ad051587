import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ncx2

import pricing
from pricing.methods.bumped import ModelFamily
from pricing.methods.problem import Problem
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import PRICE
from tests.pricing.checks import assert_agree, assert_near, assert_price, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.requests import option

QUARTERS = [0.25, 0.5, 0.75, 1]
BLACK_SCHOLES = requests.black_scholes()
EXACT_MODELS = pytest.mark.parametrize(
    "model",
    [
        BLACK_SCHOLES,
        requests.multi_asset([0.2, 0.3], 0.5, 0.05),
        requests.black_scholes(rate=requests.hull_white(0.05, volatility=0.03)),
        requests.cev(rate=0.05),
        requests.heston(0.05, kappa=2, xi=0.5),
    ],
    ids=["black_scholes", "multi_asset", "hull_white", "cev", "heston"],
)


def barrier(barrier_type, level, option_type="call", monitoring="continuous", **fields):
    return option(
        option_type, kind="barrier", barrier_type=barrier_type, barrier=level, monitoring=monitoring, **fields
    )


def asian(option_type="call", average="arithmetic", fixings=QUARTERS, **fields):
    return option(option_type, kind="asian", average=average, fixings=fixings, **fields)


def forward_start(option_type="call", moneyness=1.0, reset=0.5):
    return {"type": "forward_start", "option_type": option_type, "moneyness": moneyness, "reset": reset, "maturity": 1}


def autocallable(assets=1, **fields):
    terms = {"notional": 100, "initial_levels": [100] * assets, "observations": QUARTERS, "maturity": 1}
    return {"type": "autocallable", "autocall_level": 1, "coupon": 0.02, "protection_level": 0.7, **terms, **fields}


def assert_sum(results, signs, truth, cap):
    """The results must come from different seeds."""
    total = np.dot(signs, [result.price for result in results])
    assert_near(total, np.linalg.norm([result.std_error for result in results]), truth, cap)


@EXACT_MODELS
def test_put_call_parity(model):
    results = priced(model, option("call", 95)), priced(model, option("put", 95), seed=2)
    assert_sum(results, [1, -1], 100 - 95 * np.exp(-0.05), cap=0.01)


@EXACT_MODELS
def test_in_and_out_barriers_add_up_to_the_vanilla_and_the_rebate(model):
    legs = [barrier(kind, 115, monitoring=QUARTERS, rebate=2) for kind in ("up_in", "up_out")] + [option("call")]
    results = [priced(model, leg, seed=seed) for seed, leg in enumerate(legs)]
    assert_sum(results, [1, 1, -1], 2 * np.exp(-0.05), cap=0.03)


@EXACT_MODELS
def test_a_path_on_several_dates_ends_in_the_one_date_law(model):
    assert_agree(priced(model, barrier("up_out", 1e9, "put", QUARTERS)), priced(model, option(), seed=2), cap=0.02)


@EXACT_MODELS
def test_an_asian_with_one_fixing_is_a_vanilla(model):
    assert_agree(priced(model, asian(fixings=[1])), priced(model, option("call"), seed=2), cap=0.02)


@EXACT_MODELS
def test_a_forward_start_reset_today_is_a_vanilla(model):
    assert_agree(priced(model, forward_start("put", 1.1, 0)), priced(model, option("put", 110), seed=2), cap=0.02)


@EXACT_MODELS
def test_an_autocall_that_is_sure_to_be_called_pays_on_its_first_date(model):
    note = autocallable(len(model.get("assets", "S")), autocall_level=0, past_observations=2)
    assert_price(priced(model, note), 106 * np.exp(-0.05 / 4), cap=0.01)


@EXACT_MODELS
def test_digital_legs_make_a_vanilla(model):
    legs = option("call", kind="digital", pays="asset"), option("call", kind="digital", cash=100), option("call")
    assert_sum([priced(model, leg, seed=seed) for seed, leg in enumerate(legs)], [1, -1, -1], 0, cap=0.1)


def test_an_autocall_that_is_never_called_is_a_bond_less_a_knocked_in_put():
    put, digital = (closed_forms.black_scholes(option("put", 70, kind=kind)) for kind in ("vanilla", "digital"))
    truth = 100 * np.exp(-0.05) - put - 30 * digital
    assert_price(priced(BLACK_SCHOLES, autocallable(autocall_level=10)), truth, cap=5e-3)


def test_a_heston_forward_start_matches_fourier_over_the_law_of_the_variance():
    model = requests.heston(kappa=2, xi=0.3, rho=0)
    scale = 0.09 * -np.expm1(-1) / 8
    law = ncx2(4 * 2 * 0.04 / 0.09, 0.04 * np.exp(-1) / scale, scale=scale)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    roots = (nodes + 1) * 0.3
    calls = [numerical.heston(option("call", maturity=0.5), {**model, "v0": root**2}) for root in roots]
    truth = np.sum(weights * 0.6 * roots * law.pdf(roots**2) * calls)
    assert_price(priced(model, forward_start()), truth, cap=0.01, tolerance=1e-3)


def test_a_geometric_asian_with_past_fixings_one_today_and_a_late_payment():
    product = asian("put", "geometric", [0, 0.3, 0.8], past_fixings=[95, 104], maturity=1.5)
    assert_price(priced(BLACK_SCHOLES, product), closed_forms.geometric_asian(product), cap=1e-3)


def test_arithmetic_asian_parity_with_past_fixings():
    results = [priced(BLACK_SCHOLES, asian(kind, past_fixings=[90]), seed=i) for i, kind in enumerate(["call", "put"])]
    average = (90 + np.sum(100 * np.exp(0.05 * np.array(QUARTERS)))) / 5
    assert_sum(results, [1, -1], np.exp(-0.05) * (average - 100), cap=1e-3)


@pytest.mark.parametrize(
    ("product", "amount"),
    [
        (asian(fixings=[], past_fixings=[100, 110]), 5),
        (asian("put", past_fixings=[600]), 0),
        (barrier("down_out", 100, rebate=3), 3),
        (barrier("up_out", 90, monitoring=[0, 1], rebate=3), 3),
        (barrier("up_out", 120, rebate=3, already_crossed=True), 3),
        (barrier("up_out", 110, strike=115), 0),
    ],
)
@pytest.mark.parametrize("model", [BLACK_SCHOLES, requests.local_volatility(rate=0.05)], ids=["exact", "poisson"])
def test_a_product_with_nothing_left_to_observe_has_its_exact_value(model, product, amount):
    result = priced(model, product, paths=1)
    assert result.price == pytest.approx(amount * np.exp(-0.05))
    assert (result.std_error, result.reliable) == (0, True)


def test_a_barrier_already_knocked_in_is_a_vanilla_on_any_model():
    assert_price(priced(requests.local_volatility(), barrier("down_in", 105, "put")), requests.SMILE_PUTS[1], cap=1e-3)


def test_a_spot_beyond_a_barrier_that_is_not_checked_today_has_not_crossed_it():
    above = closed_forms.black_scholes(option("call", 105)) + 5 * closed_forms.black_scholes(
        option("call", 105, 1, "digital")
    )
    assert_price(priced(BLACK_SCHOLES, barrier("down_out", 105, monitoring=[1])), above, cap=2e-3)


def test_a_continuous_barrier_matches_reflection():
    product = barrier("down_in", 90)
    assert_price(priced(BLACK_SCHOLES, product), closed_forms.down_and_in_call(product), cap=1e-4)


def test_a_continuous_barrier_follows_a_term_structure():
    """Without drift, only total variance matters."""
    model, product = requests.black_scholes({"times": [0.3, 1], "volatilities": [0.4, 0.25]}, 0), barrier("down_in", 90)
    assert_price(priced(model, product), closed_forms.down_and_in_call(product, 0.25, 0), cap=2e-3)


def test_a_continuous_barrier_follows_a_rate_curve():
    model = requests.black_scholes(rate={"times": [0.5, 1], "zero_rates": [0.3, 0]})
    exact, stepped = (
        priced(model, barrier("down_in", 90)),
        priced(model, barrier("down_in", 90), method="euler", steps=200),
    )
    assert_price(stepped, exact.price, cap=5e-3, tolerance=2e-3)


@pytest.mark.parametrize(
    "model", [requests.heston(), requests.cev(), requests.black_scholes(rate=requests.hull_white())]
)
def test_a_continuous_barrier_is_refused_where_the_bridge_is_not_exact(model):
    assert "continuous barrier" in refusal(requests.request(model, barrier("down_in", 90), method="exact")).message


@pytest.mark.parametrize(
    "product", [asian(), barrier("down_in", 90), forward_start(), autocallable()], ids=lambda p: p["type"]
)
def test_path_dependence_without_an_exact_sampler_is_priced_by_the_dated_scheme_and_by_euler(product):
    exact, dated = priced(BLACK_SCHOLES, product), priced(requests.raw_lognormal(0.2), product)
    assert (dated.method, dated.unbiased, dated.reliable) == ("poisson", True, True)
    assert_agree(dated, exact, cap=0.02)
    stepped = priced(requests.raw_lognormal(0.2), product, method="euler", steps=250)
    assert not stepped.unbiased
    assert_price(stepped, exact.price, cap=0.02, tolerance=0.01)


def test_a_one_asset_product_says_which_of_several_it_took():
    model = requests.multi_asset([0.2, 0.4], 0.5, 0.05)
    assert [warning.code for warning in priced(model, option()).warnings] == ["first_asset"]
    second = priced(model, option(asset=2))
    assert not second.warnings
    assert_price(second, closed_forms.black_scholes(option(), 0.4), cap=5e-3)


def test_best_and_worst_of_two_add_up_to_the_two_vanillas():
    model = requests.multi_asset([0.2, 0.4], 0.5, 0.05)
    results = [priced(model, option("call", kind="rainbow", on=on), seed=i) for i, on in enumerate(["min", "max"])]
    assert_sum(results, [1, 1], sum(closed_forms.black_scholes(option("call"), v) for v in (0.2, 0.4)), cap=5e-3)


def test_the_product_in_the_architecture_page_is_all_that_a_new_one_needs():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    names = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    capped = names["Capped"](type="capped", cap=110, maturity=1)
    request = pricing.parse_request(requests.request(BLACK_SCHOLES, option(), paths=2**16))
    batch = Estimator(Problem.pose(ModelFamily(request.model), capped, request.simulation)).batch(Tuning())
    replicates = batch.run("key", 0, 1024, 256)[0].replicates[PRICE]
    truth = 100 - closed_forms.black_scholes(option("call", 110))
    assert_near(replicates.mean(), replicates.std() / 8, truth, cap=2e-3)
