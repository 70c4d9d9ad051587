"""Prices on a surface fitted to quotes, and prices as implied volatilities."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing.market import black
from pricing.market.calibration import fit
from pricing.runs.fitting import IN_PROCESS, fits_for, fitted
from tests.pricing.checks import assert_greek, assert_near, assert_price, priced
from tests.references import closed_forms, requests
from tests.references.quotes import DAX, SX5E, matrix, ssvi
from tests.references.requests import black_scholes, local_volatility, option

REFITTED = json.loads((Path(__file__).parents[1] / "references" / "market" / "refitted.json").read_text())
SKEWED = local_volatility(matrix(ssvi))


def assert_reprices(result, expiry, strike, cap):
    (quote,) = (q for q in result.calibration[0].quotes if (q.expiry, q.strike) == (expiry, strike))
    assert result.reliable and result.unbiased, result.warnings
    assert_near(result.implied_volatility.value, result.implied_volatility.std_error, quote.fitted, cap)


def codes(model, product):
    return [warning.code for warning in priced(model, product, paths=2**12, method="euler", steps=4).warnings][1:]


@pytest.mark.parametrize(
    ("model", "kind", "strike", "expiry"),
    [
        (SX5E, "call", 2794.6, 0.101),
        (SX5E, "put", 2032.39, 3.781),
        (DAX, "put", 4200, 0.11232877),
        (DAX, "call", 4800, 0.94520548),
    ],
    ids=["sx5e short", "sx5e long", "dax short", "dax long"],
)
def test_the_simulation_reprices_the_fitted_quotes(model, kind, strike, expiry):
    assert_reprices(priced(model, option(kind, strike, expiry)), expiry, strike, cap=4e-4)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
def test_it_reprices_them_with_dividends_so_large_that_the_floor_binds(dividend_model):
    dividends = [{"time": 0.4, "amount": 12}, {"time": 1, "fraction": 0.05}, {"time": 2, "amount": 25}]
    model = local_volatility(
        matrix(lambda expiry, strike: 0.3 + ssvi(expiry, strike), [0.5, 1, 2], range(40, 130, 20)),
        dividend_yield=0.01,
        dividends=dividends,
        dividend_model=dividend_model,
    )
    for kind, strike, expiry in [("put", 60, 1), ("put", 40, 2), ("call", 100, 2)]:
        assert_reprices(priced(model, option(kind, strike, expiry)), expiry, strike, cap=4e-4)


@pytest.mark.parametrize("rate", [0.07, requests.hull_white()], ids=["curve", "hull-white"])
def test_a_quanto_is_fitted_in_its_own_currency(rate):
    quanto = {"rate": 0.03, "fx_volatility": 0.2, "correlation": 0.5}
    foreign, at_home = (pricing.calibrate({"model": m}) for m in ({**SKEWED, "rate": rate, "quanto": quanto}, SKEWED))
    assert foreign.model["volatility"] == at_home.model["volatility"]


@pytest.mark.parametrize("case", REFITTED["cases"], ids=lambda case: case["id"])
def test_quotes_made_by_a_surface_give_back_its_exotic_prices(case):
    result, expect = pricing.price({**case["request"], "model": REFITTED["model"]}), case["expect"]
    assert result.calibration[0].rms_error < 1e-4
    assert_price(result, expect["value"], expect["max_std_error"], expect["tolerance"] / 5)


def test_the_calibrated_model_prices_as_its_quotes_do():
    answer, quoted = pricing.calibrate({"model": SKEWED}), priced(SKEWED, option(), paths=2**12)
    assert quoted.calibration == answer.calibration
    assert priced(answer.model, option(), paths=2**12) == quoted.model_copy(update={"calibration": None})


def test_vega_moves_the_quotes_so_a_quoted_option_has_blacks():
    result = priced(SKEWED, option(strike=80), ["vega"], intensity=32)
    deviation, forward = result.implied_volatility.value, 100 * np.exp(0.03)
    vega = 100 * norm.pdf(np.log(forward / 80) / deviation + deviation / 2)
    assert_greek(result, "vega", vega, cap=0.1, tolerance=0.005 * vega)


@pytest.mark.parametrize(("kind", "strike"), [("put", 100), ("call", 110), ("put", 35)], ids=["put", "call", "far"])
def test_greeks_on_paths_of_their_own_are_blacks_where_the_quotes_are_flat(kind, strike):
    def value(spot=100, elapsed=0):
        return closed_forms.black_scholes(option(kind, 100 * strike / spot, 1 - elapsed), 0.25, rate=0.03) * spot / 100

    truths = {
        "delta": (value(100.01) - value(99.99)) / 0.02,
        "gamma": (value(100.1) - 2 * value() + value(99.9)) / 0.01,
        "theta": (value(elapsed=1e-4) - value(elapsed=-1e-4)) / 2e-4,
    }
    result = priced(local_volatility(matrix()), option(kind, strike), truths)
    for name, truth in truths.items():
        assert_greek(result, name, truth, cap=0.05 * abs(truth), tolerance=1e-3 * abs(truth))


def test_the_response_is_that_of_a_fresh_fit():
    request = pricing.parse_request({"model": local_volatility(matrix()), "product": option(), "greeks": ["vega"]})
    grid = fitted(request, fits_for(request, IN_PROCESS)).model.volatility
    assert np.allclose(grid.moved((), 0.01).values, 0.26, atol=2e-4)


def test_quotes_are_fitted_once_and_never_by_reading_the_request(monkeypatch):
    fits, real = [], fit.fit
    monkeypatch.setattr(fit, "fit", lambda chain: fits.append(chain) or real(chain))
    model = local_volatility(matrix(lambda *_: 0.2345))
    pricing.parse_request({"model": model, "product": option(), "greeks": ["vega"]})
    assert not fits
    first, second = (priced(model, option(strike=strike), paths=2**12) for strike in (90, 110))
    assert len(fits) == 1
    assert first.calibration == second.calibration


def test_a_poor_fit_is_flagged_only_where_the_product_lives():
    model = local_volatility(matrix(lambda expiry, strike: 0.29 if (expiry, strike) == (2, 100) else 0.25))
    assert codes(model, option(maturity=0.5)) == []
    assert codes(model, option(maturity=1.5)) == ["poor_fit"]
    assert "expiry 2 and strike 100" in priced(model, option(maturity=2), paths=2**12).warnings[-1].message
    pair = requests.multi_asset([model["volatility"], 0.2], 0.5)
    assert codes(pair, option(maturity=2, asset=2)) == []
    assert codes(pair, option(maturity=2, asset=1)) == ["poor_fit"]


@pytest.mark.parametrize("product", [option(maturity=3), option(strike=140)], ids=["maturity", "strike"])
def test_a_product_beyond_the_quotes_is_flagged(product):
    assert codes(local_volatility(matrix()), product) == ["beyond_quotes"]


def test_blacks_formula_inverts_from_the_money_to_the_far_tail():
    distances, deviations = np.meshgrid([0, 1e-6, 0.01, 0.3, 3], [0.01, 0.2, 1, 6])
    assert black.implied_deviation(distances, black.log_value(distances, deviations)) == pytest.approx(deviations)
    assert np.isnan(black.implied_deviation(np.zeros(3), np.array([0, -np.inf, np.nan]))).all()


@pytest.mark.parametrize(("kind", "strike"), [("call", 80), ("call", 130), ("put", 105)])
def test_a_term_structure_is_its_own_implied_volatility(kind, strike):
    model = black_scholes({"times": [0.5, 2], "volatilities": [0.3, 0.25]}, dividend_yield=0.02)
    implied = priced(model, option(kind, strike)).implied_volatility
    assert_near(implied.value, implied.std_error, (0.045 + (0.125 - 0.045) / 3) ** 0.5, cap=2e-5)


def test_a_measured_bias_carries_over_to_the_implied_volatility():
    result = priced(local_volatility(), option(), method="adaptive", paths=2**12)
    implied = result.implied_volatility
    assert implied.bias_bound / implied.std_error == pytest.approx(result.bias_bound / result.std_error)
    assert priced(local_volatility(), option(), method="euler", paths=2**10).implied_volatility.bias_bound is None


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (black_scholes(), option(kind="digital", cash=1)),
        (black_scholes(), option("call", strike=0)),
        (black_scholes(), option(maturity=0)),
        (black_scholes(0), option("call")),
        (requests.raw_lognormal(), option()),
    ],
    ids=["digital", "no strike", "expired", "no volatility", "no known forward"],
)
def test_implied_volatility_is_null_where_there_is_none(model, product):
    assert priced(model, product, paths=2**10).implied_volatility is None
