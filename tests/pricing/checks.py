"""The statistical assertion that these tests share."""

import numpy as np
import pytest

import pricing
from tests.references.requests import book, request

STANDARD_ERRORS = 4


def priced(model, product, greeks=(), **simulation):
    if "target_std_error" not in simulation:
        simulation.setdefault("paths", 2**17)
    return pricing.price(request(model, product, greeks, **simulation))


def bumped(model, product, greeks, **simulation):
    """As the line of a book, where no adjoint runs. It tests the bumps, and is no reference for other Greeks."""
    return pricing.price(book(model, [product], greeks=greeks, **{"paths": 2**17} | simulation)).products[0]


def assert_near(value, error, truth, cap, tolerance=0.0):
    """Within four standard errors of the truth, with an error small enough for that to mean something."""
    miss, error = np.abs(np.subtract(value, truth)), np.asarray(error)
    assert np.all(error <= cap), f"standard error {error} is above the cap of {cap}"
    z = miss / np.maximum(error, 1e-300)
    assert np.all(miss <= STANDARD_ERRORS * error + tolerance), f"{value} ± {error} for {truth}: z = {z}"


def assert_price(result, truth, cap, tolerance=0.0):
    assert result.reliable, result.warnings
    assert_near(result.price, result.std_error, truth, cap, tolerance)


def assert_greek(result, name, truth, cap, tolerance=0.0):
    assert_near(result.greeks[name].value, result.greeks[name].std_error, truth, cap, tolerance)


def assert_agree(left, right, cap):
    assert_near(left.price, np.hypot(left.std_error, right.std_error), right.price, cap)


def refusal(source):
    """The first error of a request that must be refused."""
    with pytest.raises(pricing.InvalidRequest) as caught:
        pricing.parse_request(source)
    return caught.value.errors[0]
