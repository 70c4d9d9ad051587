"""Scripts with `exercise` or `redeem`.

The parser writes each as a payment and a stop that happen only when a hidden variable counts down to them. So a date
is run once with none taken, and once for each of its choices. Nothing is learnt within a date, so the best of those
is the date's one offer.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ConfigDict

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.inputs.statements import Assign, statements, writes
from pricing.kernels.graph import Value, select, spread, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Product
from pricing.products.contract import Scene, State
from pricing.products.exercise.choices import Alternatives, Choices, Spots
from pricing.products.exercise.leads import lead_of
from pricing.products.exercise.product import Exercisable, Offer, RuleInputs
from pricing.products.grid import SimulationGrid
from pricing.products.scripts.payoff import ScriptPayoff
from pricing.products.scripts.scripted import Scripted
from pricing.products.scripts.timetable import Timetable
from pricing.transitions.path import Path


@dataclass(frozen=True)
class _ScriptChoices(Choices):
    script: ScriptPayoff
    """Its rounds each keep to one date."""
    counts: Table
    """[date]: how many choices it has."""
    counter: int | None
    """Where the hidden variable is in the memory. None if the only choices were today's."""
    side: int
    never_owes: bool
    """Whether the holder chooses and can never have to pay, so that an offer of nothing more cannot be the best."""

    @property
    def start(self) -> list[Value]:
        return self.script.start

    def _run(self, date: Value, which: Value, state: State, scene: Scene) -> State:
        variables = [spread(which) if i == self.counter else each for i, each in enumerate(state.variables)]
        return self.script.on(date, state._replace(variables=variables), scene)

    def turn(self, date: Value, spots: Spots, memory: list[Value]) -> Alternatives:
        first, scene = self.script.begin(memory), Scene(lambda _: spots.whole)
        held = self._run(date, 0.0, first, scene)

        def weigh(count: Value, best: tuple[Value, Value, Value]) -> tuple[Value, Value, Value]:
            offer, which, fault = best
            taken = self._run(date, count + 1.0, first, scene)
            better = (taken.alive < 1) & ((which < 1) | (self.side * (taken.total - offer) > 0))
            fault = fault + select(abs(taken.total) < math.inf, 0.0, math.nan)
            return select(better, taken.total, offer), select(better, count + 1.0, which), fault

        offer, which, fault = (spread(0.0),) * 3
        if self.counter is not None:
            offer, which, fault = repeat(to_int(self.counts[date]), weigh, (offer, which, fault), dense=True)
        is_open = (which > 0) & (offer > held.total) if self.never_owes else which > 0
        return Alternatives(is_open, offer + fault, held.total + fault, held.alive > 0, held.variables, which)

    def opening(self, path: Path) -> tuple[Value, Any]:
        state = self.script.opening(self.script.scene(path))
        return state.total, state.totals

    def book(
        self, totals: Any, path: Path, date: Value, memory: list[Value], turn: Alternatives, fate: tuple[Value, Value]
    ) -> Any:
        if not (scene := self.script.scene(path)).ledger:
            return totals
        state = self.script.begin(memory, totals)._replace(alive=select(fate[0], 1.0, 0.0))
        return self._run(date, select(fate[1], turn.which, 0.0), state, scene).totals

    def close(self, totals: Any, path: Path, alive: Value, total: Value) -> Value:
        return self.script.closing(self.script.scene(path), State([], alive, total, totals))


