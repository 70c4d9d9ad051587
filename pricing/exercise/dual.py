"""The duality gap: how much more than the rule a chooser could gain, at most.

For any martingale M from 0, the price is at most the mean of max(payoff − M) over the dates, as in Andersen and
Broadie's dual. Here M's steps are the rule's own value V̂ less an unbiased estimate of its mean. In the chooser's
terms, with m the rule's margin, ρ that estimate less the rule's value of going on, and a the leg's discount and weight:

    best = max(m, ρ + a best′) − max(m, 0)          ruled = 0 if m > 0, else ρ + a ruled′

from the last date back. V̂ + best has a mean no less than the price, and V̂ + ruled has the rule's, whatever V̂ is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pricing.exercise.lookahead import InnerDraws, InnerSample, Lookahead, PathState
from pricing.kernels.batch import Batch, Call, Term
from pricing.kernels.compiler import compile_program
from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value, select, spread
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer
from pricing.kernels.rows import block_stream
from pricing.methods.base import PAYOFF_COLUMN, Discretisation, Method, Valuation
from pricing.products.base import Claim
from pricing.products.contract import Payoff
from pricing.products.exercise.choices import Spots
from pricing.products.exercise.product import Exercisable
from pricing.products.exercise.rule import NO_CHOICE
from pricing.products.observed import seen_by
from pricing.transitions.path import Path

_INNER = 2**42
"""The label of the child stream for a path's looks ahead."""


class _DualState(NamedTuple):
    place: PathState
    continuation_value: Value
    margin: Value
    alive: Value
    legs: Buffer
    """For each: the margin as it starts, ρ and a."""


@dataclass(frozen=True)
class DualityGap(Payoff):
    """best − ruled. It is a payoff like any other, so any method's paths can bear it."""

    lookahead: Lookahead
    worth: float
    margin: float
    """The rule's continuation value today, and the chooser's gain from exercising today."""

    def value(self, path: Path) -> Value:
        assert path.stream
        ahead, policy, own, shared = self.lookahead, self.lookahead.policy, path.stream.child(_INNER), block_stream()

        def read(sample: InnerSample) -> list[Value]:
            return [sample.worth, sample.step.weight - 1]

        def forward(leg: Value, walk: _DualState) -> _DualState:
            date, inner = leg + 1, InnerDraws(own.child(leg), shared.child(leg), 2 * ahead.points.shape[0])
            mean, excess = ahead.mean(leg, walk.place, inner, read, 2)
            # The weights' noise is taken off the part of the value that is known.
            residual, discount = mean - walk.continuation_value * (1 + excess), path.discount(date) / path.discount(leg)
            row = (select(walk.alive > 0, each, 0.0) for each in (policy.side * residual, discount))
            spots, state = Spots.on(path, date), path.factors(date)
            assessment = policy.at(date, spots, state, walk.place.memory)
            return _DualState(
                ahead.place(date, spots, state, assessment),
                assessment.continuation_value,
                select(walk.alive > 0, assessment.margin, NO_CHOICE),
                select(assessment.turn.goes_on, walk.alive, 0.0),
                walk.legs.write(3 * leg, walk.margin, *row),
            )

        today = PathState(*([*map(spread, part)] for part in ahead.today))
        first = _DualState(today, spread(self.worth), spread(self.margin), spread(1.0), Buffer.empty())
        legs = repeat(path.last, forward, first, dense=True).legs

        def back(count: Value, later: tuple[Value, Value]) -> tuple[Value, Value]:
            margin, residual, discount = (legs.read(3 * (path.last - 1 - count) + i) for i in range(3))
            best, ruled = (residual + discount * each for each in later)
            return maximum(margin, best) - maximum(margin, 0.0), select(margin > 0, 0.0, ruled)

        best, ruled = repeat(path.last, back, (0.0, 0.0))
        return best - ruled


def gap_batch(method: Method, valuation: Valuation, discretisation: Discretisation, pairs: int) -> Batch:
    """Its one quantity is the gap, on pseudo-random paths. The valuation's product has its rule."""
    valuation, grid, product = replace(valuation, sobol=False), valuation.grid, valuation.product
    assert isinstance(product, Exercisable)
    ahead = Lookahead.of(method.transition(valuation, discretisation), grid, product.policy(grid), pairs)
    gap = DualityGap(ahead, product.rule.worth, product.today(grid)[0])
    claim = Claim(seen_by(gap, grid), discontinuous=True, bounded=True)
    program, columns = method.programs(replace(valuation, claim=claim), (), discretisation)[0]
    call = Call(compile_program(program), len(columns), [Term(columns.index(PAYOFF_COLUMN), 0, 1.0)])
    return Batch([call], [0.0], use_sobol=False, stretched=0)
