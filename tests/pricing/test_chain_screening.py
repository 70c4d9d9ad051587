"""From a listed chain's prices to forwards and volatilities: what is left out and why, parity, and early exercise."""

from collections import Counter

import numpy as np
import pytest

import pricing
from pricing.market.dividends import Carry, Dividend, Drops
from pricing.market.piecewise import Accumulation
from pricing.market.screening.american import early_exercise
from pricing.market.screening.rules import tick
from pricing.models.quoted import sources
from pricing.request import parse_calibration
from tests.pricing.checks import refusal
from tests.references.chains import INDEX, Stock, index_chain
from tests.references.closed_forms import black_scholes
from tests.references.exercise import AMERICAN_PUT
from tests.references.requests import option

CLEAN = index_chain((32, 95, 368), strikes=21, dirty=0).quotes


def screened(model, **request):
    return sources(parse_calibration({"model": model, **request}).model)[0].screened()


def reasons(found):
    return {index: reason for reason, indices in found.exclusions.by_reason().items() for index in indices}


def forward_errors(found, market=INDEX):
    kept = found.chain.fitted_part()
    return np.abs(kept.forwards / market.forward(kept.quotes.expiries) - 1)


def nearest(expiry, strike, option_type):
    same = [quote for quote in CLEAN if (quote["expiry"], quote["option_type"]) == (expiry / 365, option_type)]
    return min(same, key=lambda quote: abs(quote["strike"] - strike))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_kind_of_dirt_is_left_out_and_the_sound_quotes_are_kept(seed):
    chain = index_chain(seed=seed)
    found = screened(INDEX.model(chain.quotes))
    why = reasons(found)
    assert {why.get(i) for i, kind in chain.dirt.items() if kind == "crossed"} == {"crossed"}
    missed = Counter(kind for i, kind in chain.dirt.items() if i not in why)
    assert missed.total() <= 2 and set(missed) <= {"stale"}
    assert set(why.values()) >= set(chain.dirt.values())
    sound = [i for i in range(len(chain.quotes)) if i not in chain.dirt]
    assert sum(why.get(i) == "stale" for i in sound) <= 0.005 * len(sound)
    assert {why.get(i) for i in sound} <= {None, "zero_bid", "no_time_value", "deep_in_the_money", "stale"}
    assert forward_errors(found).max() < 4e-4


@pytest.mark.parametrize(
    ("quote", "reason"),
    [
        (nearest(95, 4700, "put") | {"expiry": 0.5 / 365}, "expiring"),
        (nearest(95, 4700, "put") | {"expiry": "2026-06-12"}, "expiring"),
        (nearest(95, 4700, "put") | {"bid": None}, "zero_bid"),
        (nearest(95, 4700, "put") | {"bid": -1, "ask": -1}, "zero_bid"),
        (nearest(95, 4700, "put") | {"ask": 0}, "no_price"),
        (nearest(95, 4700, "put") | {"bid": None, "ask": None}, "no_price"),
        (nearest(95, 4700, "put") | {"bid": 500}, "crossed"),
        (nearest(95, 4700, "put") | {"root": "IDX1"}, "other_root"),
        (nearest(95, 4700, "call") | {"bid": 10, "ask": 11}, "outside_bounds"),
        (nearest(95, 4700, "put") | {"bid": 6000, "ask": 6001}, "outside_bounds"),
        (nearest(95, 4700, "call") | {"bid": 10}, "no_time_value"),
        (nearest(95, 4700, "call") | {"strike": 3500, "bid": 1530, "ask": 1540}, "deep_in_the_money"),
        (nearest(95, 4700, "put") | {"strike": 1500, "bid": 0.05, "ask": 0.1}, "too_far"),
        (nearest(95, 4700, "put") | {"bid": 130, "ask": 131}, "stale"),
        (nearest(95, 4700, "put") | {"expiry": 3 / 365, "strike": 5000, "bid": 200, "ask": 201}, "stale"),
        (nearest(95, 4700, "put"), "duplicate"),
    ],
)
def test_each_rule_names_its_quote(quote, reason):
    found = screened(INDEX.model([*CLEAN, quote]), valuation_date="2026-06-15")
    assert reasons(found) == reasons(screened(INDEX.model(CLEAN))) | {len(CLEAN): reason}


