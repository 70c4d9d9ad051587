"""Each of the pilot's decisions, alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import pricing
from pricing.methods.base import Discretisation
from pricing.runs.estimator import Estimator
from pricing.runs.pilot import baseline, control, intensity, profile, size, stretch
from pricing.runs.pilot.search import controlled_trial, run_trial
from pricing.runs.pilot.survey import Survey
from pricing.runs.plan import Tuning
from tests.references import notes, requests
from tests.references.requests import option


def estimator(model, product, **simulation):
    return Estimator(pricing.parse_request(requests.request(model, product, **simulation)).problem())


def test_the_control_of_a_call_with_a_heavy_forward_is_parity_and_that_of_a_put_is_nothing():
    def weight(option_type):
        trial = run_trial(estimator(requests.black_scholes(1.5), option(option_type, 100, 5)), Tuning(), 64)
        return control.apply_best(trial).tuning.control_weight

    assert (weight("call"), weight("put")) == (1, 0)


def test_regression_finds_how_much_of_the_forward_a_payoff_holds():
    payoff = {"type": "custom", "payoff": "3*S + tanh(S/100)", "maturity": 1}
    trial = run_trial(estimator(requests.black_scholes(), payoff), Tuning(), 64)
    assert control.regressed_weight(trial.tally) == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(("strike", "kept"), [(40, 0), (90, 1)])
def test_parity_is_dropped_only_where_it_leaves_a_rare_event(strike, kept):
    run = partial(run_trial, estimator(requests.black_scholes(), option("call", strike)))
    assert control.confirm(run(Tuning(), 64).controlled(1.0), run).tuning.control_weight == kept


@pytest.mark.parametrize(
    ("model", "product", "dimensions", "counts"),
    [
        (requests.black_scholes(), option(), 1, [1]),
        (requests.black_scholes(), option(kind="digital"), 1, [0, 1]),
        (requests.multi_asset([0.2] * 3, 0.5), option(), 3, [0, 1, 2, 3]),
        (requests.local_volatility(), option(), 9, [0, 1]),
        (requests.black_scholes(0), option(), 1, [0]),
    ],
)
def test_the_method_says_which_stretches_are_tried(model, product, dimensions, counts):
    assert stretch.options(estimator(model, product).problem, dimensions) == counts


def test_a_payoff_in_the_tail_is_stretched():
    attempt = partial(controlled_trial, estimator(requests.black_scholes(), option("call", 200, kind="digital")))
    assert stretch.choose(attempt(Tuning(), 64), [0, 1], attempt).tuning.stretched == 1


def test_the_intensity_climbs_until_the_weights_behave():
    attempt = partial(controlled_trial, estimator(requests.raw_lognormal(1.2), option("put", 80, 10), paths=1))
    first = attempt(Tuning(intensity=0.5), 64)
    best, spent = intensity.climb(first, 0.0, attempt)
    assert intensity.looks_wild(first)
    assert not intensity.looks_wild(best)
    assert spent > first.seconds + best.seconds / 2


@pytest.mark.parametrize(("stated", "spent"), [({"intensity": 0.5}, 0.0), ({}, 10.0)])
def test_an_intensity_stays_if_it_was_stated_or_the_search_has_cost_too_much(stated, spent):
    attempt = partial(controlled_trial, estimator(requests.raw_lognormal(1.2), option("put", 80, 10), **stated))
    first = attempt(Tuning(intensity=0.5), 64)
    assert intensity.climb(first, spent, attempt)[0] is first


@pytest.mark.parametrize(("paths", "points"), [(1, 64), (2**18, 256), (10**10, 512)])
def test_trials_grow_towards_a_sixteenth_of_the_run_and_by_eight_at_most(paths, points):
    trial = run_trial(estimator(requests.black_scholes(), option(), paths=paths), Tuning(), 64)
    assert size.next_points(trial) == points


def test_a_block_shrinks_for_dear_paths_and_for_few():
    assert (size.block(1e-8, None), size.block(1e-6, None), size.block(1e-8, 2000)) == (256, 32, 32)


def survey_of(roughness, discretisation):
    """What a trial would see if each cell's variance fell exactly as the cube of its intensity."""
    intensities, lengths = discretisation.intensity * np.array(discretisation.profile), np.diff(discretisation.cells)
    return Survey(roughness * lengths / intensities**3, lengths * intensities)


def test_the_profile_settles_where_a_step_adds_the_same_variance_in_every_cell():
    roughness, discretisation = np.geomspace(1e5, 10, 9), Discretisation.level(8.0)
    while better := profile.levelled(discretisation, survey_of(roughness, discretisation), 0.02, least=2, most=1000):
        discretisation = better
    variances, steps = survey_of(roughness, discretisation)
    assert variances.sum() == pytest.approx(0.02, rel=0.5)
    assert (variances / steps).max() < 8 * (variances / steps).min()


@pytest.mark.parametrize(("roughness", "least", "most", "mean"), [(1e-9, 4, 1000, 4), (1e9, 4, 20, 20)])
def test_the_profile_keeps_its_mean_within_bounds(roughness, least, most, mean):
    discretisation = Discretisation.level(10.0)
    assert profile.levelled(discretisation, survey_of(roughness, discretisation), 0.02, least, most).intensity == mean


def test_the_baseline_is_the_price_and_quietens_the_weights():
    trial = run_trial(estimator(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE), Tuning(intensity=4), 64)
    better = baseline.apply_best(trial)
    assert better.tuning.baseline == pytest.approx(notes.ONE_ASSET_NOTE_PRICE, abs=1)
    assert better.error < trial.error / 1.5


def test_a_trial_that_overflowed_still_shapes_the_profile():
    attempt = partial(run_trial, estimator(requests.local_volatility("0.2 + 0.1*exp(-9*t)*sin(20*log(S))"), option()))
    trial = attempt(Tuning(**Discretisation.level(2.0)._asdict()), 64)
    overflowed = trial._replace(tally=replace(trial.tally, squares=trial.tally.squares + np.inf))
    assert not overflowed.tally.finite
    assert profile.level(overflowed, 2.0, attempt).tuning == profile.level(trial, 2.0, attempt).tuning != trial.tuning
