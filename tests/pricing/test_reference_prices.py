"""Published and independently computed prices; each case in prices.json names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

import pricing
from tests.pricing.checks import assert_near, assert_price, refusal

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "tests/references/prices.json").read_text())
# Every other hard case must be right, so that flagging them all would not pass.
MAY_BE_FLAGGED = {"raw-lognormal-80-percent-5y"}


def cases(kind):
    return pytest.mark.parametrize("case", [c for c in CASES if c["expect"]["kind"] == kind], ids=lambda c: c["id"])


@cases("value")
def test_a_reference_value_is_met(case):
    request, expect = case["request"], case["expect"]
    if "paths" in request["simulation"]:
        request["simulation"]["paths"] //= 16
    result = pricing.price(request)
    assert result.reliable, result.warnings
    assert result.unbiased == expect.get("unbiased", True)
    value, error = result.price, result.std_error
    if "greek" in expect:
        greek, index = result.greeks[expect["greek"]], tuple(expect["index"])
        value, error = np.array(greek.value)[index], np.array(greek.std_error)[index]
    assert_near(value, error, expect["value"], expect["max_std_error"], expect["tolerance"])


@cases("refusal")
def test_a_faulty_request_is_refused_with_its_cause(case):
    assert case["expect"]["mention"] in str(refusal(case["request"]))


@cases("honest")
def test_a_hard_case_is_right_or_says_that_it_may_not_be(case):
    expect = case["expect"]
    try:
        result = pricing.price(case["request"])
    except (pricing.InvalidRequest, pricing.PricingError) as error:
        assert expect["may_refuse"], error
        assert case["id"] in MAY_BE_FLAGGED, error
        return
    if result.reliable:
        assert_price(result, expect["value"], 30 * expect["max_std_error"], expect["tolerance"] + result.bias_bound)
    else:
        assert case["id"] in MAY_BE_FLAGGED, result.warnings
        assert "cannot be trusted" in result.warnings[0].message


@pytest.mark.parametrize("file", sorted((ROOT / "examples").glob("*.json")), ids=lambda file: file.stem)
def test_an_example_is_priced_to_its_target(file):
    result = pricing.price(file.read_bytes())
    stepped, dirty = file.stem == "sabr_shifted", file.stem == "listed_chain"
    codes = [warning.code for warning in result.warnings if warning.code != "bucketed_vega_doubtful"]
    assert (result.stopped_by, codes) == ("target", ["no_unbiased_method"] * stepped + ["quotes_left_out"] * dirty)
    assert result.unbiased == (not stepped and result.bounds is None)
    assert 0 < max(result.std_error, result.bias_bound) < (4e-3 if stepped else 1e-3) * result.price


def test_every_model_has_an_example():
    schema = pricing.PriceRequest.model_json_schema()
    models = [schema["$defs"][form["$ref"].split("/")[-1]] for form in schema["properties"]["model"]["oneOf"]]
    shown = {json.loads(file.read_text())["model"]["type"] for file in (ROOT / "examples").glob("*.json")}
    assert shown == {model["properties"]["type"]["const"] for model in models}
