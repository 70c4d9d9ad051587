"""Planning, chunking, merging and stopping."""

import random

import numpy as np
import pytest

import pricing
from pricing import engine
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.runs.run import Chunk, Run, Summary
from pricing.statistics.tally import PRICE
from tests.pricing.checks import assert_price, priced
from tests.references import closed_forms, requests
from tests.references.requests import option

PAPER = requests.raw_lognormal()


def paper(greeks=(), **simulation):
    return pricing.parse_request(requests.request(PAPER, option(), greeks, **simulation))


def test_the_result_is_the_same_on_any_number_of_threads():
    request = paper(target_std_error=2e-5)
    assert pricing.price(request, workers=1) == pricing.price(request, workers=3)


def test_chunks_may_run_in_any_order_and_pass_through_json():
    request = paper(["delta"], paths=2_000_000)
    state = engine.start(request)
    assert state.scheduled > 4
    order = random.Random(1).sample(range(state.scheduled), state.scheduled)
    copy = pricing.parse_request(request.to_json())
    chunks = {i: Chunk.model_validate_json(state.chunk(i).model_dump_json()) for i in order}
    stored = {i: engine.run_chunk(copy, chunk).model_dump_json() for i, chunk in chunks.items()}
    for index in sorted(order):
        state = Run.model_validate_json(state.absorb(Summary.model_validate_json(stored[index])).model_dump_json())
    assert state.result() == pricing.price(request)


def test_a_request_edited_in_place_is_priced_as_it_now_stands():
    request = paper(paths=4096)
    chunk = engine.start(request).chunk(0)
    before = engine.run_chunk(request, chunk)
    request.model.parameters["sigma"] = 0.25
    assert engine.run_chunk(request, chunk).sums.tally.means[PRICE] < 0.6 * before.sums.tally.means[PRICE]


def test_a_summary_out_of_turn_is_refused():
    request = paper(paths=2_000_000)
    state = engine.start(request)
    with pytest.raises(ValueError, match="0 was due"):
        state.absorb(engine.run_chunk(request, state.chunk(1)))


def test_the_size_of_the_chunks_cannot_change_a_price(monkeypatch):
    usual = pricing.price(paper(paths=1_000_000))
    monkeypatch.setattr("pricing.budgets.CHUNK", 0.003)
    assert pricing.price(paper(paths=1_000_000)).price == usual.price


def test_merging_keeps_a_small_spread_beside_a_large_mean():
    def batch(offset):
        product = {"type": "custom", "payoff": f"{offset} + S", "maturity": 1}
        request = pricing.parse_request(requests.request(requests.black_scholes(rate=0), product))
        return Estimator(request.problem()).batch(Tuning())

    whole, _ = batch(0).run("key", 0, 1024, 256)
    parts = [batch(1e10).run("key", start, start + 256, 256)[0] for start in range(0, 1024, 256)]
    merged = sum(parts[1:], parts[0])
    assert merged.squares[PRICE] == pytest.approx(whole.squares[PRICE], rel=1e-6)
    np.testing.assert_allclose(merged.replicates[PRICE] - 1e10, whole.replicates[PRICE], atol=1e-5, rtol=0)


def test_a_run_takes_the_same_room_however_long_it_is():
    long, endless = (engine.start(paper(paths=paths, intensity=8)) for paths in (10**9, 10**11))
    assert endless.scheduled > 90 * long.scheduled
    assert len(endless.spans) == len(long.spans) < 16


def test_partial_estimates_tighten_and_carry_their_greeks():
    runs = list(pricing.estimates(paper(["delta"], paths=2_000_000)))
    results = [state.result() for state in runs]
    assert [result.stopped_by for result in results] == [None] * (len(runs) - 1) + ["paths"]
    assert [state.progress for state in runs] == sorted(state.progress for state in runs)
    assert runs[-1].progress == 1
    assert results[-1].std_error < results[0].std_error / 2
    assert results[-1].greeks["delta"].std_error < results[0].greeks["delta"].std_error / 2


@pytest.mark.parametrize("paths", [1, 1025, 32768, 100_001])
def test_at_least_the_paths_asked_for_are_run(paths):
    assert paths <= priced(PAPER, option(), paths=paths).paths <= max(1024, 2 * paths)


@pytest.mark.parametrize("sampling", ["sobol", "pseudo"])
def test_a_target_is_met_without_waste(sampling):
    target = 5e-5 if sampling == "sobol" else 0.02
    result = priced(PAPER, option(), target_std_error=target, sampling=sampling)
    assert result.stopped_by == "target"
    assert result.std_error > target / 3
    assert_price(result, closed_forms.black_scholes(option(), 0.5), cap=target)


def test_the_default_target_is_relative():
    result = pricing.price(requests.request(requests.heston(), option()))
    assert result.stopped_by == "target"
    assert 1e-4 < result.std_error / result.price <= 5e-4


def test_the_default_target_is_reachable_for_a_price_of_zero():
    forward = {"type": "custom", "payoff": "S - 100*exp(0.05*t)", "maturity": 1}
    result = pricing.price(requests.request(PAPER, forward))
    assert result.stopped_by == "target"
    assert_price(result, 0, cap=1e-3)


@pytest.mark.parametrize(
    ("goal", "code"), [({"target_std_error": 1e-12}, "target_missed"), ({"paths": 10**11}, "paths_missed")]
)
def test_a_time_limit_gives_what_there_is_with_a_warning(goal, code):
    result = priced(PAPER, option(), time_limit=1e-6, **goal)
    assert (result.stopped_by, [warning.code for warning in result.warnings]) == ("time_limit", [code])
    assert_price(result, closed_forms.black_scholes(option(), 0.5), cap=0.01)


def test_a_target_out_of_reach_ends_at_the_path_limit(monkeypatch):
    monkeypatch.setattr("pricing.budgets.LONGEST_RUN", 0.1)
    result = priced(PAPER, option(), target_std_error=1e-12)
    assert (result.stopped_by, [warning.code for warning in result.warnings]) == ("path_limit", ["target_missed"])


def test_a_seed_is_drawn_returned_and_repeats_the_run():
    first, second = (pricing.price({"model": PAPER, "product": option()}) for _ in range(2))
    assert first.seed != second.seed
    assert first.price != second.price
    assert pricing.price(requests.request(PAPER, option(), seed=first.seed)) == first


def test_every_digit_of_a_long_seed_counts():
    results = [priced(PAPER, option(), seed=seed, paths=1) for seed in (0, 2**64, 2**64 + 1, str(2**200))]
    assert len({result.price for result in results}) == 4
    assert results[-1].seed == 2**200


def test_the_interval_follows_the_confidence_level():
    result = priced(PAPER, option(), confidence="99%")
    interval = result.confidence_interval
    assert interval.level == 0.99
    assert (interval.upper - interval.lower) / 2 == pytest.approx(2.656 * result.std_error, rel=1e-3)


def test_an_intensity_that_an_exact_sampler_cannot_use_is_reported():
    result = priced(requests.black_scholes(), option(), intensity=4)
    assert (result.intensity, [warning.code for warning in result.warnings]) == (None, ["intensity_unused"])
