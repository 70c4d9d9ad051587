"""Discrete dividends and quantos, under each method and Greek."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pricing
from tests.pricing.checks import assert_agree, assert_greek, assert_near, assert_price, priced, refusal
from tests.references import closed_forms, numerical, requests
from tests.references.dividends import backward
from tests.references.requests import SMILE, black_scholes, local_volatility, option

CASES = json.loads((Path(__file__).parents[1] / "references" / "market" / "prices.json").read_text())
RATE, CASH = 0.05, {0.3: 4.0, 0.7: 6.0}
DIVIDENDS = [{"time": time, "amount": amount} for time, amount in CASH.items()]
QUANTO = {"rate": 0.01, "fx_volatility": 0.2, "correlation": -0.6}
UP_AND_OUT = option("call", 90, kind="barrier", barrier=130, barrier_type="up_out", monitoring="continuous")


def model(smile=False, dividend_model="spot", **fields):
    kind, volatility = (local_volatility, SMILE) if smile else (black_scholes, 0.25)
    return kind(volatility, RATE, **{"dividends": DIVIDENDS, "dividend_model": dividend_model, **fields})


@cache
def value(sign, strike, smile=False, dividend_model="spot", barrier=None, elapsed=0.0, quanto=False):
    """Of a one-year option, as a function of the spot."""

    def volatility(spot):
        return numerical.smile(0, spot) if smile else 0.25

    def drift(spot):
        return QUANTO["rate"] + 0.6 * 0.2 * volatility(spot) if quanto else RATE

    return backward(
        lambda spots: np.maximum(sign * (spots - strike), 0),
        1 - elapsed,
        {time - elapsed: cash for time, cash in CASH.items()},
        volatility=volatility,
        drift=drift,
        rate=RATE,
        barrier=barrier,
        escrowed=dividend_model == "escrowed",
    )


def assert_greeks(result, *terms, **named):
    today, (later, earlier) = value(*terms, **named), (value(*terms, **named, elapsed=e) for e in (0.01, -0.01))
    assert_price(result, today(100), cap=0.02, tolerance=1e-3)
    assert_greek(result, "delta", today(100, 1), cap=0.004, tolerance=1e-4)
    assert_greek(result, "gamma", today(100, 2), cap=0.001, tolerance=1e-5)
    assert_greek(result, "theta", (later(100) - earlier(100)) / 0.02, cap=0.2, tolerance=3e-3)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_a_reference_value_is_met(case):
    result, expect = pricing.price(case["request"]), case["expect"]
    assert result.unbiased
    assert_price(result, expect["value"], expect["max_std_error"], expect["tolerance"])


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
@pytest.mark.parametrize(("smile", "method"), [(False, "exact"), (True, "poisson")])
def test_the_methods_own_greeks_know_of_the_dividends(smile, method, dividend_model):
    result = priced(model(smile, dividend_model), option("call"), ["delta", "gamma", "theta"], paths=2**18)
    assert result.method == method
    assert "central_bump" not in {greek.estimator for greek in result.greeks.values()}
    assert_greeks(result, 1, 100, smile, dividend_model)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
def test_bumped_greeks_know_of_them_too(dividend_model):
    result = priced(model(False, dividend_model), option(), ["delta", "gamma", "theta"], method="euler", steps=4)
    assert_greeks(result, -1, 100, False, dividend_model)


def test_a_quanto_on_a_smile_with_dividends():
    result = priced(model(True, quanto=QUANTO), option(), ["delta", "gamma", "theta"], paths=2**18)
    assert_greeks(result, -1, 100, True, quanto=True)
    assert result.implied_volatility is None


@pytest.mark.parametrize(
    ("smile", "dividend_model", "method"),
    [(False, "spot", "exact"), (True, "spot", "poisson"), (False, "escrowed", "poisson")],
)
def test_a_continuous_barrier_sees_the_spot_before_each_drop(smile, dividend_model, method):
    result, truth = (
        priced(model(smile, dividend_model), UP_AND_OUT, ["delta"]),
        value(1, 90, smile, dividend_model, 130),
    )
    assert result.method == method
    assert_price(result, truth(100), cap=0.02, tolerance=5e-4)
    assert_greek(result, "delta", truth(100, 1), cap=0.01)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
def test_adaptive_steps_drop_too(dividend_model):
    result = priced(model(True, dividend_model), UP_AND_OUT, method="adaptive", paths=2**15)
    assert_price(result, value(1, 90, True, dividend_model, 130)(100), cap=0.04, tolerance=result.bias_bound)
    assert result.bias_bound < 0.2


@pytest.mark.parametrize("method", ["exact", "poisson", "adaptive"])
def test_the_control_stays_true_where_the_spot_cannot_pay(method):
    """Were the plain forward its mean, this call would be out by the 1.9 that goes unpaid."""
    asset = black_scholes(0.5, 0.03, dividends=[{"time": 0.5, "amount": 70}])
    truth = backward(
        lambda s: np.maximum(s - 5, 0),
        1,
        {0.5: 70},
        volatility=lambda _: 0.5,
        drift=lambda _: 0.03,
        rate=0.03,
        top=1500,
    )
    assert_price(priced(asset, option("call", 5), method=method), truth(100), cap=0.01, tolerance=5e-3)


@pytest.mark.parametrize("asset", [black_scholes(), local_volatility()], ids=["exact", "poisson"])
def test_a_spot_taken_to_zero_is_zero_and_stays_there(asset):
    ruined = {**asset, "dividends": [{"time": 0.95, "amount": 1e6}]}
    asian = option(kind="asian", average="geometric", fixings=[0, *np.arange(1, 101) / 100])
    result = priced(ruined, asian, ["delta"], paths=2**14)
    assert_near(result.price, result.std_error, 100 * np.exp(-asset["rate"]), cap=0.05, tolerance=1e-9)
    assert_greek(result, "delta", 0, cap=0.3, tolerance=1e-9)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
def test_with_no_volatility_each_fixing_is_the_forward_net_of_what_is_paid(dividend_model):
    dividends = [{"time": 0.1 * 3, "amount": 5}, {"time": 0.3, "fraction": 0.1}, {"time": 0.8, "amount": 2}]
    asset = black_scholes(0, 0.05, dividend_yield=0.01, dividends=dividends[::-1], dividend_model=dividend_model)
    asian = option("call", 0, kind="asian", average="arithmetic", fixings=[0, 0.2, 0.3, 1])
    third = 0.9 * 100 * np.exp(0.04 * 0.3) - 5
    fixings = [100, 100 * np.exp(0.04 * 0.2), third, (third * np.exp(0.04 * 0.5) - 2) * np.exp(0.04 * 0.2)]
    assert priced(asset, asian, paths=1).price == pytest.approx(np.exp(-0.05) * np.mean(fixings), rel=1e-13)


@pytest.mark.parametrize(
    "product",
    [
        option("call", kind="asian", average="arithmetic", fixings={"every": "3M"}, asset=2),
        {
            "type": "autocallable",
            **{"notional": 100, "initial_levels": [100, 100], "observations": [0.3, 0.6, 1], "maturity": 1},
            **{"autocall_level": 0.97, "coupon": 0.05, "protection_level": 0.8},
        },
    ],
    ids=lambda product: product["type"],
)
def test_the_scheme_and_the_exact_sampler_agree_on_mixed_assets(product):
    pair = requests.multi_asset([0.2, 0.3], 0.5)
    pair["assets"][0] |= {"dividends": DIVIDENDS, "dividend_model": "escrowed", "quanto": QUANTO}
    pair["assets"][1] |= {"dividends": [*DIVIDENDS, {"time": 0.5, "fraction": 0.02}]}
    assert_agree(priced(pair, product), priced(pair, product, method="poisson", seed=2), cap=0.03)


def test_a_quantos_greeks_move_its_drift_and_not_its_own_rate():
    def truth(volatility=0.25, rate=0.05):
        forward = 100 * np.exp(0.01 - 0.02 + 0.6 * 0.2 * volatility)
        return closed_forms.black(option("call"), forward, volatility**2, np.exp(-rate))

    result = priced(black_scholes(0.25, dividend_yield=0.02, quanto=QUANTO), option("call"), ["vega", "rho"])
    assert_greek(result, "vega", (truth(0.2501) - truth(0.2499)) / 2e-4, cap=0.02, tolerance=1e-4)
    assert_greek(result, "rho", -truth(), cap=0.01, tolerance=1e-6)
    assert_near(result.implied_volatility.value, result.implied_volatility.std_error, 0.25, cap=1e-4)


@pytest.mark.parametrize("method", ["exact", "poisson"])
def test_under_hull_white_a_quanto_is_only_discounted_by_the_random_rate(method):
    rate = requests.hull_white(0.03, mean_reversion=0.1, volatility=0.02, correlation=0.7)
    response = (3 - (1 - np.exp(-0.3)) / 0.1) / 0.1
    forward = 100 * np.exp(3 * (0.01 + 0.6 * 0.2 * 0.25) - 0.7 * 0.25 * 0.02 * response)
    truth = closed_forms.black(option(maturity=3), forward, 3 * 0.25**2, np.exp(-0.09))
    assert_price(priced(black_scholes(0.25, rate, quanto=QUANTO), option(maturity=3), method=method), truth, cap=0.02)


def test_under_hull_white_the_forward_is_still_net_of_the_dividends():
    asset = black_scholes(0.2, requests.hull_white(0.03, volatility=0.03), dividends=DIVIDENDS)
    truth = 100 - sum(cash * np.exp(-0.03 * time) for time, cash in CASH.items())
    stepped = priced(asset, option("call", 0, 2), method="euler", steps=20)
    assert_price(stepped, truth, cap=0.01, tolerance=0.01)
    assert_price(priced(asset, option("call", 0, 2)), truth, cap=0.01, tolerance=1e-9)


def test_a_heston_quanto_drifts_by_the_root_of_its_variance():
    """With ξ this small the variance is its mean, and the price Black's."""
    asset = requests.heston(0.05, v0=0.09, theta=0.02, kappa=2, xi=1e-4, quanto=QUANTO)
    variances = 0.02 + 0.07 * np.exp(-2 * (np.arange(1000) + 0.5) / 1000)
    forward = 100 * np.exp(0.01 + 0.6 * 0.2 * np.sqrt(variances).mean())
    truth = closed_forms.black(option(), forward, variances.mean(), np.exp(-0.05))
    result = priced(asset, option(), target_std_error=0.005)
    assert result.method == "adaptive"
    assert_price(result, truth, cap=0.005, tolerance=result.bias_bound + 1e-3)
    assert result.implied_volatility is None
    assert_price(priced(asset, option(), method="euler"), truth, cap=0.01, tolerance=0.03)


@pytest.mark.parametrize(
    ("asset", "field", "words"),
    [
        (black_scholes(dividends=[{"time": 1}]), "dividends[0].amount", "required"),
        (black_scholes(dividends=[{"time": 1, "amount": 1, "fraction": 0.1}]), "dividends[0].fraction", "or the other"),
        (black_scholes(dividends=[{"time": 1, "fraction": 3}]), "dividends[0].fraction", "for 3 percent"),
        (black_scholes(dividends=[{"time": 0, "amount": 1}]), "dividends[0].time", "ambiguous"),
        (black_scholes(dividends=[{"time": 1, "amount": 1}] * 513), "dividends", "512"),
        (model(False, "escrowed", spot=9), "dividends", "nothing for the volatility"),
        ({**model(False, "escrowed"), "rate": requests.hull_white()}, "dividend_model", "Hull-White"),
        (black_scholes(quanto={"rate": 0.01, "fx_volatility": 0.1}), "quanto.correlation", "required"),
        (requests.cev(dividends=DIVIDENDS), "dividends", "no such field"),
    ],
)
def test_what_cannot_be_priced_is_refused(asset, field, words):
    error = refusal({"model": asset, "product": option()})
    assert error.field == f"model.{field}"
    assert words in error.message