def test_the_volatilities_of_the_bids_and_asks_hold_the_true_ones():
    quotes = screened(INDEX.model(CLEAN, forwards=None, dividend_yield=INDEX.dividend_yield)).chain.fitted_part().quotes
    truth = [INDEX.volatility(*option) for option in zip(quotes.expiries, quotes.strikes, strict=True)]
    assert len(truth) > 80
    assert np.all((quotes.bids < truth) & (truth < quotes.asks))


def test_parity_is_not_moved_by_a_third_of_the_pairs_being_stale():
    spoilt = [q | {"bid": q["bid"] + 60, "ask": q["ask"] + 60} if i % 6 == 2 else q for i, q in enumerate(CLEAN)]
    assert forward_errors(screened(INDEX.model(spoilt))).max() < 4e-4


def test_an_expiry_with_no_sound_pair_takes_its_forward_from_the_others():
    call, put = (nearest(95, 5000, kind) | {"expiry": 0.5} for kind in ("call", "put"))
    lone = [call | {"bid": 600, "ask": 601}, put, nearest(95, 4500, "put") | {"expiry": 0.3}]
    found = screened(INDEX.model([*CLEAN, *lone]))
    assert found.forwards.times == (32 / 365, 95 / 365, 368 / 365, 1 + 368 / 365)
    assert forward_errors(found).max() < 4e-4
    assert found.forwards.values[-1] == pytest.approx(INDEX.forward(found.forwards.times[-1]), rel=1e-3)


def test_a_lone_price_and_a_vendors_volatility_stand_for_a_spread():
    options = [{name: quote[name] for name in ("expiry", "strike", "option_type")} for quote in CLEAN]
    by_price = [each | {"price": round(INDEX.price(**each), 4)} for each in options]
    by_volatility = [each | {"volatility": INDEX.volatility(each["expiry"], each["strike"])} for each in options]
    for model in (INDEX.model(by_price), INDEX.model(by_volatility, forwards=None, dividend_yield=0.015)):
        quotes = screened(model).chain.fitted_part().quotes
        truth = [INDEX.volatility(*option) for option in zip(quotes.expiries, quotes.strikes, strict=True)]
        assert len(truth) > 100 and quotes.volatilities == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("prices", "step"), [([0.05, 0.15, 12.3, 80], 0.05), ([0.01, 0.07, 30], 0.01), ([5, 10, 20], 0.2), ([np.pi], 0)]
)
def test_the_tick_is_read_from_the_prices(prices, step):
    assert tick(np.array(prices, float)) == pytest.approx(step)


def premiums(stock, expiry, strikes, option_type, prices, escrowed=False):
    drops = Drops.of(Dividend(time=time, amount=amount) for time, amount in stock.dividends)
    carry = Carry(Accumulation.flat(stock.rate), Accumulation.flat(stock.dividend_yield), drops, escrowed)
    signs, guesses = np.full((2, len(strikes)), [[1.0 if option_type == "call" else -1.0], [0.8]])
    return early_exercise(stock.spot, carry, expiry, strikes, signs, prices, guesses).premiums


def test_the_published_american_put_loses_its_premium():
    european = black_scholes(option("put", 40 / 0.36), 0.2, rate=0.06) * 0.36
    (premium,) = premiums(Stock(36.0, 0.06, dividends=()), 1.0, np.array([40.0]), "put", np.array([AMERICAN_PUT]))
    assert AMERICAN_PUT - premium == pytest.approx(european, abs=0.003)


