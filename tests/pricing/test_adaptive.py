"""Time steps whose interval includes their bias, and when `auto` runs them."""

import json

import numpy as np
import pytest

import pricing
from pricing.engine import Prepared
from pricing.runs.estimator import Estimator
from pricing.runs.pilot import steps
from pricing.runs.pilot.search import run_trial
from pricing.runs.plan import Restart, Tuning
from pricing.runs.run import Run, Summary
from pricing.statistics.bias import too_rough
from pricing.statistics.errors import half_width
from tests.pricing.checks import assert_near, priced, refusal
from tests.references import closed_forms, numerical, requests, sabr
from tests.references.requests import option

CUSTOM_HESTON = {
    "type": "custom",
    "state": {"S": 100, "v": 0.04},
    "drift": {"S": 0, "v": "0.5*(0.04 - v)"},
    "diffusion": [["sqrt(v)*S", 0], ["-0.9*sqrt(v)", "sqrt(0.19*v)"]],
    "discount_rate": 0,
}
"""Andersen's case I, whose variance spends most of its time near 0."""
BENCHOP = sabr.ABSORBED["BENCHOP-SLV, 10 years"]


def assert_bracketed(model, product, truth, target, tolerance=0.0, greeks=(), **simulation):
    result = priced(model, product, greeks, target_std_error=target, **simulation)
    assert (result.method, result.unbiased, result.reliable) == ("adaptive", False, True), result.warnings
    assert result.stopped_by == "target"
    assert result.bias_bound <= target
    assert_near(result.price, result.std_error, truth, target, result.bias_bound + tolerance)
    return result


def codes(result):
    return [warning.code for warning in result.warnings]


def down_and_out(strike, maturity):
    return option("call", strike, maturity, "barrier", barrier=90, barrier_type="down_out", monitoring="continuous")


