"""A script in a kernel. Each routine is traced once, as the body of a loop whose turns and numbers are tables.

Every lane takes both sides of an `if`, and keeps the results of its own. On a ramp it keeps a mixture.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import Rounded, fold, with_rounding
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop, statements, steps_of, stops, writes
from pricing.kernels.graph import Value, is_number, lift, same, select, spread, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.products.contract import Contract, Exits, Payoff, Scene, State
from pricing.products.levels import Logic
from pricing.products.scripts.calls import call_levels
from pricing.products.scripts.ramps import on_ramps, tests_only_spots
from pricing.transitions.path import Path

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
    """The amount paid, by payment time."""
    going: Value = 1.0
    """0 once it has stopped."""
    fault: Value = 0.0
    """NaN once a condition has turned on one."""


@dataclass(frozen=True)
class Code(Contract):
    """The routines of a script, and when each runs. Its turns as a contract are rounds, in each of which every routine
    runs any number of times."""

    bodies: list[Block]
    timings: tuple[int, ...]
    """How many payment times each has."""
    rows: tuple[Table, ...]
    """For each, a row for each time that it runs."""
    rounds: Table
    """[round, routine]: the times that it has run before."""
    first_rounds: Table
    """[date]: the rounds before it, if each keeps to one date."""
    underlyings: int
    carried: list[int]
    """The variables that go from turn to turn."""
    initial: tuple[float, ...]
    can_fail: bool
    """Whether a NaN can arise in it."""

    @staticmethod
    def may_fail(all_steps: Sequence[Steps]) -> bool:
        return any(
            operation in _CAN_FAIL and not (operation == "/" and steps[operands[1]].operation == "constant")
            for steps in all_steps
            for operation, operands in steps
        )

    @property
    def start(self) -> list[Value]:
        return list(self.initial)

    @property
    def turns(self) -> Value:
        return self.rounds.shape[0] - 1

    def begin(self, memory: Sequence[Value], totals: Any = ()) -> State:
        alive = spread(1.0) if any(map(stops, self.bodies)) else 1.0
        return State([spread(value) for value in memory], alive, spread(0.0), totals)

    def on(self, date: Value, state: State, scene: Scene) -> State:
        return self.run((to_int(self.first_rounds[date]), to_int(self.first_rounds[date + 1])), state, scene)

    def run(self, turns: tuple[Value, Value], state: State, scene: Scene) -> State:
        def one_round(count: Value, state: State) -> State:
            for which in range(len(self.bodies)):
                first, stop = (to_int(self.rounds[turns[0] + count + i, which]) for i in range(2))
                state = self._turns(which, first, stop - first, state, scene)
            return state

        return repeat(turns[1] - turns[0], one_round, state, dense=True) if self.bodies else state

    def _turns(self, which: int, first: Value, count: Value, before: State, scene: Scene) -> State:
        known = dict(zip(self.carried, before.variables, strict=True))
        changed = sorted(writes(self.bodies[which]) & known.keys())

        def turn(index: Value, state: State) -> State:
            def column(place: int) -> Value:
                return self.rows[which][first + index, place]

            date, numbers = to_int(column(DATE)), PAYMENTS + 3 * self.timings[which]
            values = dict(enumerate(scene.spots(date)[: self.underlyings])) | known
            values |= dict(zip(changed, state.variables, strict=True))
            sheet = _Sheet({slot: self._number(lift(value)) for slot, value in values.items()}, {})
            sheet = self._execute(self.bodies[which], sheet, lambda i: self._number(column(numbers + i)))
            state = self._account(sheet, state, column, scene)
            return state._replace(variables=[sheet.variables[slot].value for slot in changed])

        after = repeat(count, turn, before._replace(variables=[known[slot] for slot in changed]), dense=True)
        return after._replace(variables=list((known | dict(zip(changed, after.variables, strict=True))).values()))

    @property
    def _is_sharp(self) -> bool:
        return self.logic.width is None

    def _number(self, value: Value) -> Rounded:
        return Rounded(value, None if self._is_sharp else abs(value))

    def _share(self, share: Value, value: Value) -> Value:
        """So much of a value. A sharp share is 0 or 1, and where it is 0 the value may be NaN."""
        return select(share > 0, value, 0.0) if self._is_sharp else share * value

    def _execute(self, block: Block, sheet: _Sheet, number: Callable[[int], Rounded]) -> _Sheet:
        apply = _traced if self._is_sharp else partial(on_ramps, self.logic.width)

        def evaluate(steps: Steps) -> Any:
            with np.errstate(all="ignore"):
                return fold(steps, sheet.variables.__getitem__, number, apply)

        for statement in block:
            if is_number(sheet.going, 0):
                break
            match statement:
                case Assign(variable, value):
                    sheet = sheet._replace(variables=sheet.variables | {variable: evaluate(value)})
                case Pay(timing, amount):
                    paid = sheet.paid.get(timing, 0.0) + self._share(sheet.going, evaluate(amount).value)
                    sheet = sheet._replace(paid=sheet.paid | {timing: paid})
                case Stop():
                    sheet = sheet._replace(going=0.0)
                case If(condition, then, otherwise):
                    verdict = evaluate(condition)
                    # A path that truly stops may be simulated no further, so on a ramp too it must have stopped wholly.
                    degree = (
                        verdict.true
                        if self._is_sharp
                        else verdict(1.0 if stops(then) else 0.5 * (not stops(otherwise)))
                    )
                    if self.can_fail:
                        fault = self._share(sheet.going, select(verdict.true | verdict.false, 0.0, math.nan))
                        sheet = sheet._replace(fault=sheet.fault + fault)
                    branches = (self._execute(branch, sheet, number) for branch in (then, otherwise))
                    sheet = _merged(partial(self.logic.mix, degree), *branches)
        return sheet

    def _account(self, sheet: _Sheet, state: State, column: Callable[[int], Value], scene: Scene) -> State:
        """Add up what a turn has paid, on the paths that were alive as it began."""
        total, totals = state.total + self._share(state.alive, sheet.fault), state.totals
        for timing, amount in sheet.paid.items():
            date, factor, flow = (column(PAYMENTS + 3 * timing + place) for place in (DISCOUNTED_ON, FACTOR, FLOW))
            value = self._share(state.alive, amount * factor * scene.discount(to_int(date)))
            total, totals = total + value, scene.ledger.pay(totals, flow, value) if scene.ledger else totals
        alive = state.alive * sheet.going
        if scene.ledger and not same(alive, state.alive):
            totals = scene.ledger.end(totals, column(ENDING), to_int(column(DATE)), state.alive - alive)
        return State(state.variables, alive, total, totals)


def _traced(operation: str, *operands: Any) -> Any:
    """Kept a node even where it folds away, as x − x does."""
    result = with_rounding(operation, *operands)
    return result._replace(value=lift(result.value)) if isinstance(result, Rounded) else result


def _merged(mix: Callable[[Value, Value], Value], then: _Sheet, otherwise: _Sheet) -> _Sheet:
    def choose(first: Rounded, second: Rounded) -> Rounded:
        plain = first.size is None and second.size is None
        return Rounded(mix(first.value, second.value), None if plain else mix(first.magnitude, second.magnitude))

    # A variable is not read again on a side that has stopped, or that leaves it unset.
    variables = otherwise.variables | then.variables
    if is_number(then.going, 0):
        variables |= otherwise.variables
    elif not is_number(otherwise.going, 0):
        variables |= {slot: choose(variables[slot], value) for slot, value in otherwise.variables.items()}
    timings = sorted(then.paid | otherwise.paid)
    paid = {timing: mix(then.paid.get(timing, 0.0), otherwise.paid.get(timing, 0.0)) for timing in timings}
    return _Sheet(variables, paid, mix(then.going, otherwise.going), mix(then.fault, otherwise.fault))


@dataclass(frozen=True)
class ScriptPayoff(Code):
    """A whole script, from the day after today."""

    owed: Table
    """What today's events have promised for later: a row for each payment, whose factor includes its amount."""
    last_flow: float | None
    """Where a path that never stops ends. None if its cash flows are not reported."""
    monitor: Contract | None
    """Pays 1 if a continuous barrier is touched. The script's first variable starts as the chance of that."""
    stopping: Code | None = None
    """If it can stop before the path's last date: the statements that decide whether it does."""
    at_maturity_only: bool = False

    @property
    def terminal(self) -> bool:
        return self.at_maturity_only

    def pay(self, spots: list[Value]) -> Value:
        return self.run((0, self.turns), self.begin(self.start), Scene(lambda _: spots)).total

    def value(self, path: Path) -> Value:
        return path.discount(path.last) * self.pay(path.spots(path.last)) if self.terminal else super().value(path)

    @property
    def books_flows(self) -> bool:
        return self.last_flow is not None

    def opening(self, scene: Scene) -> State:
        start, ledger = dict(zip(self.carried, self.start, strict=True)), scene.ledger
        if self.monitor and self.underlyings in start:
            unweighted = scene._replace(discount=lambda _: 1.0, ledger=None)
            state = self.monitor.run((0, self.monitor.turns), self.monitor.opening(unweighted), unweighted)
            start[self.underlyings] = self.monitor.closing(unweighted, state)

        def pay_owed(row: Value, state: State) -> State:
            value = self.owed[row, FACTOR] * scene.discount(to_int(self.owed[row, DISCOUNTED_ON]))
            totals = ledger.pay(state.totals, self.owed[row, FLOW], value) if ledger else state.totals
            return state._replace(total=state.total + value, totals=totals)

        return repeat(self.owed.shape[0], pay_owed, self.begin(list(start.values()), ledger.open() if ledger else ()))

    def closing(self, scene: Scene, state: State) -> Value:
        if not (scene.ledger and scene.path):
            return state.total
        return scene.ledger.end(state.totals, self.last_flow, scene.path.last, state.alive).close(state.total)

    @property
    def may_end(self) -> bool:
        return self.stopping is not None

    @property
    def memory(self) -> list[Value]:
        return self.stopping.start if self.stopping else []

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        assert self.stopping
        return self.stopping.ends(date, spots, memory)

    def smoothed(self, width: float, underlyings: int) -> Payoff | None:
        formulas = [steps_of(each) for body in self.bodies for each in statements(body)]
        if self.can_fail or any(step.operation == "step" for steps in formulas for step in steps):
            return None
        continuous = all(tests_only_spots(body, set(range(self.underlyings))) for body in self.bodies)
        return replace(self, logic=Logic(width), stopping=None) if continuous else None

    def exits(self, dates: int) -> Exits | None:
        """The exits of the first routine that has any."""
        for body, timings, rows in zip(self.bodies, self.timings, map(np.asarray, self.rows), strict=True):
            found = call_levels(body, rows[:, PAYMENTS + 3 * timings :], self.underlyings)
            if found and all((levels > 0).all() for levels in found.values()):
                table = np.full((dates, len(found)), np.inf)
                table[rows[:, DATE].astype(int)] = np.column_stack(list(found.values()))
                return Exits(list(found), table, np.zeros(dates))
        return None