class ExercisableScript(Exercisable):
    sent: Product
    held: Scripted
    """With no choice taken today."""
    taken: list[Scripted]
    """With each of those that there are."""

    @classmethod
    def of(cls, sent: Product, held: Scripted, model: Model, process: Process, field: str) -> "ExercisableScript":
        whole = held.whole
        assert whole.choice
        if held.random_rate and any((routine.dates < routine.payments.T).any() for routine in whole.routines):
            raise Refusal(
                field,
                "under a random rate, a payment made after its event has no known value when the choice is made. "
                "Keep the amount in a variable, and pay it in an event on its own date",
            )
        counts = _choices(whole, whole.choice.variable, np.append(0.0, whole.dates))
        if counts.max() > limits.MAX_CHOICES:
            raise Refusal(field, f"one date has {counts.max():.0f} choices; the limit is {limits.MAX_CHOICES}")
        starts = ({**held.start, whole.choice.variable: which + 1.0} for which in range(int(counts[0])))
        each = (Scripted.of((whole, start), sent.maturity, model, process) for start in starts)
        taken = [scripted for scripted in each if scripted.today.ending is not None]
        side = whole.choice.side
        return cls.model_construct(maturity=held.maturity, side=side, field=field, sent=sent, held=held, taken=taken)

    def resolved(self, model: Model, process: Process) -> Product:
        """A Greek may move a parameter that it names. The rule stays."""
        return _read_again(self.sent, model, process).with_rule(self.rule)

    @property
    def _counter(self) -> int:
        assert self.held.whole.choice
        return self.held.whole.choice.variable

    @property
    def dates(self) -> tuple[float, ...]:
        return self.held.dates

    @property
    def chances(self) -> int:
        return int(np.count_nonzero(_choices(self.held.whole, self._counter, self.held.whole.dates)))

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        return self.held.levels(underlying)

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        return self.held.worth(grid)

    @cached_property
    def _view(self) -> RuleInputs:
        held = self.held
        changing = set().union(*(writes(routine.body) for routine in held.later.routines))
        constants = {slot: value for slot, value in held.starts(held.today).items() if slot not in changing}
        remembered = [i for i, slot in enumerate(held.carried) if slot in changing and slot != self._counter]
        return RuleInputs(lead_of(held.later, constants, held.underlyings, held.spots), remembered, sees_offer=True)

    def view(self, grid: SimulationGrid) -> RuleInputs:
        return self._view

    def choices(self, grid: SimulationGrid) -> Choices:
        held = self.held
        counts = _choices(held.later, self._counter, grid.dates)
        counter = held.carried.index(self._counter) if self._counter in held.carried else None
        never_owes = self.side > 0 and held.survey.lowest == 0
        return _ScriptChoices(held.contract(grid), counts, counter, self.side, never_owes)

    def offers(self, grid: SimulationGrid) -> list[Offer]:
        return [
            Offer(_settled(each, grid), _Taken.model_construct(maturity=each.maturity, sent=self.sent, place=place))
            for place, each in enumerate(self.taken)
        ]

    def settled(self, grid: SimulationGrid) -> float:
        return _settled(self.held, grid)

    def outline(self, grid: SimulationGrid) -> Claim:
        return self.held.claim(grid)


class _Taken(Product):
    """A script that takes one of today's choices."""

    model_config = ConfigDict(defer_build=True)

    sent: Product
    place: int

    def resolved(self, model: Model, process: Process) -> Product:
        return _read_again(self.sent, model, process).taken[self.place]

    def claim(self, grid: SimulationGrid) -> Claim:
        raise TypeError("a script has no claim until it is resolved on a model")


def _read_again(sent: Product, model: Model, process: Process) -> ExercisableScript:
    script = sent.resolved(model, process)
    assert isinstance(script, ExercisableScript)
    return script


def _settled(scripted: Scripted, grid: SimulationGrid) -> float:
    payments = scripted.today.payments
    return float(grid.process.discounts(np.array([*payments], float)) @ np.array([*payments.values()], float))


def _choices(timetable: Timetable, counter: int, dates: Reals) -> Reals:
    """How many statements offer one on each of the dates."""
    counts = np.zeros(len(dates))
    for routine in timetable.routines:
        each = sum(isinstance(step, Assign) and step.variable == counter for step in statements(routine.body))
        counts += each * (routine.dates.searchsorted(dates, "right") - routine.dates.searchsorted(dates))
    return counts
