"""Scripts, notes, cliquets and average strikes against independent values, and their cash flows."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import pricing
from pricing import limits
from pricing.engine import Prepared
from pricing.statistics.tally import PAYOFF
from tests.pricing.checks import assert_agree, assert_greek, assert_near, assert_price, priced, refusal
from tests.references import closed_forms, requests
from tests.references.lognormal import Lognormal
from tests.references.requests import option, request
from tests.references.terms import CASES, script

BLACK_SCHOLES, MARKET = requests.black_scholes(), Lognormal(100, 0.2, 0.05, 0)
GREEKS = ["delta", "gamma", "vega", "rho", "theta"]
NOTE = CASES["autocall-cash-flows"]["product"]
PHOENIX = CASES["phoenix-memory"]["product"]
CLIQUET = CASES["cliquet-local-limits"]["product"]
ASIAN = CASES["average-strike-asian"]["product"]


def assert_case(name, model=None, looser=1, **simulation):
    case = CASES[name]
    result = priced(model or case["model"], case["product"], target_std_error=looser * case["error"], **simulation)
    assert_price(result, case["value"], 1.5 * looser * case["error"], case["tolerance"] + result.bias_bound)
    return result


@pytest.mark.parametrize("name", CASES)
def test_a_term_sheet_has_its_independent_price(name):
    result = assert_case(name, looser=3 if "daily" in name else 1)
    assert result.unbiased
    if result.cash_flows:
        assert math.fsum(flow.expected_value for flow in result.cash_flows) == pytest.approx(result.price, rel=1e-15)
        assert sum(flow.ends_probability for flow in result.cash_flows) == pytest.approx(1, rel=1e-14)


def in_raw_spot(name):
    """The case's lognormal model in S itself, where the scheme's weights are far from 1."""
    model = CASES[name]["model"]
    raw = requests.raw_lognormal(model["volatility"], model["rate"])
    return raw | {"state": {"S": model["spot"]}, "drift": {"S": f"(r - {model['dividend_yield']})*S"}}


@pytest.mark.parametrize("name", ["script-tarf", "phoenix-memory", "autocall-continuous-knock-in"])
def test_the_dated_scheme_prices_those_with_memory_or_a_watch(name):
    assert assert_case(name, in_raw_spot(name), looser=2).method == "poisson"


def test_a_script_with_memory_ends_early_under_a_random_rate_and_pays_late():
    text = "gained = gained + max(S - 100, 0); pay S - 100 at t + 0.5; if gained > 15 then stop end"
    model, product = requests.black_scholes(rate=requests.hull_white()), script(([0.25, 0.5, 1], text), gained=0)
    exact, dated = priced(model, product), priced(model, product, method="poisson", seed=2, paths=2**16)
    assert_agree(exact, dated, cap=0.05)
    chances = [[flow.ends_probability for flow in result.cash_flows] for result in (exact, dated)]
    assert chances[0] == pytest.approx(chances[1], abs=0.006)
    assert (exact.year_fraction, exact.cash_flows[-1].time) == (1, 1.5)


def test_a_late_payment_under_a_random_rate_is_discounted_along_the_path():
    """Under Ho and Lee's rate, the delay lowers the forward by the covariance of the spot with its interest."""
    rate = requests.hull_white(0.03, mean_reversion=0, volatility=0.03, correlation=0.8)
    result = priced(requests.black_scholes(rate=rate), script(([1], "pay S at 4")))
    assert_price(result, 100 * np.exp(-0.09 - 3 * (0.8 * 0.2 * 0.03 + 0.03**2 / 2)), cap=0.01)