def zigzag(spacing, count):
    spots = 100 * np.exp(spacing * (np.arange(count) - count // 2))
    return requests.local_volatility({"times": [1], "spots": spots.tolist(), "values": [[0.15, 0.25] * (count // 2)]})


@pytest.mark.parametrize("case", [*sabr.ABSORBED.values(), sabr.SHIFTED], ids=[*sabr.ABSORBED, "shifted"])
def test_auto_prices_absorbed_sabr_and_says_how(case):
    result = assert_bracketed(case.model, case.product, case.price, 0.005 * case.price, case.tolerance)
    assert codes(result) == ["no_unbiased_method"]
    assert "absorbed at zero" in result.warnings[0].message
    reach = half_width(result.std_error, 0.95) + result.bias_bound
    assert result.confidence_interval.upper == pytest.approx(result.price + reach)
    assert result.confidence_interval.lower == pytest.approx(result.price - reach)


def test_euler_misses_the_same_price_and_claims_no_bound():
    result = priced(BENCHOP.model, BENCHOP.product, method="euler", paths=2**16)
    assert result.bias_bound is None
    assert result.price - BENCHOP.price > 0.05 * BENCHOP.price > 2 * result.std_error


def test_unbiased_refuses_what_auto_would_step_through():
    error = refusal(requests.request(BENCHOP.model, BENCHOP.product, method="unbiased"))
    assert error.field == "simulation.method"
    assert '"auto"' in error.message
    assert priced(requests.black_scholes(), option(), method="unbiased", paths=1).method == "exact"


def test_a_continuous_barrier_on_heston():
    """By put-call symmetry on Fourier prices, since ρ is 0 and there is no carry."""
    model = requests.heston(0.03, dividend_yield=0.03, kappa=1.5, xi=0.5, rho=0)
    assert_bracketed(model, down_and_out(100, 1), 5.632898, 0.03)


def test_a_continuous_barrier_on_cev():
    """Davydov and Linetsky (2001)."""
    assert_bracketed(requests.cev(0.25, rate=0.1), down_and_out(95, 0.5), 10.60129, 0.03)


def test_a_continuous_barrier_on_normal_sabr():
    """With ρ = 0 the forward is symmetric about the barrier once it is there."""
    model = requests.sabr(0.5, 0, 0)
    truth = numerical.sabr(option("call"), model) - numerical.sabr(option("put", 80), model)
    assert_bracketed(model, down_and_out(100, 1), truth, 0.03, tolerance=2e-3, method="adaptive")


def test_heston_with_leverage_and_a_variance_near_zero():
    call = option("call", 100, 10)
    assert_bracketed(requests.heston(), call, numerical.heston(call, requests.heston()), 0.15, method="adaptive")


def test_assets_that_move_as_one():
    basket = option(kind="basket", weights=[0.3, 0.7])
    assert_bracketed(requests.multi_asset([requests.SMILE] * 2, 1), basket, requests.SMILE_PUTS[1], 0.02)


def test_a_state_variable_with_no_noise_of_its_own():
    model = {"type": "custom", "state": {"x": 0, "y": 0}, "drift": {"x": 0, "y": "x"}, "diffusion": [[1], [0]]}
    square = {"type": "custom", "payoff": "y^2", "maturity": 1}
    assert_bracketed({**model, "discount_rate": 0}, square, 1 / 3, 5e-4)


def test_a_random_rate_that_moves_with_the_asset():
    model = requests.black_scholes(rate=requests.hull_white(correlation=1))
    exact = priced(model, option("put", 100, 10))
    assert_bracketed(model, option("put", 100, 10), exact.price, 0.03, 4 * exact.std_error, method="adaptive")


def test_a_spike_in_time_between_all_the_steps_is_not_missed():
    model = requests.local_volatility("0.2 + exp(-((t - 0.3)/0.002)^2)")
    variance = 0.04 + 0.002 * np.sqrt(np.pi) * (0.4 + np.sqrt(0.5))
    truth = closed_forms.black_scholes(option("call"), np.sqrt(variance), 0.03)
    assert truth - closed_forms.black_scholes(option("call"), 0.2, 0.03) > 0.35
    assert_bracketed(model, option("call"), truth, 0.06, method="adaptive")


def test_a_rough_grid():
    """From a Crank-Nicolson PDE, Richardson-extrapolated."""
    grid = {"times": [1], "spots": [96, 98, 100, 102, 104], "values": [[0.23, 0.2, 0.22, 0.19, 0.21]]}
    assert_bracketed(requests.local_volatility(grid), option("call"), 10.82214, 0.08, method="adaptive")


def test_steps_that_jump_over_a_zigzag_agree_on_a_wrong_price_and_are_not_believed():
    """They average σ², where the true path averages 1/σ², which takes a volatility of 0.203 to one of 0.190."""
    estimator = Estimator(
        pricing.parse_request(requests.request(zigzag(0.003, 512), option(), method="adaptive")).problem()
    )
    trial = run_trial(estimator, Tuning(steps=32), 64)
    assert too_rough(trial.tally, trial.errors, trial.quantities["roughness"])
    assert steps._wanted(trial, 32) == 128
    smooth = Estimator(pricing.parse_request(requests.request(zigzag(0.5, 4), option(), method="adaptive")).problem())
    trial = run_trial(smooth, Tuning(steps=32), 64)
    assert not too_rough(trial.tally, trial.errors, trial.quantities["roughness"])


def test_what_no_steps_can_follow_is_unreliable(monkeypatch):
    monkeypatch.setattr(pricing.limits, "MAX_ADAPTIVE_STEPS", 128)
    result = priced(zigzag(0.003, 512), option(), method="adaptive", paths=4096)
    assert not result.reliable
    assert "rough_coefficients" in codes(result)


def test_wild_weights_fall_back_to_steps_that_keep_a_variance_positive():
    result = assert_bracketed(CUSTOM_HESTON, option("call", 100, 10), 13.08467, 0.25)
    assert codes(result) == ["kept_in_domain", "no_unbiased_method"]
    assert "v ≥ 0" in result.warnings[0].message
    assert result.intensity is None


def test_unbiased_does_not_fall_back():
    with pytest.raises(pricing.PricingError, match="Poisson"):
        priced(CUSTOM_HESTON, option("call", 100, 10), method="unbiased", paths=4096)


def test_a_model_that_really_leaves_its_domain_is_not_kept_inside(monkeypatch):
    """The drift at x = 0 points in at the start, and out once y is negative."""
    monkeypatch.setattr(pricing.limits, "MAX_ADAPTIVE_STEPS", 512)
    model = {"type": "custom", "state": {"x": 0.1, "y": 0.1}, "drift": {"x": "y", "y": 0}, "discount_rate": 0}
    with pytest.raises(pricing.PricingError, match="time steps"):
        priced({**model, "diffusion": [["sqrt(x)", 0], [0, 1]]}, option("put", 1), method="adaptive", paths=1)


def test_a_greek_has_the_bias_of_the_steps_in_its_bound():
    model, put = requests.cev(0.8), option(maturity=3)
    result = assert_bracketed(model, put, closed_forms.cev(put, model), 0.2, 0, ["delta", "vega"], method="adaptive")
    assert result.price == priced(model, put, target_std_error=0.2, method="adaptive").price
    for name, field, step, cap in (("delta", "spot", 0.01, 0.01), ("vega", "sigma", 1e-3, 0.1)):
        up, down = (closed_forms.cev(put, {**model, field: model[field] + move}) for move in (step, -step))
        greek = result.greeks[name]
        assert 0 < greek.bias_bound < 3 * cap
        assert_near(greek.value, greek.std_error, (up - down) / (2 * step), cap, greek.bias_bound)


def driven_out_of_order(prepared, run):
    """As the service does: every scheduled chunk is under way before the first is merged, and all goes through JSON."""
    while not run.stopped_by:
        summaries = [prepared.run_chunk(run.chunk(index)) for index in range(run.merged, run.scheduled)]
        for summary in summaries:
            if not run.stopped_by:
                run = run.absorb(Summary.model_validate_json(summary.model_dump_json()))
                run = Run.model_validate_json(run.model_dump_json())
                assert run.result()
    return run.result()


def test_a_run_starts_again_when_it_sees_a_bias_that_its_pilot_could_not(monkeypatch):
    monkeypatch.setattr(steps, "refine", lambda trial, _: trial)
    monkeypatch.setattr(steps, "quieten", lambda trial, _: trial)
    request = pricing.parse_request(requests.request(BENCHOP.model, BENCHOP.product, target_std_error=4e-4))
    runs = list(pricing.estimates(request, workers=1))
    result = runs[-1].result()
    assert runs[0].result().steps == 32 < result.steps
    assert_near(result.price, result.std_error, BENCHOP.price, 4e-4, result.bias_bound)
    assert (
        result == pricing.price(request, workers=3) == driven_out_of_order(Prepared(request), Prepared(request).start())
    )


def test_an_overflow_in_mid_run_falls_back_whatever_chunks_are_under_way():
    request = pricing.parse_request(requests.request(CUSTOM_HESTON, option(), paths=8192))
    prepared, calm = (
        Prepared(request),
        pricing.parse_request(requests.request(CUSTOM_HESTON, option(maturity=1e-3), paths=2**15)),
    )
    run = Prepared(calm).start()
    assert (run.plan.method, run.plan.fallback) == ("poisson", "adaptive")
    assert run.scheduled > 1
    run = run.model_copy(update={"plan": run.plan.model_copy(update={"tuning": run.plan.tuning.but(intensity=8.0)})})
    result = driven_out_of_order(prepared, run)
    assert result == driven_out_of_order(prepared, prepared.start(Restart(method="adaptive")))
    assert_near(result.price, result.std_error, numerical.heston(option(), requests.heston()), 0.2, result.bias_bound)


@pytest.mark.parametrize(("method", "bound"), [("exact", 0), ("euler", None)])
def test_a_result_from_before_bias_bounds_or_from_a_later_release_opens(method, bound):
    stored = json.loads(priced(requests.black_scholes(), option(), method=method, paths=1).model_dump_json())
    del stored["bias_bound"], stored["steps"]
    assert pricing.Result.model_validate_json(json.dumps(stored)).bias_bound == bound
    assert pricing.Result.model_validate({**stored, "method": "unheard_of", "novelty": 1}).method == "unheard_of"
