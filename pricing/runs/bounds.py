"""From the rule's value and the gap to the two bounds of a result."""

import math

from pricing.products.exercise.american import Waiting
from pricing.result import Bound, Bounds, Caveat, Exercise, Result
from pricing.runs.exercise_plan import GROUP_PATHS, ExercisePlan, Gaps
from pricing.runs.plan import Plan, target_error
from pricing.statistics.errors import half_width
from pricing.statistics.tally import PAYOFF, Tally

TOLERATED = 4.0
"""A gap of this many standard errors makes the interval twice as wide as it would be."""
_UNSEEN = 0.1
"""The share of a path's usual deviation that a rule is taken to lose where it errs unseen."""


def unseen_loss(tally: Tally) -> float:
    """A gap comes from few paths, and may have come from none. So its error is floored at what this would add on
    three of them."""
    return math.sqrt(3) * _UNSEEN * math.sqrt(tally.squares[PAYOFF] / max(tally.nonzero[PAYOFF], 1))


def with_bounds(result: Result, plan: Plan, tally: Tally, exercise: ExercisePlan, gaps: Gaps) -> Result:
    """`result` is that of the rule as a plain payoff."""
    price, error, side = result.price, result.std_error, exercise.side
    between = Waiting(*exercise.waiting).added_to(price + gaps.mean)
    gap, noise = gaps.mean + between, 0.0
    if gaps.groups and not plan.traits.certain:
        noise = unseen_loss(tally) / (gaps.groups * GROUP_PATHS)
    noise = math.hypot(noise, gaps.deviation / math.sqrt(gaps.groups or 1))
    ruled, dual = (
        Bound(value=price, std_error=error),
        Bound(value=price + side * gap, std_error=math.hypot(error, noise)),
    )
    lower, upper = (ruled, dual)[::side]
    reaches = [half_width(bound.std_error, plan.confidence) + (result.bias_bound or 0.0) for bound in (lower, upper)]
    ends = {"lower": lower.value - reaches[0], "upper": upper.value + reaches[1]}
    chooser = "holder" if side > 0 else "issuer"
    terms = Exercise(chooser=chooser, gap=gap, dates=exercise.dates, between_dates=between)
    aim = max(target_error(plan.target, tally, plan.traits), error)
    wide = result.stopped_by and gap - 2 * noise > TOLERATED * aim
    return result.model_copy(
        update={
            "confidence_interval": result.confidence_interval.model_copy(update=ends),
            "unbiased": False,
            "bounds": Bounds(lower=lower, upper=upper),
            "exercise": terms,
            "greeks": {
                name: greek.model_copy(update={"of_fitted_rule": True}) for name, greek in result.greeks.items()
            },
            "warnings": [*result.warnings, *([_wide(terms, aim)] if wide else []), *[_FIXED] * bool(result.greeks)],
        }
    )


_FIXED = Caveat(
    code="fixed_exercise_rule",
    message="The Greeks are those of the fitted exercise rule, held fixed. Their errors leave out any difference "
    "between that and the best rule.",
)


def _wide(terms: Exercise, aim: float) -> Caveat:
    cause = "The rule could not be made better within the work allowed"
    if terms.between_dates > terms.gap / 2:
        cause = f"Most of it allows for exercise between the {terms.dates:,} dates that were simulated"
    message = (
        f"The bounds are {terms.gap:.2g} apart, far more than a standard error of {aim:.2g}, so more paths would "
        f"hardly narrow the interval. It still holds the price. {cause}."
    )
    return Caveat(code="exercise_gap", message=message)
