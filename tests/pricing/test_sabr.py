"""SABR's exact samplers, at β 0 and 1, and its shift."""

import numpy as np
import pytest

from pricing.transitions.lognormal_sabr import _Interval
from tests.pricing.checks import assert_greek, assert_price, priced, refusal
from tests.references import closed_forms, numerical, requests, sabr
from tests.references.requests import option


@pytest.mark.parametrize(("case", "cap"), [(sabr.LOGNORMAL, 0.05), (sabr.NORMAL, 0.05)], ids=["10 years", "30 years"])
def test_a_long_option_is_unbiased(case, cap):
    result = priced(case.model, case.product)
    assert (result.method, result.unbiased, result.bias_bound) == ("exact", True, 0)
    assert_price(result, case.price, cap, case.tolerance)


@pytest.mark.parametrize("beta", [0, 1])
@pytest.mark.parametrize("rho", [-1, 1])
def test_full_correlation(beta, rho):
    model, put = requests.sabr(0.6, beta, rho), option("put", 95)
    truth = numerical.sabr(put, {**model, "rho": rho * (1 - 1e-12)})
    assert_price(priced(model, put), truth, cap=2e-3, tolerance=1e-3)


def test_a_lognormal_forward_with_positive_correlation_loses_the_mass_that_explodes():
    """Under the forward's own measure α explodes once ρν ∫α dt, along the usual α, reaches 1 (Jourdain, 2004)."""
    times, motion = numerical._brownian_paths()
    integral = 5 * np.trapezoid(0.4 * np.exp(np.sqrt(5) * motion - 2.5 * times), times)
    mean = 100 * np.mean(0.7 * integral < 1)
    assert mean < 70
    model = requests.sabr(1, 1, 0.7, volatility=0.4)
    call, put = (priced(model, option(kind, 100, 5), paths=2**16) for kind in ("call", "put"))
    assert_price(call, put.price + mean - 100, cap=0.1, tolerance=0.15)


def test_a_normal_forward_start_is_worth_a_vanilla_of_the_same_length():
    """Its value at the reset is proportional to α, which is a martingale."""
    model = requests.sabr(0.6, 0)
    product = {"type": "forward_start", "option_type": "put", "moneyness": 1, "reset": 4, "maturity": 5}
    assert_price(priced(model, product), numerical.sabr(option(), model), cap=0.03, tolerance=1e-3)


def test_a_lognormal_path_has_the_right_law_on_each_date():
    model = requests.sabr(0.6)
    early = option("call", 95, 3, kind="asian", average="arithmetic", fixings=[1])
    assert_price(priced(model, early), numerical.sabr(option("call", 95), model), cap=0.02, tolerance=1e-3)
    late = option("put", 95, 1, kind="barrier", barrier=1e6, barrier_type="up_out", monitoring=[0.1, 0.45, 0.8])
    assert_price(priced(model, late), numerical.sabr(option("put", 95), model), cap=0.02, tolerance=1e-3)


@pytest.mark.parametrize(("beta", "shift"), [(0, 0), (1, 0), (1, 60)])
def test_delta_and_gamma_are_unbiased_with_any_shift(beta, shift):
    model = requests.sabr(0.6, beta)
    low, middle, high = (numerical.sabr(option("put", 95), {**model, "forward": f}) for f in (99.8, 100, 100.2))
    result = priced({**model, "forward": 100 - shift, "shift": shift}, option("put", 95 - shift), ["delta", "gamma"])
    assert [greek.bias_bound for greek in result.greeks.values()] == [0, 0]
    assert_price(result, middle, cap=5e-3, tolerance=1e-3)
    assert_greek(result, "delta", (high - low) / 0.4, cap=1e-3, tolerance=1e-4)
    assert_greek(result, "gamma", (high - 2 * middle + low) / 0.04, cap=2e-4, tolerance=1e-5)


def test_the_poisson_scheme_still_prices_sabr_and_takes_a_shift():
    model = requests.sabr(0.6)
    result = priced({**model, "forward": -20, "shift": 120}, option("put", -25), method="poisson")
    assert result.method == "poisson"
    assert_price(result, numerical.sabr(option("put", 95), model), cap=0.02, tolerance=1e-3)


def test_with_no_volatility_of_volatility_a_shifted_forward_is_exact_cev():
    model = {**requests.sabr(0, 0.5, volatility=0.4), "forward": 0, "shift": 100}
    result = priced(model, option("put", 0))
    assert result.method == "exact"
    assert_price(result, closed_forms.cev(option(), requests.cev()), cap=0.02)


def test_a_bond_is_exact_though_the_tails_are_weighted():
    result = priced({**sabr.NORMAL.model, "rate": 0.01}, {"type": "zero_coupon_bond", "maturity": 30}, paths=1)
    assert result.price == pytest.approx(np.exp(-0.3), rel=1e-13)


@pytest.mark.parametrize(("fields", "advice"), [({}, "send a shift"), ({"shift": 0.01}, "above -0.01")])
def test_a_forward_at_or_below_minus_the_shift_is_refused(fields, advice):
    error = refusal(requests.request({**requests.sabr(0.4, 0.5), "forward": -0.01, **fields}, option()))
    assert error.field == "model.forward"
    assert advice in error.message


def test_the_halves_of_an_interval_are_independent_brownian_increments_and_areas():
    increment, area, first, second = np.eye(4)
    left, right = _Interval(increment, area / np.sqrt(12), 1.0).halves(first, second)
    loadings = np.array([*left[:2], *right[:2]])
    assert loadings @ loadings.T == pytest.approx(np.diag([1 / 2, 1 / 24] * 2))
