"""Forwards in place of a yield."""

import numpy as np
import pytest

import pricing
from tests.pricing.checks import assert_greek, assert_price, priced, refusal
from tests.references import requests
from tests.references.quotes import matrix, ssvi
from tests.references.requests import black_scholes, local_volatility, option

FORWARDS = {"times": [0.5, 1, 2], "values": [101, 97, 103]}
DIVIDENDS = [{"time": 0.3, "amount": 4}, {"time": 1, "fraction": 0.02}, {"time": 1.5, "amount": 3}]


def share(maturity):
    return {"type": "custom", "payoff": "S", "maturity": maturity}


@pytest.mark.parametrize(
    "model",
    [
        black_scholes(),
        black_scholes(dividends=DIVIDENDS),
        black_scholes(dividends=DIVIDENDS, dividend_model="escrowed"),
        black_scholes(rate=requests.hull_white(0.05)),
        local_volatility(rate=0.05),
        requests.heston(0.05, xi=0.3),
        requests.cev(0.2, rate=0.05),
    ],
    ids=["plain", "dividends", "escrowed", "hull-white", "local", "heston", "cev"],
)
def test_the_share_is_worth_its_discounted_forward(model):
    for time, value in zip(*FORWARDS.values(), strict=True):
        result = priced({**model, "forwards": FORWARDS}, share(time), paths=2**16)
        assert_price(result, value * np.exp(-0.05 * time), cap=0.02, tolerance=1e-9)


def test_each_asset_has_its_own_and_a_quantos_are_in_its_own_currency():
    model = requests.multi_asset([0.2, 0.3], 0.5)
    quanto = {"rate": 0.07, "fx_volatility": 0.1, "correlation": 0.5}
    model["assets"][1] |= {"forwards": FORWARDS, "quanto": quanto}
    result = priced(model, {"type": "custom", "payoff": "S1 + S2", "maturity": 1}, paths=2**17)
    assert_price(result, 100 + 97 * np.exp(-0.03 - 0.5 * 0.1 * 0.3), cap=0.01, tolerance=1e-9)


def test_greeks_hold_the_yield_that_the_forwards_stand_for():
    curve = {"times": [1, 2], "zero_rates": [0.05, 0.05]}
    model = black_scholes(rate=curve, forwards={"times": [1], "values": [100 * np.exp(0.03)]})
    names = ["delta", "rho", "dividend_rho", "bucketed_rho"]
    by_forwards, by_yield = (
        priced(m, option(), names) for m in (model, black_scholes(rate=curve, dividend_yield=0.02))
    )
    for name in names:
        assert_greek(by_forwards, name, by_yield.greeks[name].value, cap=0.1, tolerance=1e-6)


def test_quotes_are_fitted_on_them_and_the_calibrated_model_keeps_them():
    model = local_volatility(matrix(ssvi), forwards=FORWARDS)
    answer = pricing.calibrate({"model": model})
    forwards = {each.expiry: each.forward for each in answer.calibration[0].expiries}
    assert [forwards[time] for time in FORWARDS["times"]] == pytest.approx(FORWARDS["values"], rel=1e-12)
    assert answer.model["forwards"] == FORWARDS
    assert priced(answer.model, option(), paths=2**12).price == priced(model, option(), paths=2**12).price


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"forwards": FORWARDS, "dividend_yield": 0.01}, "forwards", "one or the other"),
        ({"forwards": "implied"}, "forwards", "chain of calls and puts"),
        ({"forwards": "parity"}, "forwards", "implied"),
        ({"forwards": {"times": [1, 2], "values": [100]}}, "forwards.values", "one per time"),
        ({"forwards": {"times": [0, 1], "values": [100, 101]}}, "forwards.times[0]", "the spot"),
        ({"forwards": {"times": [0.5, 1], "values": [1.01, 1.02]}}, "forwards.values[0]", "spot's own units"),
    ],
)
def test_faulty_forwards_are_refused_by_field(fields, field, words):
    error = refusal({"model": black_scholes(**fields), "product": option()})
    assert error.field == f"model.{field}" and words in error.message
