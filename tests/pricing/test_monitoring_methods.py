"""Continuous monitoring where no bridge is exact: by the dated scheme, and by time steps."""

import numpy as np
import pytest
from scipy.special import roots_legendre

from pricing.products.monitoring import Monitor
from pricing.products.touch import Touch
from pricing.transitions.path import Corridor
from tests.pricing.checks import assert_greek, assert_near, assert_price, priced, refusal
from tests.references import requests
from tests.references.barriers import both_stay_above, flat, knock_out, mean_extreme, smile
from tests.references.monitored import barrier, lookback, touch, window

SPOT_GREEKS = ["delta", "gamma", "theta"]
CORRIDOR = {"lower_barrier": 80, "upper_barrier": 135}


def call(spots):
    return np.maximum(spots - 100, 0)


def double_out(span):
    return barrier("double_out", monitoring=window(*span), rebate=10, rebate_paid="at_hit", **CORRIDOR)


def on_the_smile(span):
    return knock_out(call, smile, flat(0.15), lower=80, upper=135, at_hit=10, window=span)


def assert_within_bound(result, truth, cap):
    assert (result.method, result.unbiased, result.reliable) == ("adaptive", False, True)
    assert result.bias_bound <= 10 * cap
    assert_near(result.price, result.std_error, truth, cap, result.bias_bound)


@pytest.mark.parametrize("span", [(0, 1), (0.25, 0.75)], ids=["whole life", "window"])
def test_the_dated_scheme_is_unbiased_at_a_low_intensity(span):
    model, truth = requests.local_volatility(rate=0.15), on_the_smile(span)
    result = priced(model, double_out(span), SPOT_GREEKS, intensity=4, paths=2**19)
    assert (result.method, result.unbiased) == ("poisson", True)
    assert_price(result, truth.price, cap=0.015)
    for name, cap in zip(SPOT_GREEKS, (2e-3, 5e-4, 0.1), strict=True):
        assert_greek(result, name, getattr(truth, name), cap)


def test_a_window_reports_what_is_paid_as_it_opens_within_it_and_at_maturity():
    span = (0.25, 0.75)
    result = priced(requests.local_volatility(rate=0.15), double_out(span), SPOT_GREEKS, intensity=4)
    option, untouched = (
        knock_out(pays, smile, flat(0.15), lower=80, upper=135, window=span) for pays in (call, np.ones_like)
    )
    assert [flow.time for flow in result.cash_flows] == [0.25, 0.75, 1]
    assert result.cash_flows[-1].expected_value == pytest.approx(option.price, rel=0.01)
    assert result.cash_flows[-1].ends_probability == pytest.approx(untouched.price * np.exp(0.15), rel=0.01)


def test_beside_a_barrier_gamma_and_theta_include_the_first_moments_interest():
    """Theta is 0 on the barrier. Without the interest on the earliest touches it would be about 1.5."""
    truth = knock_out(call, smile, flat(0.15), lower=99.99, upper=135, at_hit=10)
    product = {**double_out((0, 1)), "lower_barrier": 99.99}
    result = priced(requests.local_volatility(rate=0.15), product, SPOT_GREEKS, intensity=4, paths=2**18)
    assert_greek(result, "gamma", truth.gamma, cap=8e-4)
    assert_greek(result, "theta", truth.theta, cap=0.2)


def test_euler_misses_that_price_with_as_many_steps_and_converges_to_it():
    model, product, truth = requests.local_volatility(rate=0.15), double_out((0, 1)), on_the_smile((0, 1)).price
    coarse, fine = (priced(model, product, method="euler", steps=steps, paths=2**16) for steps in (4, 128))
    assert abs(coarse.price - truth) > 5 * 0.015
    assert_price(fine, truth, cap=0.02, tolerance=abs(coarse.price - truth) / 16)


def test_a_narrow_corridor_gets_the_intensity_that_it_needs():
    truth = knock_out(np.zeros_like, smile, flat(0.15), lower=96, upper=105, at_hit=10).price
    product = {**double_out((0, 1)), "lower_barrier": 96, "upper_barrier": 105}
    result = priced(requests.local_volatility(rate=0.15), product, method="poisson", paths=2**15)
    assert result.intensity > 20
    assert_price(result, truth, cap=0.03)


class BothStayAbove(Touch):
    """The watch of a worst-of note, with nothing else."""

    @property
    def _monitor(self):
        return Monitor(self.monitoring, self.maturity, (Corridor(0, lower=85.0), Corridor(1, lower=80.0)))


@pytest.mark.parametrize("correlation", [0.7, -0.5])
def test_two_correlated_assets_are_watched_together(correlation):
    """The logs have no drift, as the reference needs."""
    model, product = (
        requests.multi_asset([0.2, 0.2], correlation, 0.02),
        BothStayAbove(**touch("no_touch", lower_barrier=1)),
    )
    truth = np.exp(-0.02) * both_stay_above(-np.log(0.85) / 0.2, -np.log(0.8) / 0.2, correlation)
    result = priced(model, product, intensity=2, paths=2**19)
    assert result.method == "poisson"
    assert_price(result, truth, cap=1e-3)
    assert_within_bound(priced(model, product, method="adaptive", paths=2**14), truth, cap=3e-3)


def test_adaptive_prices_cash_at_the_hit_in_a_window():
    result = priced(requests.local_volatility(rate=0.15), double_out((0.25, 0.75)), method="adaptive", paths=2**15)
    assert_within_bound(result, on_the_smile((0.25, 0.75)).price, cap=0.03)


def test_a_lookback_on_cev_is_its_one_touches_summed_over_levels():
    points, weights = roots_legendre(8)
    touches = [
        knock_out(np.zeros_like, lambda _, spot: 2 / np.sqrt(spot), flat(0), upper=160 + 55 * point, at_hit=1).price
        for point in points
    ]
    result = priced(requests.cev(0.2), lookback("call", strike=105), paths=2**16)
    assert_within_bound(result, 55 * weights @ touches, cap=0.02)


def test_a_lookback_on_a_custom_model_has_an_honest_delta_at_its_extreme():
    truth = 100 - np.exp(-0.05) * mean_extreme(-1, 100)
    result = priced(requests.raw_lognormal(0.2), lookback("call"), ["delta"], paths=2**15)
    assert_within_bound(result, truth, cap=0.02)
    assert_greek(result, "delta", truth / 100, cap=2e-4, tolerance=result.greeks["delta"].bias_bound)


@pytest.mark.parametrize(
    ("model", "product", "reason"),
    [
        (requests.local_volatility(), lookback("call"), "not an extreme"),
        (requests.black_scholes(rate=requests.hull_white()), double_out((0, 1)), "a number or a curve"),
    ],
)
def test_what_no_unbiased_method_can_watch_is_refused_with_the_reason(model, product, reason):
    error = refusal(requests.request(model, product, method="unbiased"))
    assert error.field == "simulation.method"
    assert reason in error.message
