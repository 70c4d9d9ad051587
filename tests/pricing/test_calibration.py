"""The fit of a local surface to implied quotes, and its report."""

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing.market.calibration.anchors import Anchors
from pricing.market.calibration.fit import approach
from pricing.market.calibration.layout import KNOTS, Layout, spaced_rows
from pricing.market.calibration.pricer import GridPricer
from pricing.market.calibration.steepness import Steepness
from pricing.models.quoted import sources
from pricing.request import parse_calibration
from tests.pricing.checks import assert_near, refusal
from tests.references import requests
from tests.references.quotes import DAX, SX5E, listed_chain, matrix, ssvi
from tests.references.requests import SMILE_PUTS, local_volatility, option

BASIS_POINT = 1e-4


def report(model):
    return pricing.calibrate({"model": model}).calibration[0]


def source_of(model):
    return sources(parse_calibration({"model": model}).model)[0]


def chain_of(model):
    return source_of(model).screened().chain


def with_smoothness(model, smoothness):
    return {**model, "volatility": {**model["volatility"], "smoothness": smoothness}}


def as_list(volatility):
    rows = zip(volatility["expiries"], volatility["volatilities"], strict=True)
    cells = [(expiry, *cell) for expiry, row in rows for cell in zip(volatility["strikes"], row, strict=True)]
    return [{"expiry": expiry, "strike": strike, "volatility": quote} for expiry, strike, quote in cells if quote]


def smile_grid():
    """The reference smile of the other tests, as a grid's layout and log volatilities."""
    x = np.linspace(-3, 3, 121)
    row = np.log(0.22 - 0.10 * np.tanh(2 * x) + 0.12 * np.tanh(1.5 * x) ** 2)
    return Layout(np.array([0.0, 5.0]), x + np.log(100), np.zeros(2)), np.array([row, row])


def black_put(volatility, forward, strike, expiry, rate):
    deviation = volatility * np.sqrt(expiry)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return np.exp(-rate * expiry) * (strike * norm.cdf(deviation - d1) - forward * norm.cdf(-d1))


@pytest.mark.parametrize(("expiry", "truth"), SMILE_PUTS.items())
def test_the_forward_equation_agrees_with_a_backward_one(expiry, truth):
    chain, (layout, logs) = chain_of(local_volatility(matrix(expiries=[expiry], strikes=[100]))), smile_grid()
    (implied,) = GridPricer(chain, layout, refinement=2).implied(logs)
    assert black_put(implied, chain.forwards[0], 100, expiry, 0.03) == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("dividends", [[], [{"time": 0.5, "amount": 2000}]], ids=["none", "floored"])
def test_the_jacobian_is_the_derivative(dividends):
    chain = chain_of({**DAX, "dividends": dividends})
    layout = Layout.of(chain)
    pricer, logs = GridPricer(chain, layout, refinement=4), layout.first_guess(chain)
    move = 1e-5 * np.random.default_rng(1).standard_normal(logs.shape)
    change = (pricer.implied(logs + move) - pricer.implied(logs - move)) / 2
    predicted = pricer.jacobian(logs, pricer.implied(logs)) @ move.ravel()
    assert np.abs(predicted - change).max() < 0.005 * np.abs(change).max()


@pytest.mark.parametrize(("model", "count", "most"), [(SX5E, 155, 7.46), (DAX, 104, 24.3)], ids=["sx5e", "dax"])
def test_published_surfaces_fit_and_smoothness_trades_against_that(model, count, most):
    close, usual, smooth = (report(with_smoothness(model, smoothness)) for smoothness in (0.1, 1, 10))
    errors = np.array([quote.fitted - quote.quoted for quote in usual.quotes])
    assert len(errors) == count
    assert (usual.rms_error, usual.max_error) == pytest.approx((np.sqrt(np.mean(errors**2)), np.abs(errors).max()))
    assert close.rms_error < usual.rms_error < min(smooth.rms_error, most * BASIS_POINT)


def test_the_lightest_penalty_is_neared_by_stages_and_fits_closest():
    assert (approach(1), approach(0.001)) == ([1], [0.3, 0.03, 0.003])
    errors = [report(with_smoothness(DAX, smoothness)).rms_error for smoothness in (0.001, 0.01)]
    assert errors[0] < 10.5 * BASIS_POINT < errors[1] < 14.5 * BASIS_POINT


