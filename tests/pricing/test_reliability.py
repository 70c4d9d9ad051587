from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import pricing
from pricing.runs.estimator import Estimator
from pricing.runs.pilot import importance
from pricing.runs.plan import Tuning
from pricing.statistics.errors import Traits, standard_errors
from pricing.statistics.reliability import price_doubts
from pricing.statistics.tally import CONTROL
from tests.pricing import coverage
from tests.pricing.checks import assert_greek, assert_price, priced
from tests.references import closed_forms, requests
from tests.references.requests import option


@pytest.fixture
def _no_drift(monkeypatch):
    """As where the search for a far value finds nothing, and only the checks are left."""
    monkeypatch.setattr(importance, "suspected", lambda trial: False)


def codes(result):
    return [warning.code for warning in result.warnings]


def test_intervals_of_the_commonest_requests_cover_as_often_as_they_say():
    """Four hundred runs, few enough for every test run. An error that is a third too small would fail it."""
    cases, seeds = [case for case in coverage.cases() if case.name.startswith(("Paper", "Local"))], 100
    studies = [coverage.study(case, on_target=False, seeds=seeds) for case in cases]
    covered, runs = seeds * sum(study[0] for study in studies), seeds * len(cases)
    assert binom.ppf(1e-3, runs, 0.95) <= covered <= binom.ppf(1 - 1e-3, runs, 0.96), studies
    assert all(flagged <= 0.02 for _, flagged, _ in studies), studies


@pytest.mark.long
@pytest.mark.slow
def test_intervals_cover_as_often_as_they_say():
    """A small run of the coverage benchmark: each case loosely, and all of them together within 93–97%."""
    seeds = 60
    shares = [coverage.study(case, on_target, seeds)[0] for case in coverage.cases() for on_target in (False, True)]
    assert min(shares) * seeds >= binom.ppf(1e-4, seeds, 0.95), shares
    assert 0.93 <= sum(shares) / len(shares) <= 0.97, shares


@pytest.mark.parametrize("case", list(coverage.tail_cases()), ids=lambda case: case.name)
@pytest.mark.long
@pytest.mark.slow
def test_intervals_cover_where_the_error_lies_in_a_tail(case):
    seeds = 200
    covered, flagged, _ = coverage.study(case, on_target=False, seeds=seeds)
    assert covered * seeds >= binom.ppf(1e-3, seeds, 0.95), covered
    assert flagged <= 0.02, flagged


def test_a_digital_on_one_sobol_dimension_is_never_confidently_wrong():
    """This strike puts the jump just inside a cell, so that most seeds' replicates all agree."""
    digital = option("put", 100 * np.exp(0.03 + 0.2 * 2.5e-5), kind="digital")
    truth = closed_forms.black_scholes(digital)
    results = [priced(requests.black_scholes(), digital, paths=32768, seed=seed) for seed in range(100)]
    assert all(result.std_error > 0 for result in results)
    assert sum(r.confidence_interval.lower <= truth <= r.confidence_interval.upper for r in results) >= 93


def test_a_cap_that_every_path_reaches_is_not_taken_as_certain():
    result = priced(requests.black_scholes(), {"type": "custom", "payoff": "min(S, 38)", "maturity": 1}, paths=4096)
    assert_price(result, 38 * np.exp(-0.05) - closed_forms.black_scholes(option("put", 38)), cap=0.02)


def test_no_paying_path_is_never_a_confident_zero():
    result = priced(requests.black_scholes(), option("call", 50_000))
    assert (result.price, result.reliable, codes(result)) == (0, False, ["few_paying_paths"])


@pytest.mark.usefixtures("_no_drift")
def test_a_rare_payoff_is_run_on_until_enough_paths_pay():
    call = option("call", 230)
    assert_price(priced(requests.black_scholes(), call, target_std_error=1), closed_forms.black_scholes(call), cap=1e-4)


