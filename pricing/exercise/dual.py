"""The duality gap: how much more than the rule a chooser could gain, at most.

For any martingale M from 0, the price is at most the mean of max(payoff − M) over the dates, as in Andersen and
Broadie's dual. Here M's steps are the rule's own value V̂ less an unbiased estimate of its mean. In the chooser's
terms, with m the rule's margin, ρ that estimate less the rule's value of going on, and a the leg's discount and weight:

    best = max(m, ρ + a best′) − max(m, 0)          ruled = 0 if m > 0, else ρ + a ruled′

from the last date back. V̂ + best has a mean no less than the price, and V̂ + ruled has the rule's, whatever V̂ is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pricing.exercise.lookahead import Lookahead, Place, Sight, Survey
from pricing.kernels.batch import Batch, Call, Term
from pricing.kernels.compiler import compile_program
from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value, select, spread
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer
from pricing.kernels.rows import block_stream
from pricing.methods.base import PAYOFF_COLUMN, Method, Pace, Valuation
from pricing.products.base import Claim
from pricing.products.contract import Payoff
from pricing.products.exercise.choices import Spots
from pricing.products.exercise.product import Exercisable
from pricing.products.exercise.rule import NO_CHOICE
from pricing.products.observed import seen_by
from pricing.samplers.path import Path

_INNER = 2**42
"""The label of the child stream for a path's looks ahead."""


class _Walk(NamedTuple):
    place: Place
    later: Value
    margin: Value
    alive: Value
    legs: Buffer
    """For each: the margin as it starts, ρ and a."""


@dataclass(frozen=True)
class Gap(Payoff):
    """best − ruled. It is a payoff like any other, so any method's paths can bear it."""

    lookahead: Lookahead
    worth: float
    margin: float
    """These two are today's."""

    def value(self, path: Path) -> Value:
        assert path.stream
        ahead, judge, own, shared = self.lookahead, self.lookahead.judge, path.stream.child(_INNER), block_stream()

        def read(sight: Sight) -> list[Value]:
            return [sight.worth, sight.step.weight - 1]

        def forward(leg: Value, walk: _Walk) -> _Walk:
            date, survey = leg + 1, Survey(own.child(leg), shared.child(leg), 2 * ahead.points.shape[0])
            mean, excess = ahead.mean(leg, walk.place, survey, read, 2)
            # The weights' noise is taken off the part of the value that is known.
            residual, discount = mean - walk.later * (1 + excess), path.discount(date) / path.discount(leg)
            row = (select(walk.alive > 0, each, 0.0) for each in (judge.side * residual, discount))
            spots, state = Spots.on(path, date), path.factors(date)
            position = judge.at(date, spots, state, walk.place.memory)
            return _Walk(
                ahead.place(date, spots, state, position),
                position.later,
                select(walk.alive > 0, position.margin, NO_CHOICE),
                select(position.turn.goes_on, walk.alive, 0.0),
                walk.legs.write(3 * leg, walk.margin, *row),
            )

        today = Place(*([*map(spread, part)] for part in ahead.today))
        first = _Walk(today, spread(self.worth), spread(self.margin), spread(1.0), Buffer.empty())
        legs = repeat(path.last, forward, first, dense=True).legs

        def back(count: Value, later: tuple[Value, Value]) -> tuple[Value, Value]:
            margin, residual, discount = (legs.read(3 * (path.last - 1 - count) + i) for i in range(3))
            best, ruled = (residual + discount * each for each in later)
            return maximum(margin, best) - maximum(margin, 0.0), select(margin > 0, 0.0, ruled)

        best, ruled = repeat(path.last, back, (0.0, 0.0))
        return best - ruled


def gap_batch(method: Method, valuation: Valuation, pace: Pace, pairs: int) -> Batch:
    """Its one quantity is the gap, on pseudo-random paths. The valuation's product has its rule."""
    valuation, market, product = replace(valuation, sobol=False), valuation.market, valuation.product
    assert isinstance(product, Exercisable)
    ahead = Lookahead.of(method.transition(valuation, pace), market, product.judge(market), pairs)
    gap = Gap(ahead, product.rule.worth, product.today(market)[0])
    claim = Claim(seen_by(gap, market), jumps=True, bounded=True)
    program, columns = method.programs(replace(valuation, claim=claim), (), pace)[0]
    call = Call(compile_program(program), len(columns), [Term(columns.index(PAYOFF_COLUMN), 0, 1.0)])
    return Batch([call], [0.0], use_sobol=False, stretched=0)
