"""Greeks where a careless estimator is confidently wrong: heavy tails, and bumps that are too wide."""

import numpy as np
import pytest

from pricing.result import Greek
from tests.pricing.checks import assert_greek, bumped, priced
from tests.references import closed_forms, numerical, requests
from tests.references.closed_forms import differences
from tests.references.requests import option


def black_scholes_greeks(product, volatility, rate=0.05, spot=100, dividend_yield=0.0):
    def price(s=spot, v=volatility, r=rate, t=0.0):
        return closed_forms.black_scholes({**product, "maturity": product["maturity"] - t}, v, r, s, dividend_yield)

    small = min(volatility, 0.2) * 1e-3
    delta, gamma = differences(price, spot, spot * small)
    return {
        "delta": delta,
        "gamma": gamma,
        "vega": differences(lambda v: price(v=v), volatility, small / 10)[0],
        "rho": differences(lambda r: price(r=r), rate, small / 10)[0],
        "theta": differences(lambda t: price(t=t), 0, small / 10)[0],
    }


@pytest.mark.parametrize("product", [option("call", 100, 10), option("call", 100, 10, "basket", weights=[1])])
def test_parity_cancels_a_lognormal_tail_in_the_greeks(product):
    result = priced(requests.black_scholes(1.5, 0.03, dividend_yield=0.02), product, ["delta", "gamma", "theta"])
    truths = black_scholes_greeks(option("call", 100, 10), 1.5, 0.03, dividend_yield=0.02)
    assert result.reliable, result.warnings
    for name in result.greeks:
        assert_greek(result, name, truths[name], cap=0.01 * abs(truths[name]))
        assert result.greeks[name].bias_bound == 0


def test_parity_cancels_hestons_tail_in_delta():
    """The reference is a Fourier integral, with which QuantLib 1.44's AnalyticHestonEngine agrees."""
    model = requests.heston(v0=0.09, kappa=0.2, theta=0.09, xi=1.5, rho=0.8)
    result = priced(model, option("call", 100, 10), ["delta"])
    assert result.reliable, result.warnings
    assert_greek(result, "delta", 0.346197857, cap=2e-3)


def test_parity_cancels_the_tail_of_an_asian_call():
    model, fixings = requests.black_scholes(1.5, 0), [2, 4, 6, 8, 10]
    call, put = (
        priced(model, option(kind, 100, 10, "asian", average="arithmetic", fixings=fixings), ["delta"], seed=seed)
        for seed, kind in enumerate(["call", "put"])
    )
    assert call.reliable, call.warnings
    assert_greek(call, "delta", 1 + put.greeks["delta"].value, cap=1e-3, tolerance=4 * put.greeks["delta"].std_error)


@pytest.mark.parametrize("strike", [20, 40, 50])
def test_parity_does_not_leave_a_greek_to_a_rare_event(strike):
    result = priced(requests.black_scholes(), option("call", strike), ["delta", "gamma"])
    assert result.reliable, result.warnings
    assert result.greeks["gamma"].std_error > 1e-9
    assert_greek(result, "delta", black_scholes_greeks(option("call", strike), 0.2)["delta"], cap=1e-3)


@pytest.mark.parametrize(
    ("market", "digital"),
    [
        ((0.005, 0.035, 7.8, 0.04), option("call", 7.722, 2, "digital")),
        ((0.06, 0.03, 1.1, 0.02), option("call", 1.17, 0.25, "digital")),
        ((0.002, 0.1, 100, 0), option("put", 110.6, 1, "digital")),
        ((0.65, 0.05, 100, 0), option("call", 105, 0.002, "digital")),
        ((0.001, 0.05, 100, 0), option("call", 128.5, 5)),
    ],
)
def test_bumps_scale_with_the_deviation(market, digital):
    volatility, rate, spot, dividend_yield = market
    model = requests.black_scholes(volatility, rate, spot=spot, dividend_yield=dividend_yield)
    result, truths = bumped(model, digital, ["vega", "rho"], paths=2**20), black_scholes_greeks(digital, *market)
    by_adjoint = priced(model, digital, ["vega", "rho"], paths=2**18)
    for name, greek in result.greeks.items():
        size = abs(truths[name]) if name == "rho" else abs(truths[name]) + result.price / volatility / 20
        assert_greek(result, name, truths[name], cap=0.01 * size, tolerance=1e-5 * size)
        assert 0 < greek.bias_bound < 0.01 * size
        assert_greek(by_adjoint, name, truths[name], cap=0.01 * size, tolerance=1e-5 * size)


