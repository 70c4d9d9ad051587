"""Tenors, dates, day counts, schedules and discount factors."""

import datetime
import json
import math
from pathlib import Path

import numpy as np
import pytest

from pricing import parse_request
from tests.pricing.checks import priced, refusal
from tests.references.requests import black_scholes, option

QUANTLIB = json.loads((Path(__file__).parents[1] / "references" / "dates.json").read_text())
TODAY = "2026-06-15"


def bond(maturity, today=TODAY, **fields):
    product = {"type": "zero_coupon_bond", "maturity": maturity}
    return {"model": black_scholes(), "product": product, "valuation_date": today, **fields}


def asian(fixings, maturity, today=TODAY, **fields):
    product = option(kind="asian", average="arithmetic", fixings=fixings, maturity=maturity)
    return {"model": black_scholes(), "product": product, "valuation_date": today, **fields}


def years(*arguments, **fields):
    return parse_request(bond(*arguments, **fields)).product.maturity


def fixing_dates(fixings, maturity, today=TODAY):
    times = parse_request(asian(fixings, maturity, today)).product.fixings
    return [str(datetime.date.fromisoformat(today) + datetime.timedelta(round(365 * time))) for time in times]


@pytest.mark.parametrize(
    "date",
    [
        *("2026/12/20", "2026.12.20", "20261220", "20 Dec 2026", "20-DEC-2026", "20Dec2026", "20.12.2026"),
        *("December 20th, 2026", "Sun, 20 Dec 2026", "12/20/2026", "20/12/2026", " 2026-12-20 00:00:00 "),
        *("2026-12-20T01:00+01:00", "2026-12-20T00:00:00.000Z", "20 Dec 2026 12:00 AM UTC"),
        *(datetime.date(2026, 12, 20), datetime.datetime(2026, 12, 20)),
        *(np.datetime64("2026-12-20"), np.datetime64("2026-12-20", "ns")),
    ],
    ids=repr,
)
def test_every_unambiguous_date_is_read(date):
    assert years(date) == 188 / 365
    assert years("2026-12-21", today=date) == 1 / 365


def test_a_year_first_date_has_its_month_second():
    assert years("2027/3/4") == years("2027-03-04") == years("4 March 2027")
    assert years("03/03/2027") == years("2027-03-03")


def test_an_array_of_numpy_dates_is_a_list_of_times():
    dates = np.array(["2026-06-16", "2026-06-18"], "datetime64[ns]")
    assert parse_request(asian(dates, 1)).product.fixings == (1 / 365, 3 / 365)


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ("03/04/2027", "could be 2027-04-03 or 2027-03-04"),
        ("20-Dec-26", "four digits"),
        ("Dec 2026", "without its day"),
        (np.datetime64("2026-12"), "without its day"),
        ("2026-12-20 16:00 CST", "give an offset"),
        ("2026-12-20 16:00 GMT+3", "ambiguous in sign"),
        ("2026-13-01", "not in the calendar"),
        ("31 Feb 2027", "not in the calendar"),
        ("soon", "not a date"),
        (np.datetime64("NaT", "D"), "not a date"),
        ("0.5M", "whole months"),
        ("101Y", "at most 100"),
        ("0,5", "comma"),
        ("2026-06-14T23:59", "passed"),
    ],
    ids=repr,
)
def test_an_unclear_time_is_refused(time, words):
    error = refusal(bond(time))
    assert error.field == "product.maturity"
    assert words in error.message


@pytest.mark.parametrize(
    ("tenor", "today", "expected"),
    [
        ("10D", None, 10 / 365),
        ("2w", None, 14 / 365),
        ("7M", None, 7 / 12),
        ("1Y6M", None, 1.5),
        ("1.5Y", None, 1.5),
        ("1M", "2027-01-31", 28 / 365),
        ("1Y", "2028-02-29", 365 / 365),
        ("1Y", "2027-06-01", 366 / 365),
        ("1M", "2027-01-31T20:00-05:00", 28 / 365),
    ],
)
def test_tenors(tenor, today, expected):
    assert years(tenor, today) == expected


@pytest.mark.parametrize("case", QUANTLIB["year_fractions"], ids=lambda case: case["from"])
def test_day_counts_agree_with_quantlib(case):
    found = {name: years(case["to"], case["from"], day_count=name) for name in case["years"]}
    assert found == pytest.approx(case["years"], abs=1e-15)


@pytest.mark.parametrize(("day_count", "days"), [("ACT/365F", 365), ("ACT/ACT", 365), ("30/360", 360)])
def test_a_time_of_day_counts_by_the_second(day_count, days):
    request = parse_request(bond("2026-12-18T22:00:00+01:00", "2026-12-18T09:30:00-05:00", day_count=day_count))
    assert request.product.maturity == pytest.approx(6.5 / 24 / days, rel=1e-12)
    assert parse_request(request.to_json()) == request


