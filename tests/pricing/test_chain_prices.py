"""The surface that is fitted to a listed chain, its report, and prices and Greeks on it."""

import json

import numpy as np
import pandas as pd
import pytest

import pricing
from pricing import limits
from pricing.runs.local import estimates
from tests.pricing.checks import assert_greek, assert_near, assert_price, priced
from tests.references import grids, requests
from tests.references.chains import INDEX, Stock, index_chain
from tests.references.requests import option

CHAIN = index_chain()
MODEL = INDEX.model(CHAIN.quotes)
SMALL = INDEX.model(index_chain((32, 95, 186, 368), strikes=15).quotes)
LARGE = INDEX.model(index_chain(strikes=110).quotes)
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [INDEX.spot],
    "observations": [0.25, 0.5, 0.75, 1],
    "autocall_level": 1,
    "coupon": 0.02,
    "coupon_level": 0.8,
    "protection_level": 0.7,
    "maturity": 1,
}


def moved(model, by):
    """The chain with each price moved as if its volatility had risen by `by(quote)`."""

    def change(quote):
        terms = [quote[name] for name in ("expiry", "strike", "option_type")]
        raised = INDEX._replace(shift=by(quote))
        return raised.price(*terms) - INDEX.price(*terms) if quote["expiry"] and quote["bid"] else 0

    quotes = [q | {side: q[side] + change(q) for side in ("bid", "ask")} for q in model["volatility"]["quotes"]]
    return {**model, "volatility": {"quotes": quotes}}


def test_the_fit_is_inside_the_spreads_and_nearer_to_the_truth_than_the_mids_are():
    answer = pricing.calibrate({"model": MODEL})
    (fit,) = answer.calibration
    quotes = [quote for quote in fit.quotes if quote.fitted is not None]
    fitted, mids, truth = np.array([(q.fitted, q.quoted, INDEX.volatility(q.expiry, q.strike)) for q in quotes]).T
    assert np.std(fitted - truth) < 0.3 * np.std(mids - truth)
    assert fit.inside_spread == sum(quote.bid <= quote.fitted <= quote.ask for quote in quotes) > 0.99 * len(quotes)
    assert fit.quotes_fitted == len(quotes) == sum(each.quotes_fitted for each in fit.expiries)
    assert fit.worst[0] == max(quotes, key=lambda quote: max(quote.bid - quote.fitted, quote.fitted - quote.ask))
    assert [warning.code for warning in answer.warnings] == ["quotes_left_out"]


def test_every_quote_can_be_looked_up():
    answer = pricing.calibrate({"model": MODEL})
    rows, (fit,) = answer.fit_rows(), answer.calibration
    assert [row["index"] for row in rows] == list(range(len(CHAIN.quotes)))
    assert all((row["fitted"] is None) == (row["left_out"] is not None) for row in rows)
    assert all(row["strike"] in (None, quote["strike"]) for row, quote in zip(rows, CHAIN.quotes, strict=True))
    assert fit.quotes_fitted + sum(each.count for each in fit.left_out) == len(rows)
    assert all(f"{each.count} {each.reason}" in answer.warnings[0].message for each in fit.left_out)


@pytest.mark.parametrize(("days", "strike"), [(7, 5000), (60, 4750), (95, 4750), (1096, 4000)])
def test_a_vanilla_is_worth_what_the_chains_own_surface_makes_it(days, strike):
    """No option expires in 60 days. The allowance is 5 basis points of volatility."""
    result = priced(MODEL, option("put", strike, days / 365))
    assert (result.method, result.unbiased) == ("poisson", True)
    assert_price(result, INDEX.price(days / 365, strike, "put"), 0.3, tolerance=5e-4 * 2000 * (days / 365) ** 0.5)


