"""Barriers, touches and lookbacks on lognormal assets, where they are exact."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import requests
from tests.references.barriers import flat, knock_out, lookback_value
from tests.references.closed_forms import black_scholes, differences
from tests.references.lognormal import Lognormal
from tests.references.monitored import barrier, lookback, touch, window
from tests.references.requests import option

MODEL = requests.black_scholes()
VOLATILITY, RATE, DISCOUNT = flat(0.2), flat(0.05), np.exp(-0.05)
SPOT_GREEKS = ["delta", "gamma", "theta"]


def call(spots):
    return np.maximum(spots - 100, 0)


def assert_solution(result, truth, caps):
    assert (result.method, result.unbiased) == ("exact", True)
    assert_price(result, truth.price, caps[0], tolerance=caps[0] / 50)
    for name, cap in zip(SPOT_GREEKS, caps[1:], strict=True):
        assert_greek(result, name, getattr(truth, name), cap, tolerance=cap / 50)


@pytest.mark.parametrize(("lower", "upper"), [(80, 130), (99, 150), (88, 113.5), (88, 114.5), (93, 108)])
def test_a_double_knock_out_and_its_greeks_from_wide_corridors_to_narrow(lower, upper):
    truth = knock_out(call, VOLATILITY, RATE, lower=lower, upper=upper)
    result = priced(MODEL, barrier("double_out", lower_barrier=lower, upper_barrier=upper), SPOT_GREEKS)
    assert_solution(result, truth, truth.price * np.array([1e-3, 1e-2, 2e-3, 0.4]))


def test_a_corridor_so_narrow_that_its_images_would_cancel():
    """With no drift in the log, only the first eigenfunction is left."""
    product = touch("no_touch", lower_barrier=100 * np.exp(-0.02), upper_barrier=100 * np.exp(0.02))
    truth = np.exp(-0.02) * 4 / np.pi * np.exp(-(np.pi**2) * 0.04 / (2 * 0.04**2))
    assert_price(priced(requests.black_scholes(rate=0.02), product), truth, cap=truth / 1000)


@pytest.mark.parametrize(
    "levels", [{"upper": 115}, {"lower": 80, "upper": 130}, {"lower": 96, "upper": 103}, {"upper": 100.002}], ids=str
)
@pytest.mark.long
def test_cash_at_the_hit_and_its_greeks(levels):
    truth = knock_out(np.zeros_like, VOLATILITY, flat(0.15), at_hit=1, **levels)
    product = touch(paid="at_hit", **{f"{side}_barrier": level for side, level in levels.items()})
    result = priced(requests.black_scholes(rate=0.15), product, SPOT_GREEKS, paths=2**15)
    assert_solution(result, truth, [3e-4, 1e-4, 5e-5, 0.01])


def test_a_window_and_a_rebate_at_the_hit_follow_curves_and_term_structures():
    model = requests.black_scholes(
        {"times": [0.4, 1], "volatilities": [0.3, np.sqrt(0.4 * 0.3**2 + 0.6 * 0.15**2)]},
        {"times": [0.6, 1], "zero_rates": [0.2, 0.6 * 0.2 - 0.4 * 0.05]},
    )
    truth = knock_out(
        call,
        lambda time, _: 0.3 if time < 0.4 else 0.15,
        lambda time: 0.2 if time < 0.6 else -0.05,
        lower=85,
        upper=140,
        at_hit=10,
        window=(0.25, 0.75),
        breaks=(0.4, 0.6),
    )
    levels = {"lower_barrier": 85, "upper_barrier": 140}
    product = barrier("double_out", monitoring=window(0.25, 0.75), rebate=10, rebate_paid="at_hit", **levels)
    assert_solution(priced(model, product, SPOT_GREEKS), truth, [0.01, 3e-3, 3e-4, 0.1])


def test_a_spot_past_the_barrier_today_has_until_the_window_opens():
    truth = knock_out(np.ones_like, VOLATILITY, RATE, lower=105, window=(0.5, 1)).price
    assert_price(priced(MODEL, touch("no_touch", lower_barrier=105, monitoring=window(0.5))), truth, 3e-4, 1e-5)


@pytest.mark.parametrize(("fields", "amount"), [({"pays": "cash", "cash": 7}, flat(7)), ({"pays": "asset"}, np.array)])
def test_a_knock_in_that_pays_as_a_digital(fields, amount):
    def pays(spots):
        return amount(spots) * (spots > 100)

    plain, out = (knock_out(pays, VOLATILITY, RATE, lower=90, window=(0, end)) for end in (0, 1))
    truth = type(out)(*np.subtract(plain, out))
    result = priced(MODEL, barrier("down_in", barrier=90, **fields), SPOT_GREEKS)
    assert_solution(result, truth, truth.price * np.array([1e-3, 1e-3, 1e-3, 0.2]))


def test_cash_at_a_hit_on_dates_is_paid_on_the_date():
    first, second = ((np.log(1.1) - 0.03 * time) / (0.2 * np.sqrt(time)) for time in (0.25, 0.5))
    neither = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([first, second])
    chances = [norm.sf(first), norm.cdf(first) - neither, neither]
    values = chances * np.array([DISCOUNT**0.25, DISCOUNT**0.5, 0])
    result = priced(MODEL, touch(upper_barrier=110, paid="at_hit", monitoring=[0.25, 0.5]))
    assert_price(result, values.sum(), 3e-4)
    flows = [(flow.time, flow.expected_value, flow.ends_probability) for flow in result.cash_flows]
    assert flows == pytest.approx(np.transpose([[0.25, 0.5, 1], values, chances]), abs=1e-3)


def test_with_no_volatility_the_hit_is_when_the_forward_gets_there():
    result = priced(requests.black_scholes(0), touch(upper_barrier=102, paid="at_hit"), SPOT_GREEKS)
    greeks = [result.greeks[name].value for name in SPOT_GREEKS]
    assert [result.price, *greeks] == pytest.approx([100 / 102, 1 / 102, 0, 0], abs=1e-10)


def test_delta_counts_the_touches_that_the_forward_alone_makes_once_the_volatility_stops():
    def untouched(spot):
        """It must stay below 110 for half a year, and end that below 110 less the growth still to come."""
        market, highest = Lognormal(spot, 0.2, 0.05, 0), 110 * DISCOUNT**0.5
        return DISCOUNT**0.5 * market.within(0.5, None, 110, lambda spots: spots < highest, [highest])

    model = requests.black_scholes({"times": [0.5, 1], "volatilities": [0.2, 0.2 * 0.5**0.5]})
    result = priced(model, touch("no_touch", upper_barrier=110), ["delta"])
    assert_price(result, untouched(100), cap=1e-4)
    assert_greek(result, "delta", differences(untouched, 100, 0.01)[0], cap=1e-5)


def test_with_almost_no_volatility_nothing_overflows():
    model = requests.black_scholes(1e-4)
    assert_price(priced(model, touch(upper_barrier=102, paid="at_hit")), 100 / 102, cap=1e-4)
    assert_price(priced(model, lookback("call", strike=101)), 100 - 101 * DISCOUNT, cap=1e-5, tolerance=2e-5)


def lookback_price(product, spot=100, maturity=1):
    return lookback_value(product | {"maturity": maturity}, spot)


@pytest.mark.parametrize(
    "product",
    [
        lookback("call"),
        lookback("put", past_extreme=108),
        lookback("call", strike=105),
        lookback("put", strike=95, past_extreme=88),
        lookback("put", strike=110),
    ],
    ids=["floating call", "floating put in mid-life", "fixed call", "fixed put in mid-life", "fixed put in the money"],
)
def test_a_lookback_and_its_greeks(product):
    # A pillar that changes nothing still cuts the path in two, so that one extreme is drawn and one averaged.
    model = requests.black_scholes({"times": [0.4, 1], "volatilities": [0.2, 0.2]})
    result = priced(model, product, SPOT_GREEKS)
    delta, gamma = differences(lambda spot: lookback_price(product, spot), 100, 0.05)
    assert_price(result, lookback_price(product), cap=0.02)
    assert_greek(result, "delta", delta, cap=1e-3)
    assert_greek(result, "gamma", gamma, cap=2e-4, tolerance=1e-7)
    assert_greek(result, "theta", -differences(lambda time: lookback_price(product, 100, time), 1, 1e-3)[0], cap=0.05)


def test_a_lookback_struck_at_the_spot_has_the_gamma_of_a_new_extreme():
    product = lookback("call", strike=100)
    result = priced(MODEL, product, ["delta", "gamma"])
    assert_greek(result, "delta", (lookback_price(product) + 100 * DISCOUNT) / 100, cap=1e-4)
    assert_greek(result, "gamma", 0, cap=1e-6, tolerance=1e-9)


def test_a_lookback_that_starts_later_is_so_many_that_start_then():
    truth = lookback_price(lookback("call"), maturity=0.75)
    assert_price(priced(MODEL, lookback("call", monitoring=window(0.25))), truth, cap=3e-3)


def test_a_lookback_on_dates_follows_spitzers_identity():
    """The mean of the highest of n + 1 fixings, over the first, is Σ aₖ Mₙ₋ₖ / n, for aₖ the mean of max(Sₖ/S₀, 1)."""
    calls = [1 + black_scholes(option("call", maturity=k / 4)) / (100 * DISCOUNT ** (k / 4)) for k in range(1, 5)]
    means = [1]
    for n in range(1, 5):
        means.append(np.dot(calls[:n], means[::-1]) / n)
    product = lookback("put", monitoring=[0, 0.25, 0.5, 0.75, 1])
    assert_price(priced(MODEL, product), 100 * (DISCOUNT * means[-1] - 1), cap=3e-3)


def test_a_floating_lookback_never_pays_less_than_nothing():
    """Its one fixing is today's spot, so it is the call at the money."""
    assert_price(priced(MODEL, lookback("call", monitoring=[0])), black_scholes(option("call")), cap=1e-3)