@pytest.mark.parametrize("method", ["exact", "poisson", "adaptive", "euler"])
def test_a_notes_cash_flows_match_the_normal_law(method):
    drift, times = 0.04 - 0.02 - 0.28**2 / 2, np.array([1.0, 2.0])
    first = norm.cdf(drift / 0.28)
    neither = multivariate_normal(drift * times, 0.28**2 * np.minimum.outer(times, times)).cdf([0, 0])
    chances = np.array([first, 1 - first - neither, neither])
    values = chances[:2] * (100 + 8 * times) * np.exp(-0.04 * times)
    case, steps = CASES["autocall-cash-flows"], {"steps": 3} if method == "euler" else {}
    model = in_raw_spot("autocall-cash-flows") if method == "poisson" else case["model"]
    flows = priced(model, NOTE, method=method, **steps).cash_flows
    assert [flow.time for flow in flows] == [1, 2, 3]
    # Four errors of as many independent paths, which Sobol points better.
    assert [flow.ends_probability for flow in flows] == pytest.approx(chances, abs=2 / 2**8.5)
    assert [flow.expected_value for flow in flows] == pytest.approx([*values, case["value"] - sum(values)], abs=0.55)


@pytest.mark.parametrize(
    "model",
    [requests.heston(kappa=2, xi=0.5), requests.sabr(0.8), requests.sabr(0.5, beta=0)],
    ids=["heston", "1", "0"],
)
def test_a_sampler_that_sums_over_several_paths_books_each_with_its_share(model):
    prepared = Prepared(pricing.parse_request(request(model, NOTE, paths=2**12)))
    tally = prepared.run_chunk(prepared.start().chunk(0)).sums.tally
    assert tally.totals[::2].sum() == pytest.approx(tally.sums[PAYOFF].sum(), rel=1e-11)


@pytest.mark.parametrize("method", ["exact", "poisson"])
def test_the_errors_of_cash_flows_are_their_spread_over_seeds(method):
    runs = [priced(BLACK_SCHOLES, NOTE, method=method, paths=8192, seed=seed).cash_flows for seed in range(60)]
    for figure, error in (("expected_value", "std_error"), ("ends_probability", "ends_std_error")):
        figures, errors = (np.array([[getattr(f, name) for f in run] for run in runs]) for name in (figure, error))
        ratios = figures.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        assert ratios == pytest.approx(1, abs=0.37)  # Four standard errors of a spread over 60.


def test_cash_flows_are_shown_bounded_in_number_and_absent_for_a_single_payment():
    assert "Cash flows" in str(priced(BLACK_SCHOLES, NOTE, paths=1))
    assert priced(BLACK_SCHOLES, NOTE | {"observations": [3]}, paths=1).cash_flows is None
    result = priced(requests.black_scholes(0, 0), script(([day / 1000 for day in range(1201)], "pay 1")), paths=1)
    assert len(result.cash_flows) <= limits.MAX_CASH_FLOWS
    assert [(flow.time, flow.expected_value) for flow in result.cash_flows[:2]] == [(0, 1), (0.003, pytest.approx(3))]
    assert [warning.code for warning in result.warnings] == ["cash_flows_grouped"]


@pytest.mark.parametrize("model", [BLACK_SCHOLES, requests.raw_lognormal(0.2)], ids=["exact", "poisson"])
def test_what_is_paid_today_has_no_risk_and_leaves_the_greeks_unbumped(model):
    def price(spot=100, elapsed=0):
        digitals = (option("call", 100, date - elapsed, "digital") for date in (0.5, 1))
        return 50 + sum(closed_forms.black_scholes(digital, spot=spot) for digital in digitals)

    product = script(([0, 0.5, 1], "if S >= 100 then pay k end", {"k": [50, 1, 1]}))
    result = priced(model, product, ["delta", "gamma", "theta"])
    delta, gamma = closed_forms.differences(price, 100, 0.01)
    assert_price(result, price(), cap=1e-3)
    assert_greek(result, "delta", delta, cap=2e-4)
    assert_greek(result, "gamma", gamma, cap=5e-5)
    assert_greek(result, "theta", closed_forms.differences(lambda t: price(elapsed=t), 0, 1e-4)[0], cap=0.01)
    assert "central_bump" not in {greek.estimator for greek in result.greeks.values()}
    assert (result.cash_flows[0].time, result.cash_flows[0].expected_value) == (0, 50)