def test_a_note_and_its_greeks_agree_with_finite_differences_on_the_fitted_grid():
    market = INDEX._replace(dividend_yield=0)
    model = market.model(index_chain(market=market).quotes, forwards=None)
    result = pricing.price(requests.request(model, NOTE, ["delta", "gamma"], paths=2**17))
    grid = pricing.calibrate({"model": model}).model
    below, truth, above = (grids.dated(NOTE, {**grid, "spot": 5000 + move}, 1600, 200) for move in (-20, 0, 20))
    assert_price(result, truth, 0.02, 0.001)
    assert_greek(result, "delta", (above - below) / 40, 1e-4)
    assert_greek(result, "gamma", (above - 2 * truth + below) / 400, 2e-6)


def test_delta_and_gamma_have_more_poisson_times_than_the_price_and_leave_it_as_it_is():
    asked = requests.request(MODEL, NOTE, ["delta", "gamma"], paths=2**13)
    run = list(estimates(asked))[-1]
    tuning = run.plan.tuning
    assert np.divide(tuning.operator_profile, tuning.profile).tolist() == [8] * 6 + [1] * 3
    assert run.result().price == pricing.price({**asked, "greeks": []}).price


def test_a_run_whose_greek_is_in_doubt_takes_more_paths_until_its_patience_ends(monkeypatch):
    asked = requests.request(SMALL, NOTE, ["delta"])
    usual = pricing.price(asked)
    monkeypatch.setattr("pricing.runs.greeks.LARGEST_GREEK_SHARE", 0.0)
    monkeypatch.setattr("pricing.budgets.GREEK_PATIENCE", 1.0)
    doubted = pricing.price(asked)
    assert usual.reliable and not doubted.reliable
    assert 4 * usual.paths <= doubted.paths < 2**22


def test_the_printed_model_prices_as_its_chain_does():
    printed = json.loads(pricing.calibrate({"model": MODEL}).model_dump_json())["model"]
    assert set(printed["forwards"]) == {"times", "values"}
    assert priced(printed, NOTE, paths=2**13).price == priced(MODEL, NOTE, paths=2**13).price


def test_moving_each_quote_within_its_spread_hardly_moves_a_note():
    random, prices = np.random.default_rng(1), []
    for _ in range(3):
        shifts = [(q["ask"] - q["bid"]) * random.uniform(-0.5, 0.5) * (0 < q["bid"] < q["ask"]) for q in CHAIN.quotes]
        quotes = [q | {"bid": q["bid"] + by, "ask": q["ask"] + by} for q, by in zip(CHAIN.quotes, shifts, strict=True)]
        prices.append(priced(INDEX.model(quotes), NOTE, paths=2**16, intensity=64).price)
    assert np.abs(np.subtract(prices, priced(MODEL, NOTE, paths=2**16, intensity=64).price)).max() < 0.05


def test_a_few_quotes_have_a_vega_each_and_one_that_is_left_out_has_none():
    result = priced(SMALL, option("put", 4750, 186 / 365), ["vega", "bucketed_vega"], paths=2**14)
    buckets, (fit,) = result.greeks["bucketed_vega"], result.calibration
    assert (buckets.axes[0].kind, len(buckets.value)) == ("quotes", len(SMALL["volatility"]["quotes"]))
    assert {buckets.value[index] for each in fit.left_out for index in each.indices} == {0}
    assert sum(buckets.value) == pytest.approx(result.greeks["vega"].value, rel=1e-9)
    on_expiry = sum(v for v, time in zip(buckets.value, buckets.axes[0].times, strict=True) if time == 186 / 365)
    assert on_expiry == pytest.approx(result.greeks["vega"].value, rel=0.1)


def test_many_quotes_vegas_are_summed_by_expiry_and_strike_and_agree_with_a_refit():
    put = option("put", 4500, 1)
    result = priced(MODEL, put, ["vega", "bucketed_vega"], paths=2**16)
    buckets = result.greeks["bucketed_vega"]
    (axes,), values = buckets.axes, np.array(buckets.value, float)
    assert (axes.kind, axes.summed, values.shape) == ("matrix", True, (len(axes.times), len(axes.levels)))
    assert np.nansum(values) == pytest.approx(result.greeks["vega"].value, rel=1e-9)
    black = (INDEX._replace(shift=1e-4).price(1, 4500, "put") - INDEX.price(1, 4500, "put")) / 1e-4
    assert_greek(result, "vega", black, cap=10, tolerance=0.01 * black)

    def refitted(move):
        model = moved(MODEL, lambda quote: move * (quote["expiry"] == 368 / 365))
        return priced(model, put, paths=2**16, intensity=64).price

    assert np.nansum(values[axes.times.index(1)]) == pytest.approx((refitted(5e-4) - refitted(-5e-4)) / 1e-3, rel=0.1)


