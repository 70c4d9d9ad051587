import numpy as np
import pytest
from scipy.integrate import quad

from pricing.methods.scheme.walk import HAZARD_SLOPE, HAZARD_START
from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import closed_forms, requests
from tests.references.manufactured import manufacture

PAPER_PUT = requests.option("put", 80)


@pytest.mark.parametrize(
    ("dimension", "seed"),
    [
        (1, 1),
        (1, 2),
        (1, 3),
        (3, 6),
        *(pytest.param(*each, marks=pytest.mark.huge_kernel) for each in [(2, 4), (2, 5), (4, 7)]),
    ],
)
@pytest.mark.long
@pytest.mark.slow
def test_manufactured_solutions_and_their_derivatives_are_recovered(dimension, seed):
    """The intensity is low, so that a wrong correction would show."""
    case = manufacture(dimension, seed)
    greeks = ["delta", "gamma", "theta"] if dimension < 4 else ["theta"]
    result = priced(case.model, case.product, greeks, intensity=3, paths=2**19)
    assert_price(result, case.price, cap=5e-4)
    for name in greeks:
        assert result.greeks[name].estimator == "operator"
        assert_greek(result, name, case.greeks[name], cap=0.02)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.huge_kernel
def test_six_factors():
    case = manufacture(6, seed=8)
    assert_price(priced(case.model, case.product, intensity=4, paths=2**16), case.price, cap=2e-3)


@pytest.mark.parametrize(("dimension", "motions"), [(1, 2), (2, 2), (2, 3)])
@pytest.mark.huge_kernel
def test_a_diffusion_need_not_be_square_or_triangular(dimension, motions):
    case = manufacture(dimension, seed=9, motions=motions)
    assert_price(priced(case.model, case.product, intensity=3), case.price, cap=5e-4)


@pytest.mark.parametrize("sampling", ["sobol", "pseudo"])
def test_four_step_euler_fails_the_check_that_the_scheme_passes(sampling):
    truth, settings = closed_forms.black_scholes(PAPER_PUT, 0.5), {"sampling": sampling, "paths": 2**20}
    assert_price(priced(requests.raw_lognormal(), PAPER_PUT, intensity=3, **settings), truth, cap=0.02)
    euler = priced(requests.raw_lognormal(), PAPER_PUT, method="euler", steps=4, **settings)
    assert not euler.unbiased
    with pytest.raises(AssertionError, match="z ="):
        assert_price(euler, truth, cap=0.02)


def test_a_state_dependent_rate_is_unbiased_at_a_low_intensity():
    """The paper's printed formulas give 0.750 here."""
    kappa, theta, sigma, start, maturity = 0.5, 0.05, 0.02, 0.1, 5
    b = -np.expm1(-kappa * maturity) / kappa
    truth = np.exp((theta - sigma**2 / (2 * kappa**2)) * (b - maturity) - (sigma * b) ** 2 / (4 * kappa) - b * start)
    model = {
        "type": "custom",
        "state": {"r": start},
        "drift": {"r": f"{kappa}*({theta} - r)"},
        "diffusion": [[sigma]],
        "discount_rate": "r",
    }
    result = priced(model, {"type": "zero_coupon_bond", "maturity": maturity}, intensity=1, paths=2**21)
    assert_price(result, truth, cap=5e-5)


@pytest.mark.parametrize("pillar", [0.5, 0.97, 1 - 1e-9])
def test_a_curve_pillar_near_maturity_does_not_shrink_the_window(pillar):
    """The volatility is flat, but the engine cannot know that."""
    curve = {"times": [pillar, 3], "zero_rates": [0.01, 0.05]}
    rate = 0.01 * pillar + (0.15 - 0.01 * pillar) * (1 - pillar) / (3 - pillar)
    digital = requests.option("call", 105, kind="digital")
    result = priced(requests.local_volatility("0.2 + 0*tanh(S)", curve), digital, ["delta"], intensity=8)
    assert_price(result, closed_forms.black_scholes(digital, rate=rate), cap=1e-4)
    delta, _ = closed_forms.differences(lambda s: closed_forms.black_scholes(digital, rate=rate, spot=s), 100, 0.01)
    assert_greek(result, "delta", delta, cap=1e-4)


def test_the_mean_gap_between_poisson_times_is_one_over_the_intensity():
    mean_gap, _ = quad(lambda x: np.exp(-HAZARD_START * x - HAZARD_SLOPE * x * x / 2), 0, np.inf)
    assert mean_gap == pytest.approx(1, abs=1e-5)
