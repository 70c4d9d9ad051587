"""A rule as a payoff like any other, and the gains of its own hedge as a control variate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pricing.kernels.graph import Value, select, spread
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.products.contract import Payoff
from pricing.products.exercise.choices import Spots
from pricing.products.exercise.rule import ExercisePolicy
from pricing.transitions.path import Path


class _RuledState(NamedTuple):
    memory: list[Value]
    alive: Value
    """1 or 0."""
    total: Value
    totals: Any = ()
    slope: Value = 0.0


@dataclass(frozen=True)
class RuledPayoff(Payoff):
    """What is paid if the chooser follows the rule from tomorrow on."""

    policy: ExercisePolicy

    def value(self, path: Path) -> Value:
        choices = self.policy.choices

        def visit(previous: Value, walk: _RuledState) -> _RuledState:
            date, alive = previous + 1, walk.alive > 0
            assessment = self.policy.at(date, Spots.on(path, date), path.factors(date), walk.memory)
            turn, taken = assessment.turn, assessment.margin > 0
            paid = select(alive, select(taken, turn.offer, turn.paid) * path.discount(date), 0.0)
            totals = choices.book(walk.totals, path, date, walk.memory, turn, (alive, taken))
            return _RuledState(turn.memory, select(~taken & turn.goes_on, walk.alive, 0.0), walk.total + paid, totals)

        owed, totals = choices.opening(path)
        first = _RuledState([*map(spread, choices.start)], spread(1.0), spread(owed), totals)
        last = repeat(path.last, visit, first, dense=True)
        return choices.close(last.totals, path, last.alive, last.total)


@dataclass(frozen=True)
class HedgeGains(Payoff):
    """The gains from holding the rule's delta in its one underlying until the end. Their mean is 0 for any rule."""

    policy: ExercisePolicy
    first_slope: float
    keeps: Table
    """[leg]: the share of its discounted value that the underlying keeps, on average."""

    def value(self, path: Path) -> Value:
        (underlying,), (weight,) = self.policy.basis.leading, self.policy.basis.weights

        def visit(previous: Value, walk: _RuledState) -> _RuledState:
            date = previous + 1
            start, end = path.leg(date, underlying).ends
            gain = path.discount(date) * end - path.discount(previous) * start * self.keeps[previous]
            assessment = self.policy.at(date, Spots.on(path, date), path.factors(date), walk.memory)
            alive = select(~(assessment.margin > 0) & assessment.turn.goes_on, walk.alive, 0.0)
            total = walk.total + select(walk.alive > 0, walk.slope * gain, 0.0)
            return _RuledState(assessment.turn.memory, alive, total, slope=assessment.slope)

        memory = [*map(spread, self.policy.choices.start)]
        first = _RuledState(memory, spread(1.0), spread(0.0), slope=spread(self.first_slope))
        return weight * repeat(path.last, visit, first, dense=True).total