@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize(
    "stock",
    [
        Stock(skew=0),
        Stock(skew=0, rate=0.02, dividend_yield=0.08, dividends=()),
        Stock(skew=0, volatility=0.6, dividends=((0.5, 10), (1, 3))),
    ],
    ids=["quarterly", "high yield", "large and on the expiry"],
)
def test_early_exercise_is_worth_what_finite_differences_make_it(stock, option_type):
    strikes = np.array([85.0, 100, 110, 120])
    american, european = (stock.prices(1, strikes, option_type, early, steps=1000) for early in (True, False))
    assert premiums(stock, 1.0, strikes, option_type, american) == pytest.approx(american - european, 0.015, 0.002)


def test_an_escrowed_call_is_exercised_only_before_its_dividend():
    """Roll, Geske and Whaley's formula, in the example of Haug's Complete Guide to Option Pricing Formulas: 4.3860."""
    stock, risky = Stock(80.0, 0.06, dividends=((0.25, 4),)), 80 - 4 * np.exp(-0.06 * 0.25)
    european = black_scholes(option("call", 8200 / risky, 1 / 3), 0.3, rate=0.06) * risky / 100
    (premium,) = premiums(stock, 1 / 3, np.array([82.0]), "call", np.array([4.3860]), escrowed=True)
    assert 4.3860 - premium == pytest.approx(european, abs=0.005)


def test_an_american_chain_gives_its_forwards_only_once_early_exercise_is_taken_off():
    stock = Stock(dividends=(), dividend_yield=0.01)
    model = stock.model(stock.chain(expiries=(0.5, 1)), forwards="implied")
    as_european = {**model, "volatility": {**model["volatility"], "exercise": "european"}}
    truth = 100 * np.exp(0.04)
    assert screened(model).forwards.values[1] == pytest.approx(truth, rel=1e-3)
    assert screened(as_european).forwards.values[1] < 0.995 * truth


def without(option_type):
    return [quote for quote in CLEAN if quote["option_type"] != option_type]


@pytest.mark.parametrize(
    ("model", "field", "words"),
    [
        (INDEX.model([quote | {"bid": 0} for quote in CLEAN]), "volatility.quotes", "126 zero_bid"),
        (INDEX.model(CLEAN, forwards=None, spot=50), "volatility.quotes", "Check the spot"),
        (INDEX.model(CLEAN, spot=50), "forwards", "in one unit"),
        (INDEX.model(without("put")), "forwards", "Send dividend_yield"),
        (INDEX.model([CLEAN[0] | {"price": 3}]), "volatility.quotes[0].price", "one or the other"),
        (INDEX.model([CLEAN[0] | {"option_type": "c"}]), "volatility.quotes[0].option_type", "call"),
        (INDEX.model([CLEAN[0] | {"option_type": None}]), "volatility.quotes[0].option_type", "required"),
        (INDEX.model([CLEAN[0] | {"bid": "n/a"}]), "volatility.quotes[0].bid", "finite number"),
        (INDEX.model(CLEAN[:1] * 50_001), "volatility.quotes", "50,000"),
        (INDEX.model(CLEAN, dividends=[{"time": 0.5, "amount": 6000}]), "dividends", "no forward"),
        (INDEX.model(CLEAN, type="black_scholes"), "volatility", "local_volatility"),
    ],
)
def test_a_chain_that_cannot_be_fitted_is_refused_with_the_reason(model, field, words):
    error = refusal({"model": model, "product": option()})
    assert error.field == f"model.{field}" and words in error.message


def test_a_chain_that_only_the_full_screening_empties_fails_with_the_reason():
    wild = {"expiry": 1, "strike": 1e5, "option_type": "call", "bid": 4999.9, "ask": 4999.99}
    with pytest.raises(pricing.PricingError, match=r"model\.volatility\.quotes: only 0 of the 1 .* 1 outside_bounds"):
        pricing.calibrate({"model": INDEX.model([wild], forwards=None)})
