"""Input as people send it."""

import copy
import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing import InvalidRequest, limits, parse_request
from tests.pricing.checks import refusal
from tests.references import requests
from tests.references.requests import option

CLEAN = requests.request(requests.black_scholes(), option("call"), ["delta"], paths=1_000_000)
EXAMPLES = [json.loads(file.read_text()) for file in sorted((Path(__file__).parents[2] / "examples").glob("*.json"))]
CUSTOM = requests.raw_lognormal()
PAIR = requests.multi_asset([0.2, 0.3], 0.5)


def changed(base=CLEAN, **changes):
    """A keyword such as model__spot sets a nested field."""
    request = copy.deepcopy(base)
    for path, value in changes.items():
        *parents, last = path.split("__")
        target = request
        for parent in parents:
            target = target[parent]
        target[last] = copy.deepcopy(value)
    return request


@pytest.mark.parametrize(
    "changes",
    [
        {"model__spot": " 100.0 ", "product__maturity": "1"},
        {"model__volatility": "20%", "model__rate": "5 %"},
        {"simulation__paths": 1e6, "simulation__seed": "1"},
        {"simulation__paths": "1e6"},
        {"model__type": "Black_Scholes", "product__option_type": "CALL", "greeks": ["Delta"], "day_count": "act/365f"},
        {"model__dividend_yield": None, "simulation__time_limit": None, "valuation_date": None, "day_count": None},
    ],
    ids=str,
)
def test_other_spellings_give_the_clean_request(changes):
    assert parse_request(json.dumps(changed(**changes))) == parse_request(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings_give_the_clean_request(encoding):
    assert parse_request(json.dumps(CLEAN, indent=1).replace("\n", "\r\n").encode(encoding)) == parse_request(CLEAN)


def test_a_notebook_may_send_numpy_and_dates():
    request = requests.request({**PAIR, "correlation": np.array(PAIR["correlation"])}, option(strike=np.int64(100)))
    request = changed(request, valuation_date=datetime.date(2026, 1, 1), product__maturity=datetime.date(2027, 1, 1))
    assert parse_request(request).product == parse_request(requests.request(PAIR, option())).product


@pytest.mark.parametrize(("day_count", "days"), [("ACT/365F", 365), ("ACT/360", 360)])
def test_dates_become_year_fractions_everywhere(day_count, days):
    curve = {"times": ["2024-03-01", 2], "zero_rates": [0.01, 0.02]}
    request = parse_request(
        changed(valuation_date="2024-02-28", day_count=day_count, product__maturity="2025-02-28", model__rate=curve)
    )
    assert request.product.maturity == 366 / days
    assert request.model.rate.times == (2 / days, 2)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["model"]["type"])
