"""Early exercise against independent values, on every sampler and scheme."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pricing
from tests.pricing.checks import STANDARD_ERRORS, assert_near, priced
from tests.references import exercise
from tests.references.lognormal import Lognormal
from tests.references.requests import (
    black_scholes,
    cev,
    heston,
    hull_white,
    local_volatility,
    option,
    raw_lognormal,
    request,
    sabr,
)

MARKET, MODEL = Lognormal(100, 0.25, 0.06, 0), black_scholes(0.25, 0.06)
QUARTERS = [0.25, 0.5, 0.75, 1]
PUT = option(exercise=QUARTERS)


def assert_brackets(result, truth, width, tolerance=2e-4):
    """Neither bound is on the wrong side by more than its noise, and the interval is narrow."""
    assert result.reliable, result.warnings
    lower, upper, interval = result.bounds.lower, result.bounds.upper, result.confidence_interval
    for miss, bound in ((lower.value - truth, lower), (truth - upper.value, upper)):
        allowed = STANDARD_ERRORS * bound.std_error + result.bias_bound + tolerance
        assert miss <= allowed, f"{result.bounds} for {truth}: z = {miss / max(bound.std_error, 1e-300)}"
    assert interval.lower <= lower.value <= upper.value <= interval.upper <= interval.lower + width


def script(*events, maturity=1, **fields):
    return {"type": "script", "maturity": maturity, "events": [{"dates": d, "script": s} for d, s in events], **fields}


def test_the_solver_agrees_with_a_convolution():
    put = option("put", 40, exercise=(np.arange(1, 51) / 50).tolist())
    value = exercise.bermudan(Lognormal(36, 0.2, 0.06, 0), put)
    assert value == pytest.approx(exercise.LONGSTAFF_SCHWARTZ[36, 0.2, 1], abs=2e-4)


@pytest.mark.parametrize(("terms", "truth"), exercise.LONGSTAFF_SCHWARTZ.items())
def test_longstaff_and_schwartzs_puts(terms, truth):
    result = priced(*exercise.longstaff_schwartz(*terms), target_std_error=0.003)
    assert_brackets(result, truth, 0.02)
    assert result.exercise.gap < 0.002 * truth
    assert (result.price, result.std_error) == (result.bounds.lower.value, result.bounds.lower.std_error)
    assert list(result.model_dump()["bounds"]) == ["lower", "upper"]
    assert (result.unbiased, result.bias_bound, result.implied_volatility, result.warnings) == (False, 0, None, [])


def test_andersen_and_broadies_max_call():
    result = priced(*exercise.max_call(2), target_std_error=0.02)
    assert_brackets(result, np.mean(exercise.MAX_CALLS[2]), 0.12)
    assert result.exercise.gap < 0.005 * result.price


def test_the_bounds_of_a_bad_rule_still_hold_the_price(monkeypatch):
    """It takes going on to be worth a fifth more than it is."""
    fitted_row = pricing.exercise.training.fitted_row
    monkeypatch.setattr("pricing.exercise.training.fitted_row", lambda *given: fitted_row(*given[:3], 1.2 * given[3]))
    result, truth = priced(MODEL, PUT, target_std_error=0.005), exercise.bermudan(MARKET, PUT)
    assert result.price < truth - 20 * result.std_error
    assert_brackets(result, truth, 2.0)
    assert [warning.code for warning in result.warnings] == ["exercise_gap"]


def test_an_american_put_allows_for_the_times_between_its_dates():
    result = priced(black_scholes(0.2, 0.06, spot=36), option("put", 40, exercise="american"), target_std_error=0.01)
    assert_brackets(result, exercise.AMERICAN_PUT, 0.08)
    periods = result.exercise.dates - 1
    assert result.exercise.between_dates == pytest.approx(40 * 0.06 / periods)


def test_where_no_formula_gives_that_allowance_it_is_measured():
    model = raw_lognormal(0.2, 0.06) | {"state": {"S": 36}}
    result = priced(model, option("put", 40, exercise="american"), target_std_error=0.03)
    assert_brackets(result, exercise.AMERICAN_PUT, 0.25)
    assert 1 <= result.exercise.between_dates / (40 * 0.06 / (result.exercise.dates - 1)) < 3


def test_an_american_that_is_never_exercised_early_needs_no_dates():
    put = option("put", 110, exercise="american")
    result = priced(black_scholes(0.25, -0.012), put, target_std_error=0.005)
    assert_brackets(result, MARKET._replace(rate=-0.012).european(put), 0.03)
    assert (result.exercise.dates, result.exercise.between_dates) == (2, 0)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed"])
def test_an_american_call_is_exercised_just_before_a_dividend(dividend_model):
    model = MODEL | {"dividends": [{"time": 0.75, "amount": 5}], "dividend_model": dividend_model}
    call = option("call", 95, exercise="american")
    if dividend_model == "spot":
        truth = exercise.bermudan(MARKET, call | {"exercise": []}, dividends={0.75: 5})
    else:
        risky = MARKET._replace(spot=100 - 5 * MARKET.discount(0.75))
        truth = exercise.backward(risky, [0.75, 1], lambda t, s, later: np.maximum(later(s), s + 5 * (t < 1) - 95))
    assert_brackets(priced(model, call, target_std_error=0.01), truth, 0.06, tolerance=5e-4)


def test_exercise_today_is_certain_and_has_the_greeks_of_the_amount():
    result = priced(MODEL | {"spot": 50}, option(exercise=[0, *QUARTERS]), ["delta", "gamma", "theta"], paths=1024)
    assert (result.price, result.std_error, result.exercise.gap) == (50, 0, 0)
    assert [greek.value for greek in result.greeks.values()] == pytest.approx([-1, 0, 0], abs=1e-6)
    assert [(flow.time, flow.expected_value, flow.ends_probability) for flow in result.cash_flows] == [(0, 50, 1)]


def test_with_no_path_in_the_money_the_answer_is_flagged():
    result = priced(MODEL, option(strike=1, exercise=QUARTERS), paths=4096)
    assert (result.price, result.reliable, result.warnings[0].code) == (0, False, "few_paying_paths")


def test_with_no_volatility_the_best_date_is_found():
    result = priced(black_scholes(0, 0.1, dividend_yield=0.3), option(maturity=20, exercise={"every": 1}), paths=1)
    best = max(100 * (math.exp(-0.1 * t) - math.exp(-0.3 * t)) for t in range(1, 21))
    assert (result.price, result.exercise.gap) == pytest.approx((best, 0), abs=1e-5)


@pytest.mark.long
def test_hestons_rule_sees_the_variance():
    result = priced(heston(**exercise.HESTON), option(exercise={"every": "1M"}), target_std_error=0.015)
    assert_brackets(result, exercise.HESTON_PUT, 0.1, tolerance=0.0015)


@pytest.mark.parametrize(
    ("model", "method", "local"),
    [
        (local_volatility("0.25 - 0.1*tanh(S/100 - 1)", 0.06), "poisson", lambda s: 0.25 - 0.1 * np.tanh(s / 100 - 1)),
        (cev(0.25, rate=0.06), "exact", lambda s: 2.5 / np.sqrt(s)),
        (cev(0.25, rate=0.06), "adaptive", lambda s: 2.5 / np.sqrt(s)),
    ],
)
def test_a_local_volatility_against_finite_differences(model, method, local):
    result = priced(model, PUT, target_std_error=0.01, method=method)
    assert_brackets(result, exercise.bermudan(MARKET, PUT, local), 0.08)
    reach = result.confidence_interval.upper - result.bounds.upper.value - 2 * result.bounds.upper.std_error
    assert (reach > 0.9 * result.bias_bound > 0) == (method == "adaptive")


@pytest.mark.parametrize(
    "model",
    [
        black_scholes(0.25, hull_white(0.06, volatility=0.03)),
        sabr(0.8, beta=0) | {"rate": 0.1},
        sabr(0.8, beta=1) | {"rate": 0.1, "shift": 20},
    ],
)
def test_a_look_ahead_follows_the_same_law_as_a_whole_path(model):
    """The fit values the product by looks ahead alone, and the price by whole paths alone."""
    *_, run = pricing.estimates(request(model, PUT, target_std_error=0.015))
    result = run.result()
    assert_near(result.price, result.std_error, run.measures[0].rule.worth, 0.015, tolerance=0.02)
    assert result.exercise.gap < 0.02
    assert result.price > priced(model, option(), target_std_error=0.015).price + 0.1


def test_an_issuer_chooses_the_other_way_round():
    note = script((QUARTERS[:-1], "pay 3; redeem 100"), ([1], "pay 3 + min(100, S/0.8)"))

    def event(date, spots, later):
        return 3 + np.minimum(100, spots / 0.8 if date == 1 else later(spots))

    result = priced(MODEL, note, target_std_error=0.01)
    assert_brackets(result, exercise.backward(MARKET, QUARTERS, event), 0.06)
    assert (result.exercise.chooser, result.price) == ("issuer", result.bounds.upper.value)
    # It is called on the first date where it is worth over 100.
    spots = np.linspace(60, 160, 11)
    later = [
        exercise.backward(
            MARKET._replace(spot=s), [0.25, 0.5, 0.75], lambda t, *given: event(t + 0.25, *given), nodes=200
        )
        for s in spots
    ]
    level = np.interp(100, later, spots)
    chance = MARKET.european(option("call", level, 0.25, "digital", cash=1)) / MARKET.discount(0.25)
    assert result.cash_flows[0].ends_probability == pytest.approx(chance, abs=0.06)
    assert sum(flow.expected_value for flow in result.cash_flows) == pytest.approx(result.price)


def test_a_script_takes_the_best_of_a_dates_choices_and_keeps_only_what_came_before():
    """Its rule must also see `hit`, and bear `twice`, which is collinear with that."""
    text = """if S < 90 then hit = 1; twice = 2 end
        exercise 100 - S; pay 1; if S > 110 then exercise 0.5*(S - 100) + 3*hit + twice end; pay 0.5 at t + 1"""
    product = script(([0.5, 1], text), variables={"hit": 0, "twice": 0})

    def value(spots, hit, later):
        second = np.where(spots > 110, 1 + 0.5 * (spots - 100) + 5 * hit, -np.inf)
        return np.maximum(np.maximum(100 - spots, second), 1 + 0.5 * MARKET.discount(1) + later)

    def first_date(_, spots, __):
        grid = np.geomspace(25, 400, 41)
        later = [
            CubicSpline(grid, [_last_leg(spot, lambda s, hit=hit: value(s, hit, 0)) for spot in grid])(spots)
            for hit in (0, 1)
        ]
        return value(spots, 0, np.where(spots < 90, later[1], later[0]))

    truth = exercise.backward(MARKET, [0.5], first_date)
    assert_brackets(priced(MODEL, product, target_std_error=0.01), truth, 0.08, tolerance=0.003)


def _last_leg(spot, pay):
    z = np.linspace(-8, 8, 8001)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    return MARKET.discount(0.5) * weights @ pay(spot * np.exp(0.5 * MARKET.drift + MARKET.volatility * 0.5**0.5 * z))


def test_in_a_custom_payoff_t_is_the_date_of_exercise():
    product = {"type": "custom", "payoff": "max(110 - 10*t - S, 0)", "maturity": 1, "exercise": QUARTERS[:-1]}
    truth = exercise.backward(MARKET, QUARTERS, lambda t, s, later: np.maximum(later(s), 110 - 10 * t - s))
    assert_brackets(priced(MODEL, product, target_std_error=0.01), truth, 0.06)


def test_the_greeks_are_the_rules_and_say_so():
    result = priced(MODEL, PUT, ["delta", "gamma", "vega"], paths=2**18)
    low, middle, high = (exercise.bermudan(MARKET._replace(spot=spot), PUT) for spot in (99.5, 100, 100.5))
    calm, wild = (exercise.bermudan(MARKET._replace(volatility=each), PUT) for each in (0.249, 0.251))
    truths = {
        "delta": (high - low, 0.003),
        "gamma": (4 * (high - 2 * middle + low), 0.003),
        "vega": (500 * (wild - calm), 0.3),
    }
    for name, (truth, cap) in truths.items():
        greek = result.greeks[name]
        assert_near(greek.value, greek.std_error, truth, cap, tolerance=greek.bias_bound + 2e-3 * abs(truth))
        assert greek.of_fitted_rule
    assert [warning.code for warning in result.warnings] == ["fixed_exercise_rule"]


@pytest.mark.parametrize(("today", "slope"), [("exercise 2*k - S", 2), ("exercise k - S", None)])
def test_a_scripts_choice_today_and_the_parameters_that_it_names(today, slope):
    """The first offer is taken at once. The second is worth nothing, and leaves a put that is struck at k."""
    model = raw_lognormal(0.25, 0.06)
    model["parameters"]["k"] = 100
    result = priced(model, script(([0], today), (QUARTERS, "exercise k - S")), ["parameters"], paths=2**14)
    low, high = (exercise.bermudan(MARKET, PUT | {"strike": strike}) for strike in (99.5, 100.5))
    greek = result.greeks["parameters"]
    assert_brackets(result, 100 if slope else exercise.bermudan(MARKET, PUT), 0.2)
    assert_near(greek.value[2], greek.std_error[2], slope or high - low, 0.03, tolerance=1e-3)
