"""Path-dependent payoffs under the Poisson scheme."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
import sympy

import pricing
from pricing.inputs.expression import Expression
from pricing.inputs.parser import parse
from pricing.kernels.graph import select
from pricing.methods import poisson
from pricing.methods.bumped import ModelFamily
from pricing.methods.problem import Problem
from pricing.products.base import Claim, Product
from pricing.products.contract import Payoff
from pricing.risk.estimators import greek_estimators
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import FIRST_GREEK, PRICE
from tests.pricing.checks import assert_agree, assert_greek, assert_near, assert_price, priced
from tests.pricing.unweighted import unweighted
from tests.references import closed_forms, notes, requests
from tests.references.manufactured import manufacture
from tests.references.requests import option

DATES = (0.4, 0.7, 1.0)


@dataclass(frozen=True)
class _StoppedPayoff(Payoff):
    values: tuple[Expression, ...]

    def value(self, path):
        first, second, last = (path.discount(i) * u(path.spots(i)) for i, u in enumerate(self.values, 1))
        fell = path.spot(2, 0) < path.spot(1, 0)
        return select(path.spot(1, 0) > path.spot(0, 0) + 0.2, first, select(fell, second, last))


class Stopped(Product):
    """Pays the solution u at a stopping time that reads the path, and so is worth u today, from any start."""

    type: Literal["stopped"] = "stopped"
    solutions: tuple[str, ...]

    @property
    def dates(self):
        return DATES

    def claim(self, market):
        values = tuple(parse("u", text, market.model.names) for text in self.solutions)
        return Claim(_StoppedPayoff(values), discontinuous=True)


def stopped_problem(case):
    solutions = [str(sympy.sympify(case.product["payoff"]).subs("t", date)) for date in DATES]
    request = pricing.parse_request(requests.request(case.model, case.product))
    return Problem.pose(ModelFamily(request.model), Stopped(maturity=1, solutions=solutions), request.simulation)


def estimates(problem, points, greeks=(), **tuning):
    batch = Estimator(problem).batch(Tuning(**tuning), greek_estimators(problem, greeks))
    tally, _ = batch.run("key", 0, points, 256)
    return tally.means, tally.replicates.std(axis=1, ddof=1) / 8


@pytest.mark.parametrize(("dimension", "seed"), [(1, 1), (2, 4), pytest.param(3, 6, marks=pytest.mark.long)])
def test_a_manufactured_solution_is_recovered_over_several_dates_with_its_greeks(dimension, seed):
    case = manufacture(dimension, seed)
    greeks = ["delta", "gamma", "theta"] if dimension < 3 else ["theta"]
    means, errors = estimates(stopped_problem(case), 2**14, greeks, intensity=2, baseline=case.price)
    assert_near(means[PRICE], errors[PRICE], case.price, cap=5e-4)
    known = {**case.greeks, "gamma": np.array(case.greeks["gamma"])[np.triu_indices(dimension)]}
    truths = np.concatenate([np.ravel(known[name]) for name in greeks])
    rows = slice(FIRST_GREEK, FIRST_GREEK + len(truths))
    assert_near(means[rows], errors[rows], truths, cap=0.02)


def test_without_its_weights_the_same_move_fails_the_same_check():
    case = manufacture(1, 1)
    means, errors = estimates(unweighted(stopped_problem(case)), 2**13, intensity=2)
    with pytest.raises(AssertionError, match="z ="):
        assert_near(means[PRICE], errors[PRICE], case.price, cap=5e-4)


def test_the_worst_of_three_note_is_priced_under_auto_with_delta_and_gamma():
    result = priced(notes.SSVI_ASSETS, notes.WORST_OF_THREE, ["delta", "gamma"], target_std_error=0.025)
    assert (result.method, result.unbiased, result.warnings) == ("poisson", True, [])
    assert_price(result, notes.WORST_OF_THREE_PRICE, cap=0.025, tolerance=0.002)
    assert {greek.estimator for greek in result.greeks.values()} == {"operator"}

    def moved(spot):
        first, *others = notes.SSVI_ASSETS["assets"]
        model = {**notes.SSVI_ASSETS, "assets": [{**first, "spot": spot}, *others]}
        return priced(model, notes.WORST_OF_THREE, paths=2**20, intensity=8)

    up, down, delta = moved(102), moved(98), result.greeks["delta"]
    error = np.hypot(np.hypot(up.std_error, down.std_error) / 4, delta.std_error[0])
    assert_near(delta.value[0], error, (up.price - down.price) / 4, cap=0.01)


def test_the_note_needs_the_weights():
    problem = pricing.parse_request(requests.request(notes.SSVI_ASSETS, notes.WORST_OF_THREE)).problem()
    means, errors = estimates(unweighted(problem), 2**14, intensity=4)
    assert abs(means[PRICE] - notes.WORST_OF_THREE_PRICE) > 6 * errors[PRICE]


def dated_cases():
    for name, case in notes.DATED_CASES.items():
        is_large = len(case["request"]["model"].get("assets", ())) > 8
        yield pytest.param(case, id=name, marks=[pytest.mark.long] * is_large)


@pytest.mark.parametrize("case", list(dated_cases()))
def test_a_reference_value_is_met(case):
    request, expect = case["request"], case["expect"]
    simulation = {**request["simulation"], **({"paths": 2**18} if "paths" in request["simulation"] else {})}
    result = pricing.price({**request, "simulation": simulation})
    assert (result.method, result.unbiased, result.reliable) == ("poisson", True, True)
    if "greek" in expect:
        assert_greek(result, expect["greek"], expect["value"], expect["max_std_error"], expect["tolerance"])
    else:
        assert_price(result, expect["value"], expect["max_std_error"], expect["tolerance"])


@pytest.mark.parametrize(("kind", "spot"), [("down_out", 100), ("down_in", 100), ("down_out", 91)])
def test_a_continuous_barrier_and_its_greeks_at_a_low_intensity(kind, spot):
    product = option("call", kind="barrier", barrier=90, barrier_type=kind, monitoring="continuous")

    def truth(spot=spot, maturity=1):
        terms = {**product, "maturity": maturity}
        knocked_in = closed_forms.down_and_in_call(terms, 0.3, spot=spot)
        return knocked_in if kind == "down_in" else closed_forms.black_scholes(terms, 0.3, spot=spot) - knocked_in

    model = {**requests.raw_lognormal(0.3), "state": {"S": spot}}
    result = priced(model, product, ["delta", "gamma", "theta"], intensity=3, paths=2**20)
    delta, gamma = closed_forms.differences(truth, spot, 0.01)
    assert {greek.estimator for greek in result.greeks.values()} == {"operator"}
    assert_price(result, truth(), cap=0.01)
    assert_greek(result, "delta", delta, cap=3e-3)
    assert_greek(result, "gamma", gamma, cap=5e-3)
    assert_greek(result, "theta", -closed_forms.differences(lambda t: truth(maturity=t), 1, 1e-4)[0], cap=2)


def test_a_barrier_beside_another_factor_and_a_random_rate():
    """The second factor moves neither the asset nor, in the end, the discounting of what the barrier leaves."""
    model = {
        "type": "custom",
        "state": {"S": 100, "x": 0},
        "drift": {"S": "0.05*S", "x": "-x"},
        "diffusion": [["0.3*S", 0], [0, 0.2]],
        "discount_rate": "0.05 + x",
    }
    product = option("call", kind="barrier", barrier=90, barrier_type="down_in", monitoring="continuous")
    bond = np.exp(0.04 * (1 + 2 * np.expm1(-1) - np.expm1(-2) / 2) / 2)
    assert_price(
        priced(model, product, intensity=4, paths=2**19), bond * closed_forms.down_and_in_call(product, 0.3), cap=0.02
    )


def test_a_hull_white_note_agrees_with_the_exact_sampler():
    model = requests.black_scholes(0.3, requests.hull_white(volatility=0.02))
    assert_agree(priced(model, notes.ONE_ASSET_NOTE, method="poisson"), priced(model, notes.ONE_ASSET_NOTE), cap=0.04)


def test_a_jump_in_one_volatility_is_a_forced_node():
    term = {"times": [0.4, 2], "volatilities": [0.5, 0.3]}
    product = {**notes.WORST_OF_THREE, "initial_levels": [100, 100]}
    dated, exact = (priced(requests.multi_asset([term, other], 0.6), product) for other in ("0.2 + 0*S", 0.2))
    assert (dated.method, exact.method) == ("poisson", "exact")
    assert_agree(dated, exact, cap=0.06)


def test_pooled_paths_give_the_plain_paths_answers_for_less_work(monkeypatch):
    problem = pricing.parse_request(requests.request(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE)).problem()

    def run():
        return (
            Estimator(problem)
            .batch(Tuning(intensity=12, baseline=100), greek_estimators(problem, ["delta"]))
            .run("", 0, 2048, 256)
        )

    pooled, pooled_seconds = run()
    monkeypatch.setattr(poisson, "MOST_SLOTS", 0)
    plain, plain_seconds = run()
    errors = np.hypot(*(tally.replicates.std(axis=1) / 8 for tally in (pooled, plain)))
    assert_near(
        pooled.means[[PRICE, FIRST_GREEK]], errors[[PRICE, FIRST_GREEK]], plain.means[[PRICE, FIRST_GREEK]], cap=0.04
    )
    assert pooled_seconds < 0.6 * plain_seconds


def test_greeks_leave_the_price_as_it_was():
    alone, with_greeks = (priced(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE, greeks) for greeks in ([], ["delta"]))
    assert alone.price == with_greeks.price
    assert_price(alone, notes.ONE_ASSET_NOTE_PRICE, cap=0.03, tolerance=2e-4)


def test_a_stated_intensity_is_constant_and_the_pilots_follows_the_surface():
    def tuning(**simulation):
        request = pricing.parse_request(requests.request(notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE, **simulation))
        return next(pricing.estimates(request)).plan.tuning

    stated, chosen = tuning(intensity=7), tuning()
    assert (stated.intensity, stated.profile) == (7, ())
    assert chosen.profile[2] > 2 * chosen.profile[-1]
    assert np.diff(chosen.discretisation.cells) @ chosen.profile == pytest.approx(1, abs=0.01)