def test_the_canonical_form_reads_back_equal(example):
    request = parse_request(example)
    assert parse_request(request.to_json()) == request


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"model__volatilty": 0.2}, "model.volatilty", 'did you mean "volatility"'),
        ({"model__type": "blackscholes"}, "model.type", 'did you mean "black_scholes"'),
        ({"model__type": None}, "model.type", "use one of"),
        ({"model": "heston"}, "model", "an object"),
        ({"model__spot": None}, "model.spot", "required"),
        ({"model__spot": True}, "model.spot", "got true"),
        ({"model__spot": 0}, "model.spot", "positive"),
        ({"model__spot": float("nan")}, "model.spot", "finite"),
        ({"model__spot": "inf"}, "model.spot", "finite"),
        ({"model__spot": "1,000"}, "model.spot", "comma is ambiguous"),
        ({"model__volatility": "0,2"}, "model.volatility", "comma is ambiguous"),
        ({"model__volatility": 20}, "model.volatility", "for 20 percent send 0.2"),
        ({"model__rate": -3}, "model.rate", "for -3 percent send -0.03"),
        ({"model__rate": {"times": [2, 1], "zero_rates": [0, 0]}}, "model.rate.times[1]", "in order"),
        ({"model__rate": {"times": [1, 2], "zero_rates": [0]}}, "model.rate.zero_rates", "one per time"),
        ({"model__rate": requests.hull_white(volatility=1.5)}, "model.rate.volatility", "0.015"),
        (
            {"model__volatility": {"times": [1, 2], "volatilities": [0.4, 0.2]}},
            "model.volatility.volatilities[1]",
            "total variance falls",
        ),
        ({"model": requests.local_volatility("0.2*S")}, "model.volatility", "not multiplied by S"),
        (
            {"model": requests.local_volatility({"times": [1], "spots": [90, 100], "values": [[0.2]]})},
            "model.volatility.values[0]",
            "one per spot",
        ),
        ({"model": requests.multi_asset([0.2, 30], 0)}, "model.assets[1].volatility", "percent"),
        ({"model": requests.multi_asset([0.2] * 3, -0.6)}, "model.correlation", "smallest eigenvalue is -0.2"),
        ({"model": {**PAIR, "correlation": [[1, 0.5], [0.4, 1]]}}, "model.correlation[0][1]", "symmetric"),
        ({"model": requests.multi_asset([0.2] * 51, 0)}, "model.assets", "50"),
        ({"model": requests.cev(20)}, "model.sigma", "lognormal volatility of 20"),
        ({"model": CUSTOM, "model__drift": {"s": 0}}, "model.drift.s", 'did you mean "S"'),
        ({"model": CUSTOM, "model__parameters": {"t": 1}}, "model.parameters.t", "already names time"),
        ({"model": CUSTOM, "model__diffusion": [["log(S - 100)"]]}, "model.diffusion[0][0]", "finite"),
        ({"model": CUSTOM, "model__discount_rate": 5}, "model.discount_rate", "0.05"),
        ({"model": CUSTOM, "model__discount_rate": "0+" * 10_001}, "model.discount_rate", "20,000"),
        ({"product__strike": "80%"}, "product.strike", "not a percentage"),
        ({"product__strike": -1}, "product.strike", "at least 0"),
        ({"product__maturity": "2027-01-02"}, "product.maturity", "valuation_date"),
        ({"product__maturity": "01/02/2027", "valuation_date": "2026-01-01"}, "product.maturity", "ambiguous"),
        ({"product__maturity": "2027-02-30", "valuation_date": "2026-01-01"}, "product.maturity", "calendar"),
        ({"product__maturity": "2025-01-01", "valuation_date": "2026-01-01"}, "product.maturity", "2026-01-01"),
        ({"product__maturity": "2027-01-01", "valuation_date": "1.2.2026"}, "valuation_date", "YYYY-MM-DD"),
        ({"product": option(kind="basket", weights=[1, 1])}, "product.weights", "one per underlying"),
        ({"product": option(kind="asian", average="arithmetic", fixings=[2])}, "product.fixings", "after the maturity"),
        ({"product": option(kind="barrier", barrier=90, barrier_type="down_in")}, "product.monitoring", "required"),
        ({"product": {"type": "custom", "payoff": "S2", "maturity": 1}}, "product.payoff", "not a known name"),
        ({"simulation__target_std_error": 0.1}, "simulation.paths", "one or the other"),
        ({"simulation__paths": 1.5}, "simulation.paths", "whole"),
        ({"simulation__seed": -1}, "simulation.seed", "got -1"),
        ({"simulation__steps": 4}, "simulation.steps", "euler"),
        ({"simulation__intensity": 1e5}, "simulation.intensity", "10,000"),
        ({"model": requests.heston(), "simulation__method": "poisson"}, "simulation.method", '"exact"'),
        ({"model": requests.heston(), "simulation__method": "milstein"}, "simulation.method", "one factor"),
        ({"greeks": ["detla"]}, "greeks[0]", 'did you mean "delta"'),
        ({"greeks": "delta"}, "greeks", "a list"),
        ({"client_reference": "x" * 257}, "client_reference", "256"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_a_fault_is_refused_by_field_with_a_remedy(changes, field, words):
    error = refusal(json.dumps(changed(**changes)))
    assert error.field == field
    assert words in error.message


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        (json.dumps(CLEAN).replace('"spot": 100', '"spot": 100, "spot": 90'), "model.spot", "duplicate"),
        (json.dumps(CLEAN).replace('"spot": 100', '"spot": 1e999'), "model.spot", "finite"),
        (json.dumps(CLEAN).replace('"spot": 100', '"spot": ' + "9" * 5000), "model.spot", "finite"),
        ('{"model": {"spot": 0,2}}', "body", "line 1, column 22"),
        (b'{"client_reference": "caf\xe9"}', "body", "UTF-8"),
        (b"", "body", "empty"),
        ("[]", "body", "an object"),
        ("[" * 100_000, "body", "nesting"),
        (" " * (limits.MAX_BODY_BYTES + 1), "body", "limit"),
    ],
    ids=lambda part: str(part)[:12],
)
def test_a_faulty_body_is_refused(body, field, words):
    error = refusal(body)
    assert error.field == field
    assert words in error.message


def test_every_faulty_field_is_reported_at_once():
    with pytest.raises(InvalidRequest) as caught:
        parse_request(changed(model__spot=-1, model__colour="red", product__option_type="both"))
    assert [error.field for error in caught.value.errors] == ["model.spot", "model.colour", "product.option_type"]


_TEXT = st.text(st.characters(exclude_categories=()), max_size=6)
_EDGES = st.sampled_from([0, 1, -1, 1e-300, 1e15, 1e308, 10**300, "1e9999", "1e-9999", "5%", "2026-01-01", "\ud800"])
_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | _TEXT | _EDGES,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(_TEXT | st.sampled_from(["type", "times"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(EXAMPLES), st.lists(st.integers(0, 20), min_size=2, max_size=5), _EDGES | _JSON)
def test_any_value_in_any_field_is_read_or_refused(example, route, value):
    request = target = copy.deepcopy(example)
    for choice in route:
        if isinstance(target, dict | list):
            parent, key = target, list(target if isinstance(target, dict) else range(len(target)))[choice % len(target)]
            target = parent[key]
    parent[key] = value
    try:
        parsed = parse_request(json.dumps(request))
    except InvalidRequest as failure:
        assert str(failure).encode()
    else:
        assert parse_request(parsed.to_json()) == parsed