def test_what_is_fixed_today_moves_with_the_spot_but_no_decision_does():
    product = script(([0], "k = S; if S >= 100 then pay max(S - 99.999, 0) end"), ([1], "pay max(S - k, 0)"))
    result, call = priced(BLACK_SCHOLES, product, GREEKS), closed_forms.black_scholes(option("call"))
    vega = closed_forms.differences(lambda v: closed_forms.black_scholes(option("call"), v), 0.2, 1e-4)[0]
    assert_price(result, call + 0.001, cap=1e-3)
    assert_greek(result, "delta", 1 + call / 100, cap=1e-4, tolerance=1e-9)
    assert_greek(result, "gamma", 0, cap=1e-6, tolerance=1e-9)
    assert_greek(result, "vega", vega, cap=0.02)


def test_a_note_called_today_and_paid_later_is_a_bond():
    result = priced(BLACK_SCHOLES, NOTE | {"observations": [0, 3], "payments": [0.1, 3.1]}, ["delta", "rho"], paths=1)
    assert (result.price, result.std_error) == (pytest.approx(108 * np.exp(-0.005)), 0)
    assert [greek.value for greek in result.greeks.values()] == pytest.approx([0, -0.1 * result.price])
    assert [tuple(flow.model_dump().values()) for flow in result.cash_flows] == [(0.1, result.price, 1, 0, 0)]


def test_a_line_of_a_book_keeps_what_it_pays_today():
    lines = [{"product": script(([0], "pay S/2"), ([0.5, 1], "pay step(S - 100)")), "quantity": 2}, {"product": NOTE}]
    book = pricing.price(request(BLACK_SCHOLES, None, ["delta"], paths=2**17) | {"products": lines})
    digitals = [option("call", 100, date, "digital") for date in (0.5, 1)]

    def price(spot):
        return spot / 2 + sum(closed_forms.black_scholes(digital, spot=spot) for digital in digitals)

    assert_near(book.products[0].price, book.products[0].std_error, price(100), cap=5e-3)
    assert_greek(book.products[0], "delta", closed_forms.differences(price, 100, 0.01)[0], cap=2e-3, tolerance=1e-4)


def test_a_script_that_can_pay_nothing_more_is_certain():
    result = priced(BLACK_SCHOLES, script(([0], "pay 3; alive = 0"), ([1], "pay alive*S")), paths=1)
    assert (result.price, result.std_error, result.reliable) == (3, 0, True)


def test_a_nan_in_a_condition_fails_the_run_unless_its_path_has_stopped():
    test = "if log(S - 100) > 0 then pay 1 end"
    with pytest.raises(pricing.PricingError, match="NaN"):
        priced(BLACK_SCHOLES, script(([1], test)), paths=1)
    guarded = priced(BLACK_SCHOLES, script(([1], f"if S <= 100 then stop end; {test}")))
    assert_price(guarded, closed_forms.black_scholes(option("call", 101, kind="digital")), cap=1e-4)


def test_a_script_sees_the_spot_after_a_dividend():
    model = requests.black_scholes(dividends=[{"time": 0.5, "fraction": 0.1}])
    result = priced(model, script(([0.5, 1], "if S > 100 then pay 1; stop end")), method="poisson")
    dropped = MARKET._replace(spot=90).backward(
        [0.5, 1], [100], lambda k, spots, later: np.where(spots > 100, 1, later)
    )
    assert_price(result, dropped, cap=1e-3)


def test_a_continuous_knock_in_on_two_independent_assets_is_a_product_of_chances():
    """Both start so far above their initial levels that a knock-in at 80% of the spot loses almost all."""
    terms = {"initial_levels": [1e9, 1e9], "protection_level": 8e-8, "autocall_level": 10, "observations": [1]}
    note = NOTE | terms | {"maturity": 1, "knock_in_monitoring": "continuous"}
    result = priced(requests.multi_asset([0.2, 0.3], 0, 0.05), note, method="adaptive", paths=2**15)
    chances = [MARKET._replace(volatility=v).within(1, 80, None, np.ones_like) * np.exp(0.05) for v in (0.2, 0.3)]
    assert_price(result, 100 * np.exp(-0.05) * np.prod(chances), cap=0.1, tolerance=result.bias_bound)


