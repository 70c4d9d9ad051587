"""A run is judged against what was known beforehand: its weights' mean and spread, and the price's bounds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import pricing
from pricing.runs.estimator import Estimator
from pricing.runs.pilot import intensity, profile
from pricing.runs.plan import Tuning, target_error
from pricing.statistics.errors import Traits, standard_errors
from pricing.statistics.quantities import Quantities
from pricing.statistics.reliability import price_doubts
from pricing.statistics.tally import PRICE
from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import closed_forms, notes, requests
from tests.references.requests import option

ZIGZAG = requests.local_volatility(
    {"times": [1], "spots": [96, 98, 100, 102, 104], "values": [[0.23, 0.2, 0.22, 0.19, 0.21]]}
)
ZIGZAG_CALL = 10.822143
"""Crank-Nicolson, Richardson-extrapolated."""
SPIKE = requests.local_volatility("0.2 + 1*exp(-((t - 0.3)/0.002)^2)")
CALL = option("call")


def black_on(volatility, maturity=1):
    variance = quad(lambda t: volatility(t) ** 2, 0, maturity, points=[0.29, 0.31])[0]
    return closed_forms.black_scholes({**CALL, "maturity": maturity}, (variance / maturity) ** 0.5, 0.03)


@pytest.mark.parametrize("product", [CALL, option("call", kind="asian", average="arithmetic", fixings=[0.5, 1])])
def test_wild_weights_are_flagged_with_their_cause(product):
    result = priced(ZIGZAG, product, method="poisson", intensity=16, paths=2**14)
    assert (result.reliable, result.warnings[0].code) == (False, "wild_weights")
    assert "changes too much from one Poisson time to the next" in result.warnings[0].message


@pytest.mark.parametrize(("intensity", "floor"), [(4, 2), (16, 2), (64, 2), (1024, 18)])
def test_a_spike_at_too_low_an_intensity_is_right_or_flagged(intensity, floor):
    truth = black_on(lambda t: 0.2 + np.exp(-(((t - 0.3) / 0.002) ** 2)))
    results = [priced(SPIKE, CALL, method="poisson", intensity=intensity, paths=2**14, seed=seed) for seed in range(20)]
    trusted = [result for result in results if result.reliable]
    assert len(trusted) >= floor
    for result in trusted:
        assert_price(result, truth, cap=1)


def test_the_pilot_tames_a_zigzag_and_a_spike():
    assert_price(priced(ZIGZAG, CALL, method="poisson", paths=2**13), ZIGZAG_CALL, cap=0.03)
    truth = black_on(lambda t: 0.2 + np.exp(-(((t - 0.3) / 0.002) ** 2)))
    assert_price(priced(SPIKE, CALL, method="poisson", paths=2**13), truth, cap=0.1)


def test_the_warning_says_when_the_model_is_rough():
    model = requests.local_volatility("0.2 + 3*exp(-((t - 0.3)/0.02)^2)*sin(1e5*t)^2")
    result = priced(model, CALL, method="poisson", paths=1024)
    assert "above all from 0.25 to 0.5 years" in result.warnings[0].message


@pytest.mark.parametrize("seed", range(4))
def test_a_short_run_of_long_sabr_is_flagged_or_fails(seed):
    """Over ten years the volatility comes so near to zero that the weights have no usable variance."""
    model = {"type": "sabr", "forward": 1000, "alpha": 0.2, "beta": 1, "nu": 1, "rho": -0.75, "rate": 0}
    try:
        result = priced(model, option("call", 1250, 10), method="poisson", paths=1024, seed=seed)
    except pricing.PricingError as error:
        assert error.code == "non_finite_path"
        return
    assert not result.reliable
    assert "cannot be trusted" in result.warnings[0].message


def test_a_volatility_with_the_root_of_time_in_it():
    def volatility(t):
        return 0.2 + 0.05 * t**0.5

    result = priced(requests.local_volatility("0.2 + 0.05*sqrt(t)"), CALL, ["delta", "theta"])
    assert_price(result, black_on(volatility), cap=2e-3)
    forward_start = {"type": "forward_start", "option_type": "call", "moneyness": 1, "reset": 1e-9, "maturity": 1}
    assert_price(priced(requests.local_volatility("0.2 + 0.05*sqrt(t)"), forward_start), black_on(volatility), cap=5e-3)
    total = quad(lambda t: volatility(t) ** 2, 0, 1)[0]

    def later(t):
        return closed_forms.black(CALL, 100 * np.exp(0.03 * (1 - t)), total - 0.04 * t, np.exp(-0.03 * (1 - t)))

    assert_greek(result, "theta", closed_forms.differences(later, 0, 1e-4)[0], cap=0.05)


@pytest.fixture
def sound():
    problem = pricing.parse_request(requests.request(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE)).problem()
    return Estimator(problem).batch(Tuning(intensity=16, baseline=100)).run("", 0, 256, 256)[0]


WEIGHTED = Quantities.of(weighted=True, stepped=False)


def doubts(tally, **known):
    traits = Traits(quantities=WEIGHTED, **known)
    return [doubt.code for doubt in price_doubts(tally, standard_errors(tally, traits), traits)]


def moved(tally, quantity, by):
    sums = tally.sums.copy()
    sums[quantity] += by * tally.points
    return replace(tally, sums=sums)


def test_weights_that_miss_their_mean_are_a_doubt(sound):
    assert doubts(sound, weights="centred") == []
    assert doubts(moved(sound, WEIGHTED.weight, -0.02), weights="centred") == ["wild_weights"]


def test_a_price_outside_its_bounds_is_a_doubt_and_does_not_raise_the_target(sound):
    assert doubts(sound, lowest=0, highest=130) == []
    assert doubts(moved(sound, PRICE, -101), lowest=0, highest=130) == ["outside_bounds"]
    assert target_error(None, moved(sound, PRICE, 1e9), Traits(lowest=0, highest=130)) == pytest.approx(0.065)


@pytest.mark.parametrize(
    ("product", "bounds"),
    [
        (option("put", 80), (0, 80)),
        (option("call"), (0, 100 * np.exp(0.05))),
        (option(kind="digital", cash=-3), (-3, 0)),
        (notes.ONE_ASSET_NOTE, (0, 130)),
        ({"type": "custom", "payoff": "S - 100", "maturity": 1}, (-np.inf, np.inf)),
    ],
)
def test_each_product_knows_its_bounds(product, bounds):
    assert pricing.parse_request(requests.request(requests.black_scholes(), product)).problem().bounds == pytest.approx(
        bounds
    )


def test_a_run_whose_weights_surprise_the_pilot_starts_again_at_a_higher_intensity(monkeypatch):
    monkeypatch.setattr(profile, "level", lambda trial, *_: trial)
    monkeypatch.setattr(intensity, "looks_wild", lambda _: False)
    model = requests.local_volatility("0.2 + 1*exp(-((t - 0.3)/0.02)^2)")
    runs = list(pricing.estimates(requests.request(model, CALL, method="poisson", paths=2**13)))
    assert runs[-1].plan.tuning.intensity == 3 * 8
    assert runs[-1].stopped_by == "paths"


def test_a_long_hull_white_hybrid_raises_no_false_alarm():
    rate, put = requests.hull_white(0.03, 0, 0.015, 0.5), option("put", 100, 20)
    result = priced(requests.black_scholes(rate=rate), put, method="poisson", paths=2**15)
    assert_price(result, closed_forms.black_scholes_hull_white(put, 0.2, rate), cap=0.06)
