"""Values that lie far out in a tail: the search for them, and sampling around what it finds."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import pricing
from pricing import engine
from pricing.runs.pilot import importance
from pricing.statistics.peaks import MOST_PEAKS, Peak, find_peaks
from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import closed_forms, requests
from tests.references.closed_forms import differences
from tests.references.requests import option

SQUARE = {"type": "custom", "payoff": "S^2", "maturity": 4}
FAR_CALL = option("call", 600)
"""Nine deviations out."""


def peaks_of(pays, dimensions):
    return find_peaks(lambda z: np.where(pays(z), 0.0, -np.inf), dimensions, 1e6, np.random.default_rng(1))


def tuning(model, product):
    return engine.start(pricing.parse_request(requests.request(model, product, paths=32768))).plan.tuning


def test_the_search_finds_a_peak_in_any_direction_and_its_mass():
    direction = np.array([1, -2, 0, 0, 2, 0, 0, 4]) / 5
    peak = peaks_of(lambda z: z @ direction > 9, 8)[0]
    assert peak.centre == pytest.approx(9.1 * direction, abs=0.2)
    assert peak.log_mass == pytest.approx(norm.logsf(9), abs=0.2)


def test_the_search_finds_a_second_and_lighter_peak():
    centres = [peak.centre[0] for peak in peaks_of(lambda z: (z[:, 0] > 5) | (z[:, 0] < -6.5), 1)]
    assert centres[:2] == pytest.approx([5.2, -6.65], abs=0.15)


def test_the_search_gives_nothing_where_it_cannot_hold_the_whole_mass():
    assert peaks_of(lambda z: np.abs(z).max(axis=1) > 7, MOST_PEAKS) == []
    assert find_peaks(lambda z: 30 * z[:, 0], 1, 1e6, np.random.default_rng(1)) == []


def test_every_peak_gets_points_and_a_quarter_stay():
    drifts = importance.share_out([Peak(np.array([5.0, 0]), 0.0), Peak(np.array([-7.0, 0]), -12.0)])
    assert [(found.slots, found.centre) for found in drifts] == [(47, (5,)), (1, (-7,)), (16, (0,))]


@pytest.mark.parametrize("product", [option(), option("call", 130), option("call", 130, kind="digital")])
def test_an_ordinary_request_is_spared_the_search(product, monkeypatch):
    monkeypatch.delattr(importance, "choose")
    assert not tuning(requests.black_scholes(), product).shifts


@pytest.mark.parametrize("deviations", [3.6, 6])
@pytest.mark.long
@pytest.mark.slow
def test_intervals_cover_a_square_whose_value_is_far_out(deviations):
    model, truth = requests.black_scholes(deviations / 4), closed_forms.power(2, 4, deviations / 4)
    results = [priced(model, SQUARE, paths=32768, seed=seed) for seed in range(60)]
    covered = sum(r.reliable and r.confidence_interval.lower <= truth <= r.confidence_interval.upper for r in results)
    assert covered >= binom.ppf(1e-3, 60, 0.95)
    assert max(result.std_error for result in results) < 1e-4 * truth


@pytest.mark.parametrize(
    ("model", "product", "simulation"),
    [
        (requests.black_scholes(), FAR_CALL, {}),
        (requests.black_scholes(), option("put", 5), {}),
        (requests.black_scholes(), option("put", 30, kind="digital"), {}),
        (requests.black_scholes(), FAR_CALL, {"sampling": "pseudo"}),
        (requests.black_scholes(), FAR_CALL, {"method": "euler", "steps": 3}),
        (requests.raw_lognormal(0.2), FAR_CALL, {"method": "poisson", "paths": 2**15}),
    ],
)
def test_an_option_far_out_of_the_money_is_right(model, product, simulation):
    truth = closed_forms.black_scholes(product)
    assert_price(priced(model, product, **simulation), truth, cap=0.01 * truth)


def test_both_wings_of_a_far_strangle_are_sampled():
    strangle = {"type": "custom", "payoff": "max(S - 300, 0) + 20*max(34 - S, 0)", "maturity": 1}
    truth = closed_forms.black_scholes(option("call", 300)) + 20 * closed_forms.black_scholes(option("put", 34))
    assert_price(priced(requests.black_scholes(), strangle), truth, cap=2e-3 * truth)


def test_each_asset_of_a_far_best_of_is_sampled():
    """Two of them pass the strike together less than once in a million times that one does."""
    truth = 3 * closed_forms.black_scholes(option("call", 400))
    best_of = option("call", 400, kind="rainbow", on="max")
    assert_price(priced(requests.multi_asset([0.2] * 3, 0.3, 0.05), best_of), truth, cap=0.01 * truth)


def test_a_far_average_and_a_far_cev_put_are_right():
    asian = option("call", 250, kind="asian", average="geometric", fixings=[0.25, 0.5, 0.75, 1])
    truth = closed_forms.geometric_asian(asian)
    assert_price(priced(requests.black_scholes(), asian), truth, cap=0.01 * truth)
    model, put = requests.cev(0.2), option("put", 25)
    assert_price(priced(model, put), closed_forms.cev(put, model), cap=0.01 * closed_forms.cev(put, model))


def test_the_greeks_of_a_far_option_are_right_too():
    def price(spot=100, volatility=0.2, rate=0.05, maturity=1):
        return closed_forms.black_scholes(option("call", 600, maturity, "digital"), volatility, rate, spot)

    truths = dict(zip(("delta", "gamma"), differences(price, 100, 1e-3), strict=True))
    truths["vega"] = differences(lambda moved: price(volatility=moved), 0.2, 1e-6)[0]
    truths["rho"] = differences(lambda moved: price(rate=moved), 0.05, 1e-6)[0]
    truths["theta"] = -differences(lambda moved: price(maturity=moved), 1, 1e-6)[0]
    result = priced(requests.black_scholes(), option("call", 600, kind="digital"), list(truths), paths=2**20)
    assert result.reliable, result.warnings
    for name, truth in truths.items():
        assert_greek(result, name, truth, cap=0.02 * abs(truth))
        assert result.greeks[name].bias_bound < 0.01 * abs(truth)


def test_a_value_where_uniform_draws_end_is_not_sampled():
    """So far out, Heston's put rests on a variance that its gamma draws cannot reach."""
    assert not tuning(requests.heston(kappa=2, xi=0.3, rho=-0.7), option("put", 0.5)).shifts
