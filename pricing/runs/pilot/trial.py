"""A trial run, and what can be read from it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

from pricing.methods.problem import Problem
from pricing.products.payoffs import Cash
from pricing.runs import sizing
from pricing.runs.plan import Tuning, target_error
from pricing.statistics.errors import Errors, Traits, standard_errors
from pricing.statistics.quantities import Quantities
from pricing.statistics.tally import CONTROL, PRICE, REPLICATES, Tally

FIRST_POINTS = 64
HEAVY = 0.08
"""The share of a variance that one path may hold before the tail counts as heavy."""


class _Outcome(NamedTuple):
    problem: Problem
    tuning: Tuning
    quantities: Quantities
    tally: Tally
    path_seconds: float


class Trial(_Outcome):
    """Each decision of the pilot reads its traits and errors, so those are worked out once."""

    @property
    def seconds(self) -> float:
        return self.tally.paths * self.path_seconds

    @property
    def has_tail(self) -> bool:
        """Whether the payoff is unbounded, and stays so once the control is taken away."""
        claim = self.problem.base.claim
        return not (claim.bounded or (claim.has_parity and self.tuning.control_weight == 1))

    @cached_property
    def traits(self) -> Traits:
        claim, process = self.problem.base.claim, self.problem.base.grid.process
        sure_cash = isinstance(claim.payoff, Cash) and (claim.payoff.amount == 0 or not process.random_rate)
        # An exact sampler misses its forward only through a heavy tail, which matters if the payoff shares it.
        exposed = self.problem.method.weighted or self.has_tail
        weights: Literal["centred", "shown"] | None = None
        if self.quantities["weight"]:
            weights = "centred" if self.problem.method.centres_weight(self.problem.base) else "shown"
        lowest, highest = (bound if math.isfinite(bound) else None for bound in self.problem.bounds)
        return Traits(
            quantities=self.quantities,
            certain=process.certain or sure_cash,
            cash=isinstance(claim.payoff, Cash),
            discontinuous=claim.discontinuous,
            stretched=self.tuning.stretched > 0 or bool(self.tuning.shifts),
            control_weight=self.tuning.control_weight,
            checks_control=self.problem.has_control and exposed,
            weights=weights,
            lowest=lowest,
            highest=highest,
            scale=max(map(abs, process.spots)),
        )

    @cached_property
    def errors(self) -> Errors:
        return standard_errors(self.tally, self.traits)

    @property
    def error(self) -> float:
        return float(self.errors.total[PRICE])

    @property
    def points_needed(self) -> float:
        """The points of the run that this trial predicts."""
        simulation = self.problem.simulation
        if simulation.paths:
            return simulation.paths / REPLICATES
        target = target_error(simulation.target_std_error, self.tally, self.traits)
        error = sizing.error_to_reduce(self.tally, self.errors, self.traits, target)
        return sizing.points_needed(self.tally, error, target)

    def controlled(self, weight: float) -> "Trial":
        """With its price's replicates as this weight on the control would have made them."""
        return self._replace(
            tuning=self.tuning.but(control_weight=weight),
            tally=self.tally.less(CONTROL, weight - self.tuning.control_weight),
        )


Attempt = Callable[[Tuning, int], Trial]
"""Runs a trial with this tuning on this many points."""