def test_flat_quotes_give_a_flat_grid_and_the_farthest_are_named_as_left_out():
    answer = pricing.calibrate({"model": local_volatility(matrix(expiries=["1D", "1W", 1]))})
    assert np.allclose(answer.model["volatility"]["values"], 0.25, atol=2e-3)
    assert answer.calibration[0].max_error < BASIS_POINT
    left_out = [(quote.expiry, quote.strike) for quote in answer.calibration[0].quotes if quote.fitted is None]
    assert left_out == [(1 / 365, 70), (1 / 365, 80), (1 / 365, 120), (1 / 365, 130), (7 / 365, 70)]
    assert [warning.code for warning in answer.warnings] == ["quotes_left_out"]


def test_a_noisy_chain_is_fitted_closer_to_the_truth_than_its_quotes_are():
    model, clean = listed_chain(expiries=10, quotes=500)
    fitted, quoted = np.array([(quote.fitted, quote.quoted) for quote in report(model).quotes]).T
    assert np.std(fitted - clean) < 0.8 * np.std(quoted - clean)


@pytest.mark.parametrize(
    "volatility",
    [
        matrix(expiries=[1], strikes=[100]),
        matrix(lambda expiry, _: 0.3 - 0.02 * expiry, strikes=[100]),
        matrix(ssvi, expiries=[1]),
        matrix(lambda *_: 1.5, expiries=[0.1, 5], strikes=[30, 100, 400]),
        matrix(lambda *_: 0.01, expiries=[0.1, 5], strikes=[100, 101, 102]),
    ],
    ids=["one quote", "one strike", "one expiry", "very high", "very low"],
)
def test_sparse_and_extreme_quotes_fit(volatility):
    assert report(local_volatility(volatility)).max_error < 10 * BASIS_POINT


def test_a_list_in_any_order_fits_as_its_matrix_does_and_is_reported_in_that_order():
    volatility = matrix(ssvi)
    listed = report(local_volatility({"quotes": as_list(volatility)[::-1]})).quotes[::-1]
    expected = report(local_volatility(volatility)).quotes
    assert [(q.expiry, q.strike) for q in listed] == [(q.expiry, q.strike) for q in expected]
    assert [q.fitted for q in listed] == pytest.approx([q.fitted for q in expected], abs=1e-7)


def test_a_weight_draws_the_fit_towards_its_quote_and_zero_ignores_it():
    quotes = as_list(matrix())

    def fitted(weight):
        stray = {"expiry": 1, "strike": 100, "volatility": 0.26, "weight": weight}
        return report(local_volatility({"quotes": [stray, *quotes]})).quotes[0].fitted

    assert fitted(0) == pytest.approx(0.25, abs=1e-5)
    assert 0.251 < fitted(1) < 0.255 < 0.2595 < fitted(100) < 0.26


def test_a_surface_with_no_arbitrage_reports_none():
    assert report(local_volatility(matrix(ssvi), rate=0)).arbitrages == []


@pytest.mark.parametrize(("at", "others"), [(80, (70, 90)), (100, (90, 110)), (120, (110, 130))])
def test_a_butterfly_is_named_and_sized(at, others):
    found = report(local_volatility(matrix(lambda _, strike: 0.3 if strike == at else 0.25, [1]))).arbitrages
    assert [(a.kind, a.expiry, a.strike) for a in found] == [("butterfly", 1, at)]
    forward = 100 * np.exp(0.03)
    chord = np.mean([black_put(0.25, forward, strike, 1, 0) for strike in others])
    assert black_put(0.3 - found[0].size, forward, at, 1, 0) == pytest.approx(chord, rel=1e-9)


def test_a_call_dearer_than_the_one_below_is_an_arbitrage():
    found = report(local_volatility(matrix(lambda _, strike: 0.4 if strike == 130 else 0.25, [1]))).arbitrages
    assert [(a.kind, a.strike) for a in found] == [("butterfly", 130)]


