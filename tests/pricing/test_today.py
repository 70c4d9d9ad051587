"""Events that fall today, and values that are at a level but for rounding."""

import numpy as np
import pytest

from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import closed_forms, requests
from tests.references.requests import option

NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [77],
    "observations": [0, 1],
    "autocall_level": 0.9,
    "coupon": 0.08,
    "protection_level": 0.6,
    "maturity": 1,
}
ULP_ABOVE = float(np.nextafter(69.3, 100))


def barrier(level, monitoring, **fields):
    return option("call", kind="barrier", barrier=level, barrier_type="down_out", monitoring=monitoring, **fields)


@pytest.mark.parametrize(
    ("product", "amount"),
    [
        (NOTE, 108),
        ({**NOTE, "autocall_level": 2, "protection_level": 0.9, "observations": [0], "maturity": 0}, 100),
        ({**NOTE, "observations": [0.5]}, 108),
        (barrier(69.3, [0, 1], rebate=3), 3),
        (barrier(69.3, "continuous", rebate=3), 3),
        (barrier(69.3, [0.5], rebate=3), 3),
        (option("call", 69.3, kind="digital"), 0),
        ({"type": "custom", "payoff": "step(S/77 - 0.9) + step(0.9 - S/77)", "maturity": 1}, 0),
        ({"type": "custom", "payoff": "step(log(S/69.3)) + step(-2*min(S - 69.3, 1e20))", "maturity": 0}, 0),
    ],
)
@pytest.mark.parametrize("spot", [69.3, ULP_ABOVE, float(np.nextafter(69.3, 0))])
def test_a_value_within_rounding_of_a_level_is_at_it(product, amount, spot):
    assert priced(requests.black_scholes(0, 0, spot=spot), product, paths=1).price == pytest.approx(amount, abs=1e-9)


def test_a_billionth_short_of_a_level_is_short_of_it():
    assert priced(requests.black_scholes(0, 0, spot=69.3 * (1 - 1e-9)), NOTE, paths=1).price == pytest.approx(100)


@pytest.mark.parametrize("model", [requests.black_scholes(spot=69.3), requests.local_volatility(spot=69.3)])
def test_a_note_that_is_called_today_is_cash_with_no_risk(model):
    result = priced(model, NOTE, ["delta", "gamma", "vega", "rho", "theta"], paths=1)
    assert (result.price, result.std_error, result.year_fraction) == (pytest.approx(108), 0, 1)
    assert [greek.value for greek in result.greeks.values()] == [0] * 5


def test_a_note_that_is_just_not_called_today_has_the_greeks_of_what_is_left():
    def price(spot):
        def below(level, kind):
            return closed_forms.black_scholes(option("put", level, kind=kind), spot=spot)

        lost = (below(46.2, "vanilla") + (77 - 46.2) * below(46.2, "digital")) * 100 / 77
        return 116 * np.exp(-0.05) - 16 * below(69.3, "digital") - lost

    result = priced(requests.black_scholes(spot=69.29), NOTE, ["delta", "gamma"], paths=2**19)
    delta, gamma = closed_forms.differences(price, 69.29, 0.01)
    assert_price(result, price(69.29), cap=0.01)
    assert_greek(result, "delta", delta, cap=2e-3)
    assert_greek(result, "gamma", gamma, cap=2e-4)


def test_a_barrier_checked_today_just_below_the_spot():
    """The references are by quadrature."""
    model = requests.black_scholes(0.25, 0.04, spot=90.5)
    result = priced(model, barrier(90, [0, 0.5, 1]), ["delta", "gamma"], paths=2**19)
    assert_greek(result, "delta", 0.469358115, cap=1e-3)
    assert_greek(result, "gamma", 0.018976874, cap=1e-4)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize("model", [requests.black_scholes, requests.local_volatility])
@pytest.mark.parametrize("spot", [99.99, 100.01])
def test_an_asian_whose_last_fixing_is_today_still_moves_with_the_spot(average, model, spot):
    def price(at):
        mean = (300 + at) / 4 if average == "arithmetic" else (1e6 * at) ** 0.25
        return np.exp(-0.03) * max(mean - 100, 0)

    product = option("call", kind="asian", average=average, fixings=[0], past_fixings=[100] * 3)
    result = priced(model(rate=0.03, spot=spot), product, ["delta", "gamma", "theta"], paths=1)
    delta, gamma = closed_forms.differences(price, spot, 0.005)
    assert_price(result, price(spot), cap=0, tolerance=1e-12)
    assert_greek(result, "delta", delta, cap=1e-6, tolerance=1e-5)
    assert_greek(result, "gamma", gamma, cap=1e-6, tolerance=1e-6)
    assert_greek(result, "theta", 0.03 * price(spot), cap=1e-6, tolerance=1e-9)
