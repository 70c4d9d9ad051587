"""A script in a kernel. Each routine is traced once, as the body of a loop whose turns and numbers are tables.

Every lane takes both sides of an `if`, and keeps the results of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import Rounded, fold, with_rounding
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop, stops, writes
from pricing.kernels.graph import Value, is_number, lift, same, select, spread, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.products.monitoring import Checks
from pricing.products.payoffs import Payoff, TerminalPayoff
from pricing.samplers.ledger import Ledger
from pricing.samplers.path import Path

DATE, ENDING, PAYMENTS = range(3)
"""The columns of a turn: its date's index, and the cash flow that a stop counts under. Then come three for each of its
payment times, and then its numbers."""
DISCOUNTED_ON, FACTOR, FLOW = range(3)
"""A payment is multiplied by the path's discount on a date, and by a factor for the time from that date to its own."""

_CAN_FAIL = ("/", "^", "log", "sqrt", "exp")


class _Sheet(NamedTuple):
    """The state within a turn, of the paths that have taken one branch."""

    variables: dict[int, Rounded]
    paid: dict[int, Value]
    """By payment time."""
    going: Value = 1.0
    """0 once it has stopped."""
    fault: Value = 0.0
    """NaN once a condition has turned on one."""


class State(NamedTuple):
    """What goes from turn to turn."""

    variables: list[Value]
    alive: Value
    total: Value
    totals: Any
    """The ledger's, if there is one."""


@dataclass(frozen=True)
class Code:
    """The routines of a script, and when each runs."""

    bodies: list[Block]
    timings: tuple[int, ...]
    """How many payment times each has."""
    turns: tuple[Table, ...]
    rounds: Table
    """[round, routine]: the turns that it has taken before."""
    underlyings: int
    carried: list[int]
    """The variables that go from turn to turn."""
    start: tuple[float, ...]
    can_fail: bool
    """Whether a NaN can arise in it."""

    @staticmethod
    def may_fail(all_steps: Sequence[Steps]) -> bool:
        return any(
            operation in _CAN_FAIL and not (operation == "/" and steps[operands[1]].operation == "constant")
            for steps in all_steps
            for operation, operands in steps
        )

    def begin(self, variables: Sequence[Value], totals: Any = ()) -> State:
        alive = spread(1.0) if any(map(stops, self.bodies)) else 1.0
        return State([spread(value) for value in variables], alive, spread(0.0), totals)

    def run(self, rounds: tuple[Value, Value], state: State, scene: "Scene") -> State:
        """From the first of these rounds up to the second."""

        def one_round(count: Value, state: State) -> State:
            for which in range(len(self.bodies)):
                first, stop = (to_int(self.rounds[rounds[0] + count + i, which]) for i in range(2))
                state = self._turns(which, first, stop - first, state, scene)
            return state

        return repeat(rounds[1] - rounds[0], one_round, state, dense=True) if self.bodies else state

    def _turns(self, which: int, first: Value, count: Value, before: State, scene: "Scene") -> State:
        known = dict(zip(self.carried, before.variables, strict=True))
        changed = sorted(writes(self.bodies[which]) & known.keys())

        def turn(index: Value, state: State) -> State:
            def column(place: int) -> Value:
                return self.turns[which][first + index, place]

            date, numbers = to_int(column(DATE)), PAYMENTS + 3 * self.timings[which]
            values = dict(enumerate(scene.spots(date)[: self.underlyings])) | known
            values |= dict(zip(changed, state.variables, strict=True))
            sheet = _Sheet({slot: Rounded(lift(value)) for slot, value in values.items()}, {})
            sheet = self._execute(self.bodies[which], sheet, lambda i: Rounded(column(numbers + i)))
            state = _account(sheet, state, column, scene)
            return state._replace(variables=[sheet.variables[slot].value for slot in changed])

        after = repeat(count, turn, before._replace(variables=[known[slot] for slot in changed]), dense=True)
        return after._replace(variables=list((known | dict(zip(changed, after.variables, strict=True))).values()))

    def _execute(self, block: Block, sheet: _Sheet, number: Callable[[int], Rounded]) -> _Sheet:
        def evaluate(steps: Steps) -> Any:
            with np.errstate(all="ignore"):
                return fold(steps, sheet.variables.__getitem__, number, _traced)

        for statement in block:
            if is_number(sheet.going, 0):
                break
            match statement:
                case Assign(variable, value):
                    sheet = sheet._replace(variables=sheet.variables | {variable: evaluate(value)})
                case Pay(timing, amount):
                    paid = sheet.paid.get(timing, 0.0) + select(sheet.going > 0, evaluate(amount).value, 0.0)
                    sheet = sheet._replace(paid=sheet.paid | {timing: paid})
                case Stop():
                    sheet = sheet._replace(going=0.0)
                case If(condition, then, otherwise):
                    true, false = evaluate(condition)
                    if self.can_fail:
                        fault = select(sheet.going > 0, select(true | false, 0.0, math.nan), 0.0)
                        sheet = sheet._replace(fault=sheet.fault + fault)
                    sheet = _merged(true, *(self._execute(branch, sheet, number) for branch in (then, otherwise)))
        return sheet


