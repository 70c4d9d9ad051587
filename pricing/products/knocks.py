"""Contracts that turn on whether a barrier is touched, on dates or continuously."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricing.kernels.graph import Value, to_int
from pricing.products.contract import Contract, Day, Event, Exits, Scene, State
from pricing.products.levels import Logic, Truth
from pricing.products.payoffs import Cash
from pricing.transitions.crossings import Crossing
from pricing.transitions.path import Corridor


def is_clear(corridors: Sequence[Corridor], spots: Sequence[Value], logic: Logic, *, strict: bool) -> Truth:
    """Whether every underlying is within its corridor. With `strict`, one that is at a level has not yet left."""
    inside = logic.reaches if strict else logic.passes
    return logic.all([inside(spots[c.underlying], level, -side) for c in corridors for level, side in c.barriers])


@dataclass(frozen=True)
class Barriers:
    """What a monitor looks for, as it is traced."""

    corridors: tuple[Corridor, ...]
    strict: bool
    opens: float | None
    """If it is continuous, the index of the date on which it starts. Each of its turns then watches the leg before."""

    def after(self, day: Day, before: Crossing, *, leg: bool) -> Crossing:
        """The chances of no touch and of a touch by this day, given those by its date before."""
        if leg:
            assert day.path
            before = before.then(day.path.crossing(day.date, self.corridors))
        clear = is_clear(self.corridors, day.spots, day.logic, strict=self.strict)
        lost = day.logic.choose(clear, 0.0, before.untouched)
        return Crossing(day.logic.choose(clear, before.untouched, 0.0), before.touched + lost)


@dataclass(frozen=True)
class _OnBarriers(Contract):
    barriers: Barriers

    def _event(self, day: Day, memory: list[Value], *, leg: bool) -> Event:
        raise NotImplementedError

    def on_date(self, turn: Value, day: Day, memory: list[Value]) -> Event:
        return self._event(day, memory, leg=self.barriers.opens is not None)

    def opening(self, scene: Scene) -> State:
        """A continuous monitor looks at the spots as it opens, where it has no leg to watch."""
        state = super().opening(scene)
        if self.barriers.opens is None:
            return state
        date = to_int(self.barriers.opens)
        event = self._event(Day(scene.spots(date), self.logic, date, scene.path), state.variables, leg=False)
        return self.account(event, self.turns + 1, date, state, scene)


@dataclass(frozen=True)
class Knock(_OnBarriers):
    """At maturity it is one contract if no barrier was touched, and another if one was. Neither has dates of its own.

    It remembers the chances of the two. Between dates those are right only on average, so it is linear in them.
    """

    untouched: Contract
    touched: Contract

    @property
    def start(self) -> list[Value]:
        return [1.0, 0.0]

    def _event(self, day: Day, memory: list[Value], *, leg: bool) -> Event:
        return Event(list(self.barriers.after(day, Crossing(*memory), leg=leg)))

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        return memory[0] * self.untouched.at_maturity(day, []) + memory[1] * self.touched.at_maturity(day, [])

    def exits(self, dates: int) -> Exits | None:
        if self.barriers.opens is not None or len(self.barriers.corridors) > 1 or not isinstance(self.touched, Cash):
            return None
        assert self.timeline
        (corridor,), checked = self.barriers.corridors, np.isin(np.arange(dates), self.timeline.dates)
        levels, floors = (
            np.where(checked, corridor.upper or np.inf, np.inf),
            np.where(checked, corridor.lower or 0.0, 0.0),
        )
        return Exits([corridor.underlying], levels[:, None], floors, self.touched.amount)


@dataclass(frozen=True)
class CashAtHit(_OnBarriers):
    """The first touch ends it at once, for cash. It has one corridor."""

    cash: float
    untouched: Contract

    def _event(self, day: Day, memory: list[Value], *, leg: bool) -> Event:
        untouched, touched = self.barriers.after(day, Crossing(1.0, 0.0), leg=leg)
        interest = day.path.interest(day.date, *self.barriers.corridors) if leg and day.path else 0
        return Event([], self.cash * touched, untouched, self.cash * interest)

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        return self.untouched.at_maturity(day, [])
