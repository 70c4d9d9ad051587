"""When a run drops its paths and starts again: with more time steps, at a higher intensity, or under its
fallback method.

A pilot is too small to see a bias near the target, or weights that go wild once in a million paths. A stage is not.
"""

import math
from typing import NamedTuple

from pricing.methods.problem import Problem
from pricing.runs import sizing
from pricing.runs.plan import Plan, Restart, Tuning, target_error
from pricing.statistics.bias import Bias, bias_doubts
from pricing.statistics.errors import Traits, standard_errors
from pricing.statistics.reliability import price_doubts
from pricing.statistics.tally import REPLICATES, Tally

_TOLERATED, _SOUGHT = 0.5, 0.4
"""Shares of the target: the bias that calls for more steps, and that which they then aim at. The rest is for noise."""
_FARTHEST = 8
"""The most by which the steps are multiplied before the bias is measured again."""
_USABLE = 0.25
_OVERFLOW_STEPS = 2048
"""A path that overflows with more steps than this does so through the model or the payoff."""


class Goal(NamedTuple):
    """What a run is for, and what it may spend."""

    paths: int | None
    target: float | None
    seconds: float
    most_steps: int


def allowance(time_limit: float | None, *, explicit: bool) -> float:
    """The work to choose steps for. Work is counted and not timed, so it is only a part of any time limit."""
    return min(sizing.budget(explicit=explicit), (time_limit or math.inf) * _USABLE)


def finer_steps(steps: int, tally: Tally, traits: Traits, path_seconds: float, goal: Goal) -> int:
    """The steps that these paths call for, which may be those that they took."""
    errors = standard_errors(tally, traits)
    bias = Bias.of(tally, errors, traits)

    def allowed(factor: int) -> bool:
        fewest = goal.paths or sizing.FEWEST_POINTS * REPLICATES
        return steps * factor <= goal.most_steps and fewest * path_seconds * factor <= goal.seconds

    def least_error(factor: int) -> float:
        """The error of a run that spends all it may. Removing a bias far below it would only cost paths."""
        return 0.0 if goal.paths else bias.error * math.sqrt(tally.paths * path_seconds * factor / goal.seconds)

    if any(bias_doubts(tally, errors, traits)):
        return steps * next(factor for factor in (4, 2, 1) if factor == 1 or allowed(factor))
    aim = (
        2 * bias.error * math.sqrt(tally.paths / goal.paths) if goal.paths else target_error(goal.target, tally, traits)
    )
    # While the noise is above the target, a bias that is only likely is too often noise itself.
    if (bias.likely if bias.noise < aim else bias.certain) <= _TOLERATED * aim:
        return steps
    if not goal.paths and _cheaper_to_go_on(bias, aim):
        return steps
    left, factor = bias.likely, 1
    while factor < _FARTHEST and allowed(2 * factor) and left > max(_SOUGHT * aim, least_error(2 * factor)):
        left, factor = left * bias.shown_ratio, 2 * factor
    return steps * factor


def _cheaper_to_go_on(bias: Bias, target: float) -> bool:
    """Than to start again with twice the steps, and so half the bias. Both costs are in multiples of the work done."""
    if bias.likely >= sizing.HOPELESS * target:
        return False
    going_on = max(bias.error / target, (bias.bound - bias.likely) / (target - bias.likely)) ** 2 - 1
    return going_on < 2 * max(bias.error / target, bias.usual_noise / (target - bias.likely / 2)) ** 2


def for_more_steps(plan: Plan, tally: Tally) -> Restart | None:
    """Paths that were asked for have been spent by now, so they are run again only if that is quick."""
    seconds = allowance(plan.time_limit, explicit=plan.target is not None)
    if not plan.tuning.steps or (plan.time_limit and tally.paths * plan.price_seconds > seconds / 2):
        return None
    goal = Goal(tally.paths if plan.fixed_paths else None, plan.target, seconds, plan.most_steps)
    steps = finer_steps(plan.tuning.steps, tally, plan.traits, plan.price_seconds, goal)
    return Restart(method=plan.method, steps=steps) if steps > plan.tuning.steps else None


def for_doubts(plan: Plan, tally: Tally) -> Restart | None:
    """For a run that would stop with its weights in doubt."""
    if plan.tuning.steps or not (plan.second_intensity or plan.fallback):
        return None
    doubts = price_doubts(tally, standard_errors(tally, plan.traits), plan.traits)
    if all(doubt.code == "few_paying_paths" for doubt in doubts):
        return None
    if plan.second_intensity and tally.paths * plan.price_seconds < allowance(plan.time_limit, explicit=False):
        return Restart(method=plan.method, intensity=plan.second_intensity)
    return Restart(method=plan.fallback) if plan.fallback else None


def for_finer_greeks(plan: Plan, tally: Tally) -> Restart | None:
    """The price keeps its intensity, which may have been raised already, and so its value."""
    if tally.paths * plan.path_seconds > allowance(plan.time_limit, explicit=False):
        return None
    return Restart(
        method=plan.method, intensity=None if plan.second_intensity else plan.tuning.intensity, finer_greeks=True
    )


def after_overflow(problem: Problem, tuning: Tuning) -> Restart | None:
    """What may yet give finite paths, if anything."""
    if tuning.steps and 4 * tuning.steps <= min(problem.method.most_steps(problem.base), 4 * _OVERFLOW_STEPS):
        return Restart(method=problem.method.name, steps=4 * tuning.steps)
    return Restart(method=problem.fallback.name) if problem.fallback else None
