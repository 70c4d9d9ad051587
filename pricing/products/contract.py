"""What a product does, written once as what happens on each of its dates and what is paid at maturity.

All else is worked out here from that description: its value on a path, its cash flows, whether a path has ended, and
the smoothed version that a Greek differentiates. Early exercise and survival conditioning run it a date at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from pricing.kernels.graph import Node, Value, ancestry, is_number, lift, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.kernels.program import symbolic
from pricing.market.piecewise import Reals
from pricing.products.levels import SHARP, Logic, Truth
from pricing.transitions.ledger import Ledger
from pricing.transitions.path import Path


class Exits(NamedTuple):
    """Where a payoff is sure to need no later spots: on a date when all these underlyings are at or above their levels,
    or the first is below its floor."""

    underlyings: list[int]
    levels: Reals
    """[date, underlying], and infinite where there is none."""
    floors: Reals
    """[date], and 0 where there is none."""
    rebate: float | None = None
    """What it then pays at maturity, if that is a known amount and it pays nothing before."""


class Payoff(ABC):
    """A function of a path, as a frozen dataclass that is traced as part of a program. Methods price these.

    A product's own is a `Contract`. The others are controls, and wrappers around contracts.
    """

    linear: ClassVar[bool] = False
    """Whether its price is linear in today's spots."""

    @abstractmethod
    def value(self, path: Path) -> Value:
        """What the path pays, discounted to today."""

    @property
    def terminal(self) -> bool:
        """Whether it looks only at maturity."""
        return False

    def pay(self, spots: list[Value]) -> Value:
        """If it is terminal: what it pays on these spots."""
        raise NotImplementedError

    @property
    def may_end(self) -> bool:
        return False

    @property
    def memory(self) -> list[Value]:
        """What `ends` carries from date to date, as it is today."""
        return []

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        """If it `may_end`: whether these spots on this date make all later spots irrelevant, and the new memory.

        A method may then stop simulating the path. Later discount factors stay right.
        """
        raise NotImplementedError

    def smoothed(self, width: float, underlyings: int) -> "Payoff | None":
        """A version with each jump spread over a ramp, if that makes it continuous in the path.

        Nothing is priced with it. A Greek differentiates it along the path, and scores what it leaves of the true
        payoff. So it need only be continuous, and read no date after the one on which the true payoff ends.
        """
        return None

    def exits(self, dates: int) -> Exits | None:
        """On a path with so many dates. A method can then draw each step given that the product survives it."""
        return None


@dataclass(frozen=True)
class Timeline:
    """A contract's dates, which it numbers from 0 as its turns. `SimulationGrid.timeline` makes one."""

    dates: Table
    """[turn]: its date's index along the path."""
    first_turns: Table
    """[date]: the turns before it. There is an entry after the last date."""
    starts_today: bool
    flow_rows: Table | None
    """[turn]: the cash flow that it counts under, and then that of maturity. None if cash flows are not reported."""


class Day(NamedTuple):
    """What a contract sees on one of its dates."""

    spots: list[Value]
    logic: Logic = SHARP
    """For every test against a level."""
    date: Value = 0
    path: Path | None = None
    """For a contract that looks between its dates, or can finish a path with Black's formula."""


class Event(NamedTuple):
    """What happens on a date, to a product that is still alive."""

    memory: list[Value]
    """What it carries to its next date."""
    paid: Value = 0
    """In money of this date."""
    going: Value = 1
    """The share of it that goes on."""
    interest: Value = 0
    """Already discounted: what more the payment is worth for being made between the dates."""


class State(NamedTuple):
    """How a product stands along a path."""

    variables: list[Value]
    alive: Value = 1
    total: Value = 0
    """What it has paid, discounted."""
    totals: Any = ()
    """The ledger's, if there is one."""


