"""How many points to run. Every decision rests on counted work and a complete stage, never on the clock.

Stopping as soon as the error looks small would favour runs that have missed the tail. So a stage is
planned with a margin and run to its end, and a miss is followed by a large top-up.
"""

import math

from pricing import budgets, limits
from pricing.result import StopReason
from pricing.runs.plan import Plan, target_error
from pricing.statistics.bias import Bias, bias_doubts, price_bias_bound
from pricing.statistics.errors import Errors, Traits, standard_errors
from pricing.statistics.reliability import price_doubts
from pricing.statistics.tally import PRICE, REPLICATES, Tally

FEWEST_POINTS = 256
"""Per replicate, in a run to a target."""
_MARGIN = 1.25
_SOBOL_MARGIN = 1.1
"""Less, since a Sobol error falls faster than is planned for."""
_LEAST_TOP_UP = 1.5
_NEAR = 4
"""A target within this many times the paths is reached in one stage."""
HOPELESS = 0.9
"""A bias of this share of the target leaves too little of it for the bound's noise."""


def budget(*, explicit: bool) -> float:
    """The work that a run may take, given whether the request says how far to go."""
    return budgets.LONGEST_RUN if explicit else budgets.DEFAULT_RUN


def error_to_reduce(tally: Tally, errors: Errors, traits: Traits, target: float) -> float:
    """What more paths must bring down to the target: the standard error, or the noise in a bias bound, scaled
    by the share of the target that the bias itself leaves it."""
    error = float(errors.total[PRICE])
    if not traits.measures_bias or any(bias_doubts(tally, errors, traits)):
        return error
    bias = Bias.of(tally, errors, traits)
    if bias.certain >= HOPELESS * target:
        return error
    room = target - bias.certain
    # A bound that is unusually large for its noise is mostly bad luck, which more paths will not repeat.
    return max(error, min(bias.bound - bias.certain, max(bias.usual_noise, _MARGIN * room)) * target / room)


def points_needed(tally: Tally, error: float, target: float) -> float:
    """If the error falls as 1/√N."""
    return tally.points * min(error / target, 1e9) ** 2 if target else tally.points


def round_up(points: float, block: int) -> int:
    """To whole blocks, and to a number with few binary digits, which keeps Sobol points well balanced."""
    grain = max(block, 2 ** max(int(math.log2(max(points, 1))) - 3, 0))
    return math.ceil(points / grain) * grain


def _points_within(plan: Plan, seconds: float) -> float:
    return seconds / (plan.price_seconds * REPLICATES)


def most_points(plan: Plan) -> int:
    affordable = _points_within(plan, budget(explicit=plan.target is not None))
    return round_up(min(max(affordable, FEWEST_POINTS), limits.MAX_PATHS / REPLICATES), plan.tuning.block)


def expected_points(plan: Plan, tally: Tally) -> int:
    """Where a run to a target is likely to end, judging by these paths."""
    target = target_error(plan.target, tally, plan.traits)
    error = error_to_reduce(tally, standard_errors(tally, plan.traits), plan.traits, target)
    needed = (_SOBOL_MARGIN if plan.sobol else _MARGIN) * points_needed(tally, error, target)
    return min(round_up(max(needed, FEWEST_POINTS), plan.tuning.block), most_points(plan))


def planned_points(plan: Plan, done: int, expected: int) -> int:
    """The end of the next stage. A Sobol error can fall as fast as 1/N, so a far target is first
    approached at that rate, and not overshot."""
    if not plan.sobol or expected <= _NEAR * done:
        return expected
    return round_up(max(math.sqrt(_MARGIN * expected * done), FEWEST_POINTS), plan.tuning.block)


def first_stage(plan: Plan, paths: int | None, trial: tuple[Tally, Traits] | None) -> tuple[int, int]:
    """Its points, and those expected in all. A trial sizes it, unless the request names its paths."""
    if paths:
        points = -(-paths // (REPLICATES * plan.tuning.block)) * plan.tuning.block
        return points, points
    assert trial
    expected = expected_points(plan.but(traits=trial[1]), trial[0])
    return planned_points(plan, trial[0].points, expected), expected


def next_stage(plan: Plan, tally: Tally, *, lines_in_doubt: bool = False) -> int | StopReason:
    """After a complete stage: the points to go on to, or why to stop."""
    if plan.fixed_paths:
        return "paths"
    errors, target = standard_errors(tally, plan.traits), target_error(plan.target, tally, plan.traits)
    met = error_to_reduce(tally, errors, plan.traits, target) <= target
    reason: StopReason = "target" if met and price_bias_bound(tally, errors, plan.traits) <= target else "path_limit"
    if lines_in_doubt or any(price_doubts(tally, errors, plan.traits)):
        # The error itself is in doubt, so it is no guide to how far to go.
        points: float = _NEAR * tally.points
        near = not met and expected_points(plan, tally) <= points
        if points > _points_within(plan, budgets.PATIENCE) and not near:
            # A book's total goes on to its target, whatever becomes of the lines.
            return next_stage(plan, tally) if lines_in_doubt else reason
    elif met:
        return reason
    else:
        points = max(planned_points(plan, tally.points, expected_points(plan, tally)), _LEAST_TOP_UP * tally.points)
    points = min(round_up(points, plan.tuning.block), most_points(plan))
    return points if points > tally.points else reason


def with_doubtful_greeks(plan: Plan, tally: Tally, reason: StopReason) -> int | StopReason:
    """For a run that would stop with a Greek in doubt. It gets the patience that a price in doubt does."""
    points = round_up(_NEAR * tally.points, plan.tuning.block)
    affordable = points * REPLICATES * plan.path_seconds <= budgets.GREEK_PATIENCE
    return points if affordable and not plan.fixed_paths else reason


def with_greek_targets(plan: Plan, tally: Tally, decision: int | StopReason, miss: float) -> int | StopReason:
    """The price's decision, carried further while a Greek's error is `miss` times its target."""
    if miss <= 1:
        return decision
    most = min(budget(explicit=True) / plan.path_seconds, limits.MAX_PATHS) / REPLICATES
    needed = round_up(min(_MARGIN * points_needed(tally, miss, 1.0), most), plan.tuning.block)
    points = max(planned_points(plan, tally.points, needed), _LEAST_TOP_UP * tally.points)
    points = max(round_up(min(points, most), plan.tuning.block), decision if isinstance(decision, int) else 0)
    return points if points > tally.points else "path_limit"