def test_parity_cures_a_call_on_a_very_volatile_asset():
    call = option("call", 100, 5)
    assert_price(priced(requests.black_scholes(1.5), call), closed_forms.black_scholes(call, 1.5), cap=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_stretched_tails_cure_a_call_with_no_known_forward_whichever_way_it_lies(sign):
    call = option("call", 100, 5)
    result = priced(requests.raw_lognormal(sign * 0.6), call, ["delta"], paths=2**21)
    assert_price(result, closed_forms.black_scholes(call, 0.6), cap=0.01)
    delta, _ = closed_forms.differences(lambda spot: closed_forms.black_scholes(call, 0.6, spot=spot), 100, 0.01)
    assert_greek(result, "delta", delta, cap=1e-3)


def test_the_pilot_stretches_the_factor_that_the_payoff_rests_on():
    """With neither factor stretched, or only the first, the error is 0.1 to 0.4."""
    model = {
        "type": "custom",
        "state": {"A": 100, "B": 100},
        "drift": {"A": "0.05*A", "B": "0.05*B"},
        "diffusion": [["0.2*A", 0], [0, "0.6*B"]],
        "discount_rate": 0.05,
    }
    call = option("call", 100, 5, asset=2)
    assert_price(priced(model, call), closed_forms.black_scholes(call, 0.6), cap=0.06)


@pytest.mark.usefixtures("_no_drift")
def test_stretched_tails_find_a_payoff_that_plain_points_would_miss():
    """It pays once in 400,000 paths."""
    put = option("put", 41.3)
    assert_price(priced(requests.black_scholes(), put), closed_forms.black_scholes(put), cap=3e-7)


@pytest.mark.usefixtures("_no_drift")
def test_a_price_beyond_the_reach_of_the_points_is_flagged_with_or_without_an_outlier():
    """The value of S² sits five deviations out. No single path stands out in a third of these runs."""
    square = {"type": "custom", "payoff": "S^2", "maturity": 4}
    results = [priced(requests.black_scholes(1.25), square, paths=32768, seed=seed) for seed in range(100)]
    assert sum(result.reliable for result in results) <= 5
    assert any("trail off above" in warning.message for result in results for warning in result.warnings)


def test_parity_is_not_used_where_it_would_leave_only_a_rare_event():
    call = option("call", 40)
    result = priced(requests.black_scholes(), call)
    assert_price(result, closed_forms.black_scholes(call), cap=2e-3)
    assert result.std_error > 1e-6


def test_wild_weights_are_flagged_with_what_to_try():
    result = priced(requests.raw_lognormal(1.2), option("put", 80, 10), intensity=0.5)
    assert (result.reliable, codes(result)) == (False, ["wild_weights", "heavy_tails"])
    assert "intensity well above 0.5" in result.warnings[0].message


def test_the_pilot_raises_the_intensity_before_giving_up():
    model, put = requests.raw_lognormal(3), option("put", 80, 1)
    assert not priced(model, put, intensity=8).reliable
    result = priced(model, put)
    assert result.intensity > 8
    assert_price(result, closed_forms.black_scholes(put, 3), cap=0.1)


def test_a_short_run_starts_from_an_intensity_that_suits_the_model():
    """It is too short for the pilot to search. At the usual 2 a year, three runs in ten are flagged."""
    put = option("put", 100, 5)
    results = [priced(requests.raw_lognormal(0.6), put, paths=8192, seed=seed) for seed in range(20)]
    assert min(result.intensity for result in results) >= 8
    assert sum(result.reliable for result in results) >= 19


@pytest.mark.usefixtures("_no_drift")
def test_a_heavy_tailed_payoff_is_flagged_and_so_are_its_greeks():
    result = priced(requests.black_scholes(1), {"type": "custom", "payoff": "S^3", "maturity": 4}, ["delta"])
    assert not result.reliable
    assert {"heavy_tails", "delta_heavy_tails"} <= set(codes(result))


def test_a_missed_forward_is_a_doubt():
    problem = pricing.parse_request(requests.request(requests.local_volatility(), option())).problem()
    tally, _ = Estimator(problem).batch(Tuning(intensity=8.0)).run("key", 0, 256, 256)
    traits = Traits(checks_control=True)
    assert not list(price_doubts(tally, standard_errors(tally, traits), traits))
    tally = replace(tally, sums=tally.sums + 0.1 * tally.points * (np.arange(len(tally.sums)) == CONTROL)[:, None])
    assert [doubt.code for doubt in price_doubts(tally, standard_errors(tally, traits), traits)] == [
        "missed_expectation"
    ]


@pytest.mark.parametrize(
    ("diffusion", "product", "method"),
    [
        ("3*sqrt(x)", option("put", 1), "poisson"),
        ("3*sqrt(x)", option("put", 1, kind="digital"), "euler"),
        ("1", {"type": "custom", "payoff": "step(log(x))", "maturity": 1}, "poisson"),
        ("1", {"type": "custom", "payoff": "max(0, log(x))", "maturity": 1}, "poisson"),
    ],
)
def test_a_path_that_is_not_finite_fails_the_job_even_if_it_would_pay_nothing(diffusion, product, method):
    model = {"type": "custom", "state": {"x": 1}, "drift": {"x": 0}, "diffusion": [[diffusion]], "discount_rate": 0}
    with pytest.raises(pricing.PricingError, match="Try") as caught:
        priced(model, product, method=method)
    assert caught.value.code == "non_finite_path"