class Scene(NamedTuple):
    """What a contract runs on: a whole path, or only the spots of one date."""

    spots: Callable[[Value], list[Value]]
    discount: Callable[[Value], Value] = lambda _: 1.0
    ledger: Ledger | None = None
    path: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Contract(Payoff):
    """A subclass gives `at_maturity` and, if it has a timeline, `start` and `on_date`."""

    stops: ClassVar[bool] = False
    """Whether its events can end it, wholly and on the spots of their own dates. Such paths are cut short."""

    timeline: Timeline | None = None
    logic: Logic = SHARP

    @property
    def start(self) -> list[Value]:
        """Its memory before its first date."""
        return []

    def on_date(self, turn: Value, day: Day, memory: list[Value]) -> Event:
        return Event(memory)

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        """What it then pays, if it is still alive. With early exercise, the holder can take this on an earlier day."""
        return 0

    @property
    def terminal(self) -> bool:
        return self.timeline is None

    def pay(self, spots: list[Value]) -> Value:
        return self.at_maturity(Day(spots), self.start)

    def value(self, path: Path) -> Value:
        scene = self.scene(path)
        return self.closing(scene, self.run((0, self.turns), self.opening(scene), scene))

    @property
    def turns(self) -> Value:
        return self.timeline.dates.shape[0] if self.timeline else 0

    def scene(self, path: Path) -> Scene:
        return Scene(path.spots, path.discount, path.ledger if self.books_flows else None, path)

    @property
    def books_flows(self) -> bool:
        return self.timeline is not None and self.timeline.flow_rows is not None

    def begin(self, memory: Sequence[Value], totals: Any = ()) -> State:
        """Alive, with this memory and nothing paid."""
        return State(list(memory), totals=totals)

    def opening(self, scene: Scene) -> State:
        """Before its first turn."""
        return self.begin(self.start, scene.ledger.open() if scene.ledger else ())

    def run(self, turns: tuple[Value, Value], state: State, scene: Scene) -> State:
        """From the first of these turns up to the second."""
        if not (timeline := self.timeline):
            return state

        def take(count: Value, state: State) -> State:
            turn = turns[0] + count
            date = to_int(timeline.dates[turn])
            event = self.on_date(turn, Day(scene.spots(date), self.logic, date, scene.path), state.variables)
            return self.account(event, turn, date, state, scene)

        return repeat(turns[1] - turns[0], take, state)

    def on(self, date: Value, state: State, scene: Scene) -> State:
        """Through whatever turns it has on one of the path's dates."""
        if not (timeline := self.timeline):
            return state
        return self.run((to_int(timeline.first_turns[date]), to_int(timeline.first_turns[date + 1])), state, scene)

    def closing(self, scene: Scene, state: State) -> Value:
        """All that it has paid by maturity."""
        assert scene.path
        last = scene.path.last
        paid = self.at_maturity(Day(scene.spots(last), self.logic, last, scene.path), state.variables)
        state = self.account(Event([], paid, going=0), self.turns, last, state, scene)
        return state.totals.close(state.total) if scene.ledger else state.total

    def account(self, event: Event, turn: Value, date: Value, state: State, scene: Scene) -> State:
        """The state after an event, with its payment and its ending booked."""
        value = state.alive * (scene.discount(date) * event.paid + event.interest)
        alive, totals = state.alive * event.going, state.totals
        if scene.ledger:
            assert self.timeline and self.timeline.flow_rows is not None
            row = self.timeline.flow_rows[turn]
            totals = scene.ledger.pay(totals, row, value)
            totals = totals if is_number(event.going, 1) else scene.ledger.end(totals, row, date, state.alive - alive)
        return State(event.memory, alive, state.total + value, totals)

    @property
    def may_end(self) -> bool:
        return self.stops and self.timeline is not None and not self.timeline.starts_today

    @property
    def memory(self) -> list[Value]:
        return self.start

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        state = self.on(date, self.begin(memory), Scene(lambda _: spots))
        return lift(state.alive) < 1, state.variables

    def smoothed(self, width: float, underlyings: int) -> Payoff | None:
        """Its description is traced once to see that it jumps only where it asks its logic."""
        contract, logic = symbolic(self), _Opaque(width)
        day = Day([_unknown() for _ in range(underlyings)], logic, lift(1, "int"))
        memory = [_unknown() for _ in self.start]
        event = contract.on_date(lift(0, "int"), day, memory) if self.timeline else Event(memory)
        outputs = [*event.memory, event.paid, event.going, contract.at_maturity(day, memory)]
        nodes = ancestry(map(lift, outputs), lambda node: node.varying)
        may_jump = any(
            node.op in ("lt", "le", "floor") or (node.op == "div" and node.args[1].varying) for node in nodes
        )
        return None if may_jump or not any(node.op == "test" for node in nodes) else replace(self, logic=Logic(width))


def _unknown(op: str = "unknown") -> Node:
    return Node(op, (), "real", varying=True)


@dataclass(frozen=True)
class _Opaque(Logic):
    """A smooth logic that hides what its tests are made of."""

    def _ramp(self, value: Value, level: Value, side: Value) -> Truth:
        return lambda _: _unknown("test")
