"""What barriers, touches and lookbacks refuse, and what is left of them after today."""

import numpy as np
import pytest

import pricing
from tests.pricing.checks import priced, refusal
from tests.references import requests
from tests.references.monitored import barrier, lookback, touch, window
from tests.references.requests import option

MODEL, DISCOUNT = requests.black_scholes(), np.exp(-0.05)
CORRIDOR = {"lower_barrier": 90, "upper_barrier": 120}


@pytest.mark.parametrize(
    ("product", "field", "words"),
    [
        (barrier("down_out"), "barrier", "required"),
        (barrier("double_out", lower_barrier=90), "upper_barrier", "required"),
        (barrier("double_out", barrier=90), "barrier", "takes lower_barrier and upper_barrier"),
        (barrier("up_out", **CORRIDOR), "lower_barrier", "takes barrier"),
        (barrier("double_in", lower_barrier=120, upper_barrier=90), "upper_barrier", "above the lower_barrier"),
        (barrier("double_in", lower_barrier=0, upper_barrier=120), "lower_barrier", "above 0"),
        (barrier("double_in", rebate_paid="at_hit", **CORRIDOR), "rebate_paid", "knock-in"),
        (barrier("double_in", cash=5, **CORRIDOR), "cash", '"pays": "cash"'),
        (touch(), "lower_barrier", "or both"),
        (touch("no_touch", paid="at_hit", **CORRIDOR), "paid", "no-touch"),
        (touch(monitoring=window(0.75, 0.25), **CORRIDOR), "monitoring.end", "before the start"),
        (touch(monitoring=window(0.5, 2), **CORRIDOR), "monitoring.end", "after the maturity"),
        (touch(monitoring=window(2), **CORRIDOR), "monitoring.start", "after the maturity"),
        (touch(monitoring=window("soon"), **CORRIDOR), "monitoring.start", "soon"),
        (touch(monitoring={"continuous": False}, **CORRIDOR), "monitoring.continuous", "must be true"),
        (touch(monitoring={"continuous": True, "every": "1D"}, **CORRIDOR), "monitoring.every", "field"),
        (lookback("call", monitoring=[0.5, 2]), "monitoring", "after the maturity"),
        (lookback("call", past_extreme=-1), "past_extreme", "at least 0"),
    ],
)
def test_bad_terms_are_refused_by_field(product, field, words):
    error = refusal(requests.request(MODEL, product))
    assert error.field == f"product.{field}"
    assert words in error.message


@pytest.mark.parametrize(
    ("product", "value"),
    [
        (barrier("double_out", lower_barrier=80, upper_barrier=100, rebate=3), 3 * DISCOUNT),
        (barrier("down_out", barrier=101, rebate=3, rebate_paid="at_hit"), 3),
        (barrier("down_out", barrier=90, rebate=3, rebate_paid="at_hit", already_crossed=True), 0),
        (barrier("double_out", strike=120, **CORRIDOR), 0),
        (barrier("double_in", monitoring=window(0, 0), rebate=3, **CORRIDOR), 3 * DISCOUNT),
        (touch(upper_barrier=100 * (1 + 1e-14), paid="at_hit", cash=5), 5),
        (touch(upper_barrier=99, monitoring=[0, 1], cash=5), 5 * DISCOUNT),
        (touch(already_crossed=True, **CORRIDOR), DISCOUNT),
        (touch(already_crossed=True, paid="at_hit", **CORRIDOR), 0),
        (touch("no_touch", already_crossed=True, **CORRIDOR), 0),
        (touch("no_touch", maturity=0, **CORRIDOR), 1),
        (lookback("call", strike=95, past_extreme=104, monitoring=[0]), 9 * DISCOUNT),
        (lookback("put", strike=0), 0),
        (lookback("call", past_extreme=93, maturity=0), 7),
        (lookback("call", strike=93, maturity=0), 7),
    ],
)
def test_what_today_settles_is_known_exactly(product, value):
    assert priced(MODEL, product, paths=1024).price == pytest.approx(value, abs=1e-12)


def test_a_digital_that_has_knocked_in_is_the_digital():
    knocked_in = barrier("double_in", pays="cash", cash=5, already_crossed=True, **CORRIDOR)
    assert priced(MODEL, knocked_in).price == priced(MODEL, option("call", kind="digital", cash=5)).price


def test_a_window_that_opened_before_today_is_open_and_survives_storage():
    product = touch(monitoring=window("2025-06-01", "2026-07-02"), **CORRIDOR)
    request = pricing.parse_request({**requests.request(MODEL, product), "valuation_date": "2026-01-01"})
    assert (request.product.monitoring.start, request.product.monitoring.end) == (0, 182 / 365)
    assert pricing.parse_request(request.model_dump_json()).product == request.product
