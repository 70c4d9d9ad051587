"""The bounds on a price with early exercise. The run's price is the rule's, and the duality gap gives the other."""

import math
from typing import Literal

from pricing.kernels.graph import LANES
from pricing.products.exercise.american import Waiting
from pricing.result import Bound, Bounds, Caveat, Exercise, Result
from pricing.runs.measures.base import Decision, Measure
from pricing.runs.plan import Plan, Restart, target_error
from pricing.runs.rule import Fitting
from pricing.runs.sums import Gaps, Sums
from pricing.statistics.errors import half_width
from pricing.statistics.tally import PAYOFF, Tally

GROUP_PATHS = LANES
"""The gap's paths come in groups, which are independent of one another."""
_FIRST_GROUPS = 8
TOLERATED = 4.0
"""A gap of this many standard errors makes the interval twice as wide as it would be."""
_UNSEEN = 0.1
"""The share of a path's usual deviation that a rule is taken to lose where it errs unseen."""


def unseen_loss(tally: Tally) -> float:
    """A gap comes from few paths, and may have come from none. So its error is floored at what this would add on
    three of them."""
    return math.sqrt(3) * _UNSEEN * math.sqrt(tally.squares[PAYOFF] / max(tally.nonzero[PAYOFF], 1))


class ExerciseBounds(Measure):
    kind: Literal["exercise"] = "exercise"
    rule: Fitting
    side: int
    dates: int
    waiting: tuple[float, float] = (0.0, 0.0)
    """What an American can lose between two dates: an amount, and a share of its price."""
    pairs: int = 0
    groups: int = 0
    points: int = 1
    """The gap's groups run beside the price's first so many points."""
    group_seconds: float = 0.0
    better: Fitting | None = None
    room: float | None = None
    """A rule to fit next, if a stage ends with a wider gap than this. With no room, the first stage is one estimate."""

    def first_stage(self, points: int) -> int:
        return self.points if self.better and self.room is None else points

    def review(self, plan: Plan, sums: Sums, decision: Decision) -> Decision:
        """A better rule comes before all else."""
        assert sums.gaps
        if self.better and (self.room is None or sums.gaps.mean > self.room):
            better = self.better if self.room is None else self.better.but(earlier_gap=sums.gaps.mean)
            return decision._replace(restart=Restart(method=plan.method, steps=plan.tuning.steps, rule=better))
        return decision

    def carry(self, restart: Restart) -> Restart:
        return restart if restart.rule else restart.but(rule=self.rule)

    def groups_by(self, points: int) -> int:
        share = math.ceil(self.groups * points / self.points)
        return min(max(share, _FIRST_GROUPS), self.groups) if points else 0

    def seconds(self, start: int, points: int) -> float:
        """The gap's part of the cost of these points."""
        return self.groups * self.group_seconds * max(min(points, self.points - start), 0) / self.points

    def report(self, plan: Plan, sums: Sums, result: Result) -> Result:
        """`result` is that of the rule as a plain payoff."""
        tally, gaps = sums.tally, sums.gaps or Gaps()
        price, error, side = result.price, result.std_error, self.side
        between = Waiting(*self.waiting).added_to(price + gaps.mean)
        gap, noise = gaps.mean + between, 0.0
        if gaps.groups and not plan.traits.certain:
            noise = unseen_loss(tally) / (gaps.groups * GROUP_PATHS)
        noise = math.hypot(noise, gaps.deviation / math.sqrt(gaps.groups or 1))
        ruled, dual = (
            Bound(value=price, std_error=error),
            Bound(value=price + side * gap, std_error=math.hypot(error, noise)),
        )
        lower, upper = (ruled, dual)[::side]
        reaches = [
            half_width(bound.std_error, plan.confidence) + (result.bias_bound or 0.0) for bound in (lower, upper)
        ]
        ends = {"lower": lower.value - reaches[0], "upper": upper.value + reaches[1]}
        chooser = "holder" if side > 0 else "issuer"
        terms = Exercise(chooser=chooser, gap=gap, dates=self.dates, between_dates=between)
        aim = max(target_error(plan.target, tally, plan.traits), error)
        wide = result.stopped_by and gap - 2 * noise > TOLERATED * aim
        return result.but(
            confidence_interval=result.confidence_interval.but(**ends),
            unbiased=False,
            bounds=Bounds(lower=lower, upper=upper),
            exercise=terms,
            greeks={name: greek.but(of_fitted_rule=True) for name, greek in result.greeks.items()},
            warnings=[*result.warnings, *([_wide(terms, aim)] if wide else []), *[_FIXED] * bool(result.greeks)],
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
