"""A model's parameters under their keys, and the Greek of its own parameters."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import ndtr

import pricing
from pricing.market.parameters import Key, leaves
from tests.pricing.checks import assert_greek, priced, refusal
from tests.references import closed_forms, requests
from tests.references.requests import option

HESTON = {"type": "heston", "spot": 100, "rate": 0.03, "v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.5, "rho": -0.6}
SABR = {"type": "sabr", "forward": 100, "rate": 0, "alpha": 0.2, "beta": 1, "nu": 0.6, "rho": -0.4}
RATE = {"type": "hull_white", "curve": 0.03, "mean_reversion": 0.2, "volatility": 0.02, "correlation": 0.4}


def slopes(value, terms, names, share=1e-3):
    """Central differences of a reference price, which has none of the engine's code."""
    steps = {name: share * abs(terms[name]) for name in names}
    return [(value(terms | {n: terms[n] + h}) - value(terms | {n: terms[n] - h})) / (2 * h) for n, h in steps.items()]


def heston_put(m):
    """Lewis's (2000) Fourier integral, for one year and a strike of 100."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    u, forward = 100 * (nodes + 1), m["spot"] * np.exp(m["rate"])
    b = m["kappa"] - m["rho"] * m["xi"] * (1j * u + 0.5)
    d = np.sqrt(b * b + m["xi"] ** 2 * (u * u + 0.25))
    g, fall = (b - d) / (b + d), np.exp(-d)
    exponent = m["kappa"] * m["theta"] * (b - d - 2 * np.log((1 - g * fall) / (1 - g)))
    exponent += m["v0"] * (b - d) * (1 - fall) / (1 - g * fall)
    integrand = np.exp(1j * u * np.log(forward / 100) + exponent / m["xi"] ** 2).real / (u * u + 0.25)
    return np.exp(-m["rate"]) * (100 - np.sqrt(100 * forward) / np.pi * 100 * weights @ integrand)


def sabr_put(m):
    """Given α's path the forward is lognormal. That path takes 64 steps here, on the same draws for any parameters."""
    shocks = np.random.default_rng(1).standard_normal((2**15, 64)) / 8
    alphas = m["alpha"] * np.exp(m["nu"] * np.cumsum([*shocks, *-shocks], 1) - m["nu"] ** 2 * np.arange(1, 65) / 128)
    variance = ((alphas**2).sum(axis=1) + (m["alpha"] ** 2 - alphas[:, -1] ** 2) / 2) / 64
    forward = 100 * np.exp(m["rho"] * (alphas[:, -1] - m["alpha"]) / m["nu"] - m["rho"] ** 2 * variance / 2)
    deviation = np.sqrt((1 - m["rho"] ** 2) * variance)
    d = np.log(forward / 100) / deviation + deviation / 2
    return np.mean(100 * ndtr(deviation - d) - forward * ndtr(-d))


def test_heston_has_a_sensitivity_to_each_of_its_five():
    result, names = priced(HESTON, option("put", 100, 1), ["parameters"], paths=2**17), list(HESTON)[3:]
    assert (result.greeks["parameters"].labels, result.reliable) == (names, True)
    assert_greek(result, "parameters", slopes(heston_put, HESTON, names), cap=0.6)


def test_sabr_leaves_out_a_beta_that_is_at_the_end_of_its_range_and_says_so():
    result, names = priced(SABR, option("put", 100, 1), ["parameters"], paths=2**16), ["alpha", "nu", "rho"]
    assert result.greeks["parameters"].labels == names
    assert ["beta" in each.message for each in result.warnings if each.code == "parameters_left_out"] == [True]
    assert_greek(result, "parameters", slopes(sabr_put, SABR, names), cap=0.1, tolerance=0.03)


def test_cev_has_one_to_its_scale_and_its_power():
    model, put = {"type": "cev", "spot": 100, "rate": 0.05, "sigma": 2, "beta": 0.5}, option("put", 100, 1)
    result, truth = (
        priced(model, put, ["parameters"], paths=2**17),
        slopes(partial(closed_forms.cev, put), model, ["sigma", "beta"]),
    )
    assert_greek(result, "parameters", truth, cap=0.1, tolerance=np.array(result.greeks["parameters"].bias_bound))


def test_a_hull_white_rate_has_one_to_its_own_two():
    def call(rate):
        """Black's formula, on the variance of the forward to five years."""
        a, sigma = rate["mean_reversion"], rate["volatility"]
        bond = sigma * -np.expm1(-a * np.linspace(0, 5, 2001)) / a
        variance = trapezoid(0.04 + 2 * 0.4 * 0.2 * bond + bond**2, dx=5 / 2000)
        d = (0.15 + variance / 2) / variance**0.5
        return 100 * ndtr(d) - 100 * np.exp(-0.15) * ndtr(d - variance**0.5)

    model = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": RATE}
    result = priced(model, option("call", 100, 5), ["parameters"], paths=2**17)
    assert result.greeks["parameters"].labels == ["mean_reversion", "volatility"]
    assert_greek(result, "parameters", slopes(call, RATE, ["mean_reversion", "volatility"]), cap=0.5)


def test_a_model_with_no_parameters_of_its_own_refuses_the_greek():
    assert "has none" in str(refusal(requests.request(requests.black_scholes(), option(), ["parameters"])))


def test_every_key_moves_its_own_number_and_no_other():
    curve, term = {"times": [1, 2], "zero_rates": [0.01, 0.02]}, {"times": [1, 2], "volatilities": [0.2, 0.3]}
    grid = {"times": [0, 1], "spots": [90, 110], "values": [[0.2, 0.21], [0.22, 0.23]]}
    assets = [{"spot": 100, "volatility": term, "dividend_yield": curve}, {"spot": 50, "volatility": grid}]
    given = {"type": "multi_asset", "assets": assets, "correlation": [[1, 0.5], [0.5, 1]], "rate": curve}
    model = pricing.parse_request({"model": given, "product": option()}).model
    keys = [
        key._replace(place=key.place or index)
        for key, each in model.inputs().items()
        for index in leaves(each.buckets().indices)
    ]

    def numbers(model):
        first, second = model.assets
        parts = (
            first.spot,
            first.volatility.volatilities,
            first.dividend_yield.rates,
            second.spot,
            second.volatility.values,
        )
        return np.concatenate(
            [np.ravel(x) for x in (*parts, second.dividend_yield, model.rate.rates, model.correlation[0][1])]
        )

    changes = np.array([numbers(model.moved({key: 0.01})) - numbers(model) for key in keys]).round(9)
    assert changes.shape == (14, 14)
    assert np.array_equal(changes @ changes.T, 0.01**2 * np.eye(14))
    assert model.moved({Key("volatility", 1, (1, 0)): 0.01}).assets[1].volatility.values[1][0] == pytest.approx(0.23)


def test_each_parameters_row_shows_its_own_bump():
    result = priced(HESTON, option("put"), ["parameters"], paths=1024)
    greek, rows = result.greeks["parameters"], str(result).splitlines()
    for label, bump in zip(greek.labels, greek.bump, strict=True):
        (row,) = (row for row in rows if row.startswith(f"parameters[{label}]"))
        assert f"(central_bump, bump {bump:.3g})" in row