def test_falling_total_variance_is_named_and_sized():
    volatility = matrix(lambda expiry, _: 0.3 if expiry == 1 else 0.2, [1, 2], [90, 100, 110])
    found = report(local_volatility(volatility, rate=0)).arbitrages
    assert [(a.kind, a.expiry, a.strike) for a in found] == [("calendar", 2, strike) for strike in (90, 100, 110)]
    assert [a.size for a in found] == pytest.approx([0.3 / 2**0.5 - 0.2] * 3)


def test_the_dax_has_butterflies_and_no_calendar_arbitrage():
    assert {arbitrage.kind for arbitrage in report(DAX).arbitrages} == {"butterfly"}


def test_only_the_assets_with_quotes_are_fitted():
    model = requests.multi_asset([0.3, matrix(), matrix(ssvi)], 0.5)
    answer = pricing.calibrate({"model": model})
    assert [found.asset for found in answer.calibration] == [2, 3]
    assert answer.model["assets"][0]["volatility"] == 0.3
    alone = pricing.calibrate({"model": local_volatility(matrix(ssvi))})
    assert answer.model["assets"][2]["volatility"] == alone.model["volatility"]


def test_the_digest_covers_all_that_moves_a_fit():
    model = local_volatility(matrix())
    changes = [{}, {"spot": 101}, {"rate": 0.031}, {"dividend_yield": 0.01}, {"volatility": matrix(smoothness=2)}]
    cash, share = ({"dividends": [{"time": 1, name: 0.02}]} for name in ("amount", "fraction"))
    changes += [cash, share, {**cash, "dividend_model": "escrowed"}]
    assert len({source_of({**model, **change}).digest() for change in changes}) == len(changes)
    assert source_of(local_volatility({"quotes": as_list(matrix())})).digest() == source_of(model).digest()


def many(count, expiries):
    return {"quotes": [{"expiry": 1 + i % expiries / 2, "strike": 100, "volatility": 0.2} for i in range(count)]}


@pytest.mark.parametrize(
    ("model", "field", "words"),
    [
        (local_volatility({**matrix(), "strikes": [90]}), "volatility.volatilities[0]", "one per strike"),
        (local_volatility({**matrix(), "expiries": [1]}), "volatility.volatilities", "one per expiry"),
        (local_volatility(matrix(moneyness=[1])), "volatility.moneyness", "got strikes as well"),
        (local_volatility({**matrix(), "strikes": None}), "volatility.strikes", "or else send moneyness"),
        (local_volatility({**matrix(), "strikes": None, "moneyness": [80]}), "volatility.moneyness[0]", "80 percent"),
        (local_volatility(matrix(lambda *_: None)), "volatility.volatilities", "got 0 quotes"),
        (local_volatility(matrix(lambda *_: 25)), "volatility.volatilities[0][0]", "for 25 percent"),
        (local_volatility(matrix(expiries=[0, 1])), "volatility.expiries[0]", "left to run"),
        (local_volatility(matrix(expiries=[0.1], strikes=[0.9, 1.1])), "volatility", "spot's own units"),
        (local_volatility(many(129, 129)), "volatility.quotes", "limit is 128"),
        (local_volatility(many(50_001, 1)), "volatility.quotes", "50,000"),
        (local_volatility({"quotes": [{**many(1, 1)["quotes"][0], "weight": 0}]}), "volatility.quotes", "weight"),
        (requests.multi_asset([many(64, 64)] * 9, 0), "assets", "smaller groups"),
        (local_volatility(matrix(), requests.hull_white()), "volatility", "count twice"),
        (local_volatility(matrix(), dividends=[{"time": 1.5, "amount": 200}]), "dividends", "no forward at 2"),
        (requests.black_scholes(matrix()), "volatility", "local_volatility"),
    ],
)
def test_quotes_that_cannot_be_fitted_are_refused(model, field, words):
    error = refusal({"model": model, "product": option()})
    assert error.field == f"model.{field}"
    assert words in error.message


@pytest.mark.parametrize(("axis", "unit"), [("moneyness", 4000), ("forward_moneyness", 4000 * np.exp(0.03))])
def test_a_matrix_by_moneyness_stands_for_its_strikes(axis, unit):
    ratios, row = [0.8, 1, 1.1], [0.26, 0.2, 0.18]
    found = report(local_volatility({"expiries": [1], axis: ratios, "volatilities": [row]}, spot=4000))
    assert [quote.strike for quote in found.quotes] == pytest.approx([unit * ratio for ratio in ratios])
    assert [quote.fitted for quote in found.quotes] == pytest.approx(row, abs=5e-4)