def test_the_result_on_a_large_chain_is_small_and_its_calibration_lists_every_quote():
    assert len(LARGE["volatility"]["quotes"]) > limits.MAX_REPORTED_QUOTES
    result, answer = priced(LARGE, NOTE, ["bucketed_vega"], paths=2**12), pricing.calibrate({"model": LARGE})
    assert len(result.model_dump_json()) < 40_000
    assert result.calibration == [answer.calibration[0].model_copy(update={"quotes": []})]
    assert len(answer.fit_rows()) == len(LARGE["volatility"]["quotes"])


def test_a_spot_that_the_implied_forwards_do_not_bear_out_is_a_warning():
    model = {**SMALL, "spot": 4900}
    for answer in (pricing.calibrate({"model": model}), priced(model, option("put", 4750), paths=2**12)):
        assert any(each.code == "spot_mismatch" and "+1.9%" in each.message for each in answer.warnings)


def test_a_smile_that_is_missed_is_a_warning_in_the_calibration_the_price_and_the_book():
    model = moved(MODEL, lambda quote: 0.03 * (quote["expiry"] == 158 / 365))
    answers = [pricing.calibrate({"model": model}), priced(model, option("put", 5000, 158 / 365), paths=2**12)]
    lines = pricing.price(requests.book(model, [option("put", 5000, t) for t in (158 / 365, 2)], paths=2**12)).products
    for answer in (*answers, lines[0]):
        assert any(each.code == "poor_fit" and "expiry 0.4329" in each.message for each in answer.warnings)
    assert "poor_fit" not in [warning.code for warning in lines[1].warnings]


@pytest.mark.parametrize("fields", [{}, {"forwards": "implied"}], ids=["known yield", "implied forwards"])
def test_an_american_chain_with_dividends_gives_its_stocks_european_prices(fields):
    """The allowance is 20 basis points of volatility, which is inside the spreads."""
    stock = Stock()
    model = stock.model(stock.chain(), **fields)
    for strike in (80.0, 100.0, 120.0):
        (truth,) = stock.prices(1, np.array([strike]), "put", american=False)
        assert_price(priced(model, option("put", strike), paths=2**15), truth, 0.01, tolerance=0.002 * 30)


def test_an_american_option_on_an_american_chain_is_worth_its_quote():
    stock = Stock(dividends=())
    result = priced(
        stock.model(stock.chain(expiries=(0.25, 0.5))), option("put", 105, 0.5, exercise="american"), paths=2**14
    )
    (truth,) = stock.prices(0.5, np.array([105.0]), "put", american=True)
    assert result.confidence_interval.lower - 0.05 < truth < result.confidence_interval.upper + 0.05
    assert result.confidence_interval.upper - result.confidence_interval.lower < 0.4


def test_an_asset_among_several_may_have_a_chain_as_a_data_frame():
    frame = pd.DataFrame(SMALL["volatility"]["quotes"])
    frame.loc[frame.bid == 0, "bid"] = np.nan
    assets = [{"spot": 100, "volatility": 0.2}, {"spot": INDEX.spot, "volatility": frame, "forwards": "implied"}]
    model = {"type": "multi_asset", "assets": assets, "correlation": [[1, 0.5], [0.5, 1]], "rate": INDEX.rate}
    result = priced(model, option("put", 4750, 186 / 365, asset=2), paths=2**15)
    assert result.calibration[0].asset == 2
    assert_near(result.price, result.std_error, INDEX.price(186 / 365, 4750, "put"), 0.3, tolerance=1.0)