def _traced(operation: str, *operands: Any) -> Any:
    """Kept a node even where it folds away, as x − x does."""
    result = with_rounding(operation, *operands)
    return result._replace(value=lift(result.value)) if isinstance(result, Rounded) else result


def _merged(condition: Value, then: _Sheet, otherwise: _Sheet) -> _Sheet:
    def choose(first: Rounded, second: Rounded) -> Rounded:
        plain = first.size is None and second.size is None
        size = None if plain else select(condition, first.magnitude, second.magnitude)
        return Rounded(select(condition, first.value, second.value), size)

    # A variable is not read again on a side that has stopped, or that leaves it unset.
    variables = otherwise.variables | then.variables
    if is_number(then.going, 0):
        variables |= otherwise.variables
    elif not is_number(otherwise.going, 0):
        variables |= {slot: choose(variables[slot], value) for slot, value in otherwise.variables.items()}
    timings = sorted(then.paid | otherwise.paid)
    return _Sheet(
        variables,
        {timing: select(condition, then.paid.get(timing, 0.0), otherwise.paid.get(timing, 0.0)) for timing in timings},
        select(condition, then.going, otherwise.going),
        select(condition, then.fault, otherwise.fault),
    )


class Scene(NamedTuple):
    """What a script sees of a path."""

    spots: Callable[[Value], list[Value]]
    discount: Callable[[Value], Value] = lambda _: 1.0
    ledger: Ledger | None = None


def _account(sheet: _Sheet, state: State, column: Callable[[int], Value], scene: Scene) -> State:
    """Add up what a turn has paid, on the paths that were alive as it began."""
    total, totals, alive = (
        state.total + select(state.alive > 0, sheet.fault, 0.0),
        state.totals,
        state.alive * sheet.going,
    )
    for timing, amount in sheet.paid.items():
        date, factor, flow = (column(PAYMENTS + 3 * timing + place) for place in (DISCOUNTED_ON, FACTOR, FLOW))
        value = select(state.alive > 0, amount * factor * scene.discount(to_int(date)), 0.0)
        total, totals = total + value, scene.ledger.pay(totals, flow, value) if scene.ledger else totals
    if scene.ledger and not same(alive, state.alive):
        totals = scene.ledger.end(totals, column(ENDING), to_int(column(DATE)), state.alive - alive)
    return State(state.variables, alive, total, totals)


@dataclass(frozen=True)
class ScriptPayoff(Payoff):
    code: Code
    owed: Table
    """What today's events have promised for later: a row for each payment, whose factor includes its amount."""
    last_flow: float | None
    """Where a path that never stops ends. None if its cash flows are not reported."""
    checks: Checks | None
    touched: int | None
    """The variable that starts as the chance that the checks are touched."""

    def value(self, path: Path) -> Value:
        rounds, scene = (0, self.code.rounds.shape[0] - 1), Scene(path.spots, path.discount, self.ledger(path))
        return self.closing(path, self.code.run(rounds, self.opening(path), scene))

    def ledger(self, path: Path) -> Ledger | None:
        return None if self.last_flow is None else path.ledger

    def opening(self, path: Path) -> State:
        """Before its first event after today."""
        code, ledger = self.code, self.ledger(path)
        start = dict(zip(code.carried, code.start, strict=True))
        if self.checks and self.touched in start:
            start[self.touched] = self.checks.outcome(path).touched

        def pay_owed(row: Value, state: State) -> State:
            value = self.owed[row, FACTOR] * path.discount(to_int(self.owed[row, DISCOUNTED_ON]))
            totals = ledger.pay(state.totals, self.owed[row, FLOW], value) if ledger else state.totals
            return state._replace(total=state.total + value, totals=totals)

        return repeat(self.owed.shape[0], pay_owed, code.begin(list(start.values()), ledger.open() if ledger else ()))

    def closing(self, path: Path, state: State) -> Value:
        if not (ledger := self.ledger(path)):
            return state.total
        return ledger.end(state.totals, self.last_flow, path.last, state.alive).close(state.total)


@dataclass(frozen=True)
class EndingScriptPayoff(ScriptPayoff):
    """One that can stop before the path's last date."""

    may_end = True

    stopping: Code
    """Only the statements that decide whether it stops, in rounds that each keep to one date."""
    first_rounds: Table
    """[date]."""

    @property
    def memory(self) -> list[Value]:
        return list(self.stopping.start)

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        rounds = to_int(self.first_rounds[date]), to_int(self.first_rounds[date + 1])
        state = self.stopping.run(rounds, self.stopping.begin(memory), Scene(lambda _: spots))
        return state.alive < 1, state.variables


@dataclass(frozen=True)
class TerminalScriptPayoff(TerminalPayoff):
    """One whose events are all at maturity."""

    code: Code

    def pay(self, spots: list[Value]) -> Value:
        code = self.code
        return code.run((0, code.rounds.shape[0] - 1), code.begin(code.start), Scene(lambda _: spots)).total