def test_the_bias_bound_is_the_change_on_extrapolating():
    """A bond's rho is −T P, and its central difference is off by the factor sinh(hT)/(hT)."""
    bond = {"type": "zero_coupon_bond", "maturity": 30}
    rho, truth = bumped(requests.black_scholes(), bond, ["rho"], paths=1).greeks["rho"], -30 * np.exp(-1.5)
    assert rho.bias_bound == pytest.approx(abs(truth) * (30 * rho.bump) ** 2 / 6, rel=1e-3)
    assert abs(rho.value - truth) < rho.bias_bound / 1000


def test_a_bump_stops_short_of_a_continuous_barrier():
    """Euler's steps and their bridges are exact for a Brownian motion, so only the bump could be wrong."""

    def price(spot):
        call, reflected = (closed_forms.bachelier(option("call"), start, 400) for start in (spot, 180 - spot))
        return call - reflected

    model = {"type": "custom", "state": {"S": 90.1}, "drift": {"S": 0}, "diffusion": [[20]], "discount_rate": 0}
    knock_out = option("call", kind="barrier", barrier_type="down_out", barrier=90, monitoring="continuous")
    result = priced(model, knock_out, ["delta", "gamma"], method="euler", steps=4)
    delta, gamma = differences(price, 90.1, 0.01)
    assert_greek(result, "delta", delta, cap=2e-3)
    assert_greek(result, "gamma", gamma, cap=5e-3)


def test_a_bump_is_scaled_to_a_near_first_date():
    """The barrier is checked in nine hours, and then the call is plain."""
    soon, nodes = 0.001, np.polynomial.legendre.leggauss(200)

    def price(spot=100.0, time=0.0):
        deviation, drift = 0.2 * np.sqrt(soon - time), 0.03 * (soon - time)
        low = (np.log(99.8 / spot) - drift) / deviation
        z = low + (nodes[0] + 1) * (8 - low) / 2
        calls = closed_forms.black_scholes(option("call", maturity=1 - soon), spot=spot * np.exp(drift + deviation * z))
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return np.exp(-0.05 * (soon - time)) * (8 - low) / 2 * nodes[1] @ (calls * density)

    product = option("call", kind="barrier", barrier_type="down_out", barrier=99.8, monitoring=[soon])
    result = priced(requests.black_scholes(), product, ["delta", "theta"], method="euler", steps=1, paths=2**20)
    assert_greek(result, "delta", differences(price, 100, 1e-3)[0], cap=0.05)
    assert_greek(result, "theta", differences(lambda time: price(time=time), 0, 1e-7)[0], cap=50)


def test_hestons_theta_is_bumped_on_the_scale_of_its_carry():
    model = requests.heston(0.1, v0=1e-4, theta=1e-4, kappa=2, xi=0.01, rho=0)
    digital = option("put", 111, 1, "digital")
    truth = -differences(lambda t: numerical.heston({**digital, "maturity": t}, model), 1, 1e-3)[0]
    assert_greek(priced(model, digital, ["theta"], paths=2**15), "theta", truth, cap=0.02, tolerance=2e-3)


def test_a_vega_bump_shrinks_to_keep_total_variance_rising():
    model = requests.black_scholes({"times": [1, 4], "volatilities": [0.4, 0.2003]})
    truth = black_scholes_greeks(option(maturity=4), 0.2003)["vega"]
    assert_greek(priced(model, option(maturity=4), ["vega"]), "vega", truth, cap=0.01)


def test_time_steps_leave_a_greeks_bias_unknown():
    result = priced(requests.black_scholes(), option(), ["delta"], method="euler", steps=3)
    assert result.greeks["delta"].bias_bound is None


def test_a_bias_bound_has_the_shape_of_its_greek():
    result = priced(requests.multi_asset([0.2, 0.3], 1), option(kind="rainbow", on="min"), ["delta", "gamma", "vega"])
    assert result.greeks["delta"].bias_bound == [0, 0]
    assert [np.shape(result.greeks[name].bias_bound) for name in ("gamma", "vega")] == [(2, 2), (2,)]


def test_a_greek_stored_without_a_bias_bound_opens():
    assert Greek.model_validate({"value": 1, "std_error": 0, "estimator": "pathwise"}).bias_bound is None