def test_a_calibration_warns_of_a_poor_fit():
    spiked = matrix(lambda _, strike: 0.6 if strike == 100 else 0.25, [1])
    (warning,) = pricing.calibrate({"model": local_volatility(spiked)}).warnings
    assert warning.code == "poor_fit" and "strike 100" in warning.message
    assert pricing.calibrate({"model": local_volatility(matrix(ssvi))}).warnings == []


def test_many_expiries_share_rows_that_are_even_in_log_time():
    days = np.array([*range(1, 61), 90, 180, 365, 730, 1825])
    kept = days[spaced_rows(days / 365, 16)]
    assert (len(kept), kept[0], kept[-1]) == (16, 1, 1825)
    assert np.diff(np.log(kept)).min() > 0.2


def test_anchors_give_every_quote_its_volatility():
    chain = chain_of(listed_chain(expiries=4, quotes=800)[0])
    layout, anchors = Layout.of(chain), Anchors(chain)
    logs = layout.first_guess(chain)
    exact, spread = (
        GridPricer(chain, layout).implied(logs),
        anchors.spread(GridPricer(anchors.chain, layout).implied(logs)),
    )
    assert len(anchors.chain.forwards) < 100
    assert np.abs(spread - exact).max() < 0.5 * BASIS_POINT


def test_the_slopes_of_the_steepness_are_its_derivatives():
    chain, random = chain_of(DAX), np.random.default_rng(1)
    layout = Layout.of(chain)
    steepness, logs = Steepness(layout, 1), layout.first_guess(chain) + 0.1 * random.standard_normal((9, KNOTS))
    move = 1e-6 * random.standard_normal(logs.shape)
    change = (steepness.excesses(logs + move).values - steepness.excesses(logs - move).values) / 2
    assert np.einsum("rpk,rk->rp", steepness.excesses(logs).slopes, move) == pytest.approx(change, rel=1e-4, abs=1e-15)


def test_wings_that_are_priced_for_jumps_are_levelled_off_and_the_scheme_is_sound():
    """The volatility rises in a line with the distance, as a listed index's does: to three times the central one."""
    smile = {d: 0.14 * (0.8 - 0.11 * (d - 1) + 0.17 * np.hypot(d - 1, 0.6)) for d in np.linspace(-8, 4, 25)}
    quotes = [
        {"expiry": expiry, "strike": 100 * np.exp(0.14 * expiry**0.5 * distance), "volatility": volatility}
        for expiry in np.geomspace(2 / 365, 2, 30)
        for distance, volatility in smile.items()
    ]
    answer = pricing.calibrate({"model": local_volatility({"quotes": quotes}, rate=0)})
    at_the_money = [quote for quote in answer.calibration[0].quotes if quote.strike == 100]
    assert np.max(answer.model["volatility"]["values"]) < 2
    for quote in (at_the_money[6], at_the_money[-1]):  # A week, and two years.
        result = pricing.price(requests.request(answer.model, option(maturity=quote.expiry), paths=2**16))
        assert (result.method, result.reliable) == ("poisson", True)
        assert_near(result.implied_volatility.value, result.implied_volatility.std_error, quote.fitted, cap=5e-4)


def test_a_calibration_needs_quotes():
    with pytest.raises(pricing.InvalidRequest, match="no implied quotes"):
        pricing.calibrate({"model": local_volatility()})


def test_a_calibration_that_an_earlier_release_stored_still_opens_and_shows():
    quote = {"expiry": 1.0, "strike": 100.0, "quoted": 0.2, "fitted": 0.21}
    stored = {"asset": 1, "rms_error": 0.01, "max_error": 0.01, "arbitrages": [], "quotes": [quote]}
    answer = pricing.CalibratedModel.model_validate({"model": {}, "calibration": [stored], "warnings": []})
    assert "1 quotes to 100.0 bp RMS" in str(answer)
    assert answer.fit_rows()[0].items() >= {**quote, "index": 0, "left_out": None}.items()
