"""Prices on a surface fitted to quotes, and prices as implied volatilities."""

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing.market import black
from pricing.market.calibration import fit
from tests.pricing.checks import assert_greek, assert_near, priced
from tests.references import requests
from tests.references.quotes import SX5E, matrix, ssvi
from tests.references.requests import black_scholes, local_volatility, option

SKEWED = local_volatility(matrix(ssvi))


def assert_reprices(result, expiry, strike, cap):
    (quote,) = (q for q in result.calibration[0].quotes if (q.expiry, q.strike) == (expiry, strike))
    assert result.reliable and result.unbiased, result.warnings
    assert_near(result.implied_volatility.value, result.implied_volatility.std_error, quote.fitted, cap)


def codes(model, product):
    return [warning.code for warning in priced(model, product, paths=2**12, method="euler", steps=4).warnings][1:]


@pytest.mark.parametrize(
    ("model", "kind", "strike", "expiry"),
    [(SX5E, "call", 2794.6, 0.101)],
    ids=["sx5e short"],
)
def test_the_simulation_reprices_the_fitted_quotes(model, kind, strike, expiry):
    assert_reprices(priced(model, option(kind, strike, expiry)), expiry, strike, cap=3e-4)


def test_the_calibrated_model_prices_as_its_quotes_do():
    answer, quoted = pricing.calibrate({"model": SKEWED}), priced(SKEWED, option(), paths=2**12)
    assert quoted.calibration == answer.calibration
    assert priced(answer.model, option(), paths=2**12) == quoted.model_copy(update={"calibration": None})


def test_vega_moves_the_quotes_so_a_quoted_option_has_blacks():
    result = priced(SKEWED, option(strike=80), ["vega"], intensity=32)
    deviation, forward = result.implied_volatility.value, 100 * np.exp(0.03)
    vega = 100 * norm.pdf(np.log(forward / 80) / deviation + deviation / 2)
    assert_greek(result, "vega", vega, cap=0.1, tolerance=0.005 * vega)


def test_the_response_is_that_of_a_fresh_fit():
    from pricing.runs.fitting import IN_PROCESS, fits_for, fitted

    request = pricing.parse_request({"model": local_volatility(matrix()), "product": option(), "greeks": ["vega"]})
    grid = fitted(request, fits_for(request, IN_PROCESS)).model.volatility
    assert np.allclose(grid.refitted(0.01), 0.26, atol=2e-4)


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