@pytest.mark.parametrize("case", QUANTLIB["schedules"], ids=lambda case: f"{case['every']} {case['calendar']}")
def test_schedules_agree_with_quantlib(case):
    schedule = {"every": case["every"], "end": case["to"], "calendar": case["calendar"]}
    assert fixing_dates(schedule, 10, case["from"]) == case["dates"]


@pytest.mark.parametrize(
    ("schedule", "maturity", "expected"),
    [
        ({"every": "1M"}, 1, np.arange(1, 13) / 12),
        ({"every": "1D"}, "1Y", np.arange(1, 366) / 365),
        ({"every": 0.1, "start": 0.4}, 0.7, [0.5, 0.6, 0.7]),
        ({"every": "3M", "start": "1M", "end": "9M"}, 1, [4 / 12, 7 / 12]),
    ],
)
def test_a_schedule_needs_no_valuation_date(schedule, maturity, expected):
    assert parse_request(asian(schedule, maturity, None)).product.fixings == pytest.approx(expected, abs=1e-15)


def test_a_schedule_that_has_begun_keeps_its_day_of_the_month():
    assert fixing_dates({"every": "3M", "start": "2019-08-31"}, "2026-11-30") == ["2026-08-31", "2026-11-30"]


def test_a_schedule_ends_on_a_maturity_that_is_already_rolled():
    schedule = {"every": "6M", "calendar": "weekdays"}
    assert fixing_dates(schedule, "2027-07-30", "2027-01-31") == ["2027-07-30"]
    assert fixing_dates(schedule, "2027-07-19", "2027-01-17") == ["2027-07-19"]


def test_a_schedule_from_a_timestamp_keeps_its_last_date():
    product = parse_request(asian({"every": "1M"}, "2026-08-15", "2026-06-15T09:30")).product
    assert product.fixings == (30 / 365, product.maturity)


def test_a_curve_may_be_on_a_schedule():
    model = black_scholes(rate={"times": {"every": "6M"}, "zero_rates": [0.01, 0.02]})
    assert parse_request({"model": model, "product": option()}).model.rate.times == (0.5, 1)


@pytest.mark.parametrize(
    ("source", "field", "words"),
    [
        (asian({"every": "1D"}, 100), "", "limit is 4,096"),
        (asian({"every": "1D", "calendar": "XNYS"}, 17), "", "4,096"),
        (asian({"every": 1e-12}, 100, None), "", "limit is 4,096"),
        (asian({"every": "0D"}, 1), ".every", "above 0"),
        (asian({"evry": "1M"}, 1), ".evry", 'did you mean "every"'),
        (asian({"end": 1}, 1), ".every", "required"),
        (asian({"every": "2Y"}, 1), "", "no date"),
        (asian({"every": "1M", "end": 2}, 1), "", "after the maturity"),
        (asian({"every": "1M", "start": 0.5}, 1), ".start", "no date to count from"),
        (asian({"every": "1M", "calendar": "Paris"}, 1), ".calendar", "XNYS"),
        (asian({"every": "1M", "calendar": "XNYS"}, 1, None), ".calendar", "valuation_date"),
        (asian({"every": "1Y", "calendar": "XNYS"}, 90), "", "known from"),
        (asian({"every": "6M", "calendar": "weekdays"}, "6M", "2027-01-17"), "", "rolls to 2027-07-19"),
        (asian({"every": "1D"}, 1, day_count="30E/360"), "", "counts no time from 2026-07-30 to 2026-07-31"),
    ],
)
def test_a_bad_schedule_is_refused(source, field, words):
    error = refusal(source)
    assert error.field == f"product.fixings{field}"
    assert words in error.message


def test_discount_factors_are_log_linear():
    model = black_scholes(rate={"times": [0, 1, 2, 4], "discount_factors": [1, 0.98, 0.95, 0.88]})
    result = priced(model, {"type": "zero_coupon_bond", "maturity": 3, "notional": 1}, paths=1)
    assert result.price == pytest.approx(math.sqrt(0.95 * 0.88), rel=1e-14)


@pytest.mark.parametrize(
    ("curve", "field", "words"),
    [
        ({"times": [1], "discount_factors": [98]}, "discount_factors[0]", "price of 1"),
        ({"times": [0, 1], "discount_factors": [0.99, 0.9]}, "discount_factors[0]", "today's is 1"),
        ({"times": [0], "discount_factors": [1]}, "times", "later pillar"),
        ({"times": [1, 2], "discount_factors": [0.9]}, "discount_factors", "one per time"),
        ({"times": [1], "discount_factors": [0.9], "zero_rates": [0.1]}, "discount_factors", "one or the other"),
        ({"times": [1]}, "zero_rates", "required"),
    ],
)
def test_a_bad_curve_is_refused(curve, field, words):
    error = refusal({"model": black_scholes(rate=curve), "product": option()})
    assert error.field == f"model.rate.{field}"
    assert words in error.message
