"""The parts of the adaptive method, each alone: the bound, the moves that stop at zero, and a domain's edges."""

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing.models.steps.shocks import NonNegative, growth
from pricing.runs import restarts
from pricing.statistics.bias import Bias
from tests.references import requests


def measured(bias_at, noise=0.0):
    """From steps of 4, 2 and 1."""
    return Bias(bias_at(2) - bias_at(4), bias_at(1) - bias_at(2), noise, noise, error=1e-3)


@pytest.mark.parametrize("order", [0.2, 0.5, 0.75, 1])
def test_the_order_is_read_from_the_changes(order):
    bias = measured(lambda step: step**order)
    assert bias.ratio == pytest.approx(2**-order)
    assert bias.bound == pytest.approx(1.5)
    assert not bias.doubt


@pytest.mark.parametrize("weight", [-2, -1, -1 / 3, -0.25, 0.1, 1])
def test_a_first_order_term_is_bounded_when_a_second_order_one_hides_it(weight):
    bias = measured(lambda step: step + weight * step**2)
    assert bias.bound >= abs(1 + weight)


def test_noise_that_hides_a_low_order_is_allowed_for():
    random = np.random.default_rng(1)
    exact = measured(np.sqrt)
    for noise in (0.02, 0.1, 0.5):
        draws = random.normal([exact.coarse, exact.fine], noise, (2000, 2))
        bounds = np.array([Bias(*draw, noise, noise, 1e-3).bound for draw in draws])
        assert np.mean(bounds >= 1) > 0.95, noise


def test_changes_that_do_not_fall_are_a_doubt_unless_they_are_noise_or_negligible():
    assert measured(np.log).doubt.code == "bias_not_falling"
    assert not measured(np.log, noise=0.5).doubt
    assert not measured(lambda step: 1e-6 * np.log(step)).doubt


NORMALS = np.linspace(-9, 9, 3601)


def mean_of(function):
    with np.errstate(all="ignore"):
        return np.trapezoid([function(z) * norm.pdf(z) for z in NORMALS], NORMALS)


@pytest.mark.parametrize(("deviation", "skew"), [(0.1, 0.05), (0.4, -0.6), (1.5, 0.3), (0.5, 0.9), (30, 15)])
def test_a_factor_that_is_cut_off_at_zero_keeps_its_mean(deviation, skew):
    assert mean_of(lambda z: growth(deviation, skew, z)) == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize("variance", [0.01, 5, 7, 100])
def test_a_move_that_stays_above_zero_has_the_moments_asked_for(variance):
    law = NonNegative(np.float64(2), np.float64(variance))
    with np.errstate(all="ignore"):
        moves, cumulant = np.array([law.excess(z) for z in NORMALS]), law.cumulant(-0.4)
    means = np.trapezoid(np.array([moves, moves**2, np.exp(-0.4 * moves)]) * norm.pdf(NORMALS), NORMALS)
    assert moves.min() >= -2
    assert means == pytest.approx([0, variance, np.exp(cumulant)], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("drift", "diffusion", "limits"),
    [
        ("0.3 - x", "sqrt(x)", ["≥ 0"]),
        (0, "x^0.7", ["≥ 0"]),
        ("-x*log(x)", "0.2*x", ["≥ 0"]),
        ("0.5 - x", "sqrt(x*(1 - x))", ["≥ 0", "≤ 1"]),
        (0, "sqrt(x + 0.03)", ["≥ -0.03"]),
        (0, "0.2*x", []),
        (-0.1, "sqrt(x)", []),
        ("sqrt(x)", 1, []),
    ],
)
def test_an_edge_is_where_a_coefficient_ends_and_the_model_itself_stops(drift, diffusion, limits):
    model = {"type": "custom", "state": {"x": 0.4}, "drift": {"x": drift}, "diffusion": [[diffusion]]}
    request = pricing.parse_request(requests.request({**model, "discount_rate": 0}, requests.option()))
    assert [limit for _, limit in request.model.process().step_limits(1.0)] == limits


def test_a_run_that_is_nearly_there_keeps_its_steps():
    bias = Bias(-6.9, -1.8, 1.3, 1.1, error=1.6)
    assert bias.bound > 4.7 > 1.2 * bias.likely
    assert restarts._cheaper_to_go_on(bias, 4.7)
    assert not restarts._cheaper_to_go_on(bias, 3.9)