def test_a_note_below_its_protection_today_is_knocked_in_only_if_today_is_monitored():
    def price(**terms):
        note = NOTE | {"autocall_levels": [None] * 3, "autocall_level": None, "initial_levels": [200]} | terms
        return priced(BLACK_SCHOLES, note)

    knocked_in = 100 * np.exp(-0.15) - closed_forms.black_scholes(option("put", 200, 3)) / 2
    for terms in ("continuous", [0, 3], {"continuous": True, "end": 1}):
        assert_price(price(knock_in_monitoring=terms), knocked_in, cap=1e-3)
    assert price(knock_in_monitoring=[3]).price > knocked_in + 5


def test_a_cliquet_in_mid_life_is_its_past_returns_and_a_call_spread():
    product = CLIQUET | {"past_fixings": [80, 90, 88, 98], "resets": {"every": "6M"}, "maturity": 0.5}
    low, high = (closed_forms.black_scholes(option("call", 98 * k, 0.5)) for k in (1, 1.06))
    assert_price(priced(BLACK_SCHOLES, product), 1000 * (0.12 * np.exp(-0.025) + (low - high) / 98), cap=1e-3)


def test_a_cliquet_survives_an_asset_that_goes_to_zero():
    """Unclipped, each return has mean 0."""
    product = {"type": "cliquet", "notional": 1, "resets": [0, 2], "local_cap": 100, "maturity": 2.001}
    result = priced(requests.cev(1.0), product)
    assert_near(result.price, result.std_error, 0, cap=3e-3)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_average_strike_parity_with_past_fixings_and_one_today(average):
    terms = {"average": average, "fixings": [0, 0.5, 0.75], "past_fixings": [90]}
    call, put = (
        priced(BLACK_SCHOLES, ASIAN | terms | {"option_type": kind}, seed=len(kind)) for kind in ("call", "put")
    )
    if average == "arithmetic":
        mean = np.exp(-0.05) * (90 + MARKET.forward(np.array(terms["fixings"])).sum()) / 4
    else:
        mean = closed_forms.geometric_asian(terms | option("call", 1e-9, kind="asian"))
    assert_near(call.price - put.price, np.hypot(call.std_error, put.std_error), 100 - mean, cap=2e-3)


def test_an_average_strike_that_is_fixed_is_a_vanilla():
    result = priced(BLACK_SCHOLES, ASIAN | {"fixings": [], "past_fixings": [90, 100]})
    assert_price(result, closed_forms.black_scholes(option("call", 95)), cap=1e-3)


@pytest.mark.parametrize(
    ("product", "field"),
    [
        (NOTE | {"autocall_level": None}, "autocall_level"),
        (NOTE | {"autocall_levels": [1, 1, 1]}, "autocall_levels"),
        (NOTE | {"autocall_level": None, "autocall_levels": [1, 1]}, "autocall_levels"),
        (NOTE | {"memory": True}, "memory"),
        (PHOENIX | {"memory": False, "unpaid_coupons": 2}, "unpaid_coupons"),
        (NOTE | {"payments": [1, 2]}, "payments"),
        (NOTE | {"payments": [1, 1.9, 3]}, "payments[1]"),
        (NOTE | {"knock_in_monitoring": [4]}, "knock_in_monitoring"),
        (CLIQUET | {"resets": [2]}, "resets"),
        (CLIQUET | {"local_floor": 0.1}, "local_cap"),
        (CLIQUET | {"asset": 2}, "asset"),
        (ASIAN | {"strike": 100}, "strike"),
        (ASIAN | {"averaging": "price"}, "strike"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_terms_that_do_not_fit_together_are_refused_by_name(product, field):
    assert refusal(request(BLACK_SCHOLES, product)).field == f"product.{field}"
