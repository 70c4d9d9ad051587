"""The events that fall today, run on plain numbers.

A Greek moves today's spots, and with them what is fixed today. Every decision stays as the unmoved spots made it: which
branch is taken, and which side of a max, min, abs or step. So what is left neither jumps nor kinks.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import Rounded, fold, plainly, with_rounding
from pricing.inputs.messages import Refusal
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop
from pricing.products.scripts.timetable import Routine, Timetable


class Fixed(NamedTuple):
    base: Any
    """A `Rounded` number, or a verdict, at the unmoved spots."""
    value: float
    """Its value at the moved spots."""
    moves: bool = False
    """Whether it depends on them."""

    @classmethod
    def at(cls, value: float) -> "Fixed":
        return cls(Rounded(value), value)


@dataclass
class Settlement:
    variables: dict[int, Fixed]
    payments: dict[float, float] = field(default_factory=dict)
    """The amount due at each time."""
    pays_spot: bool = False
    ending: float | None = None
    """If it has stopped, when it is over."""


def settle(
    timetable: Timetable, start: Mapping[int, float], spots: Sequence[float], moved: Sequence[float]
) -> Settlement:
    variables = {slot: Fixed(Rounded(spots[slot]), moved[slot], True) for slot in range(timetable.underlyings)}
    settlement = Settlement(variables | {slot: Fixed.at(value) for slot, value in start.items()})
    for which, row, date in timetable.turns():
        if date > 0 or settlement.ending is not None:
            break
        with np.errstate(all="ignore"):
            _run(timetable.routines[which].body, timetable.routines[which], row, settlement)
    return settlement


def _run(block: Block, routine: Routine, row: int, settlement: Settlement) -> None:
    def evaluate(steps: Steps) -> Fixed:
        return fold(steps, settlement.variables.__getitem__, lambda i: Fixed.at(routine.numbers[row, i]), _apply)

    def check(sound: bool, what: str) -> None:
        if not sound:
            raise Refusal(f"events[{routine.events[row]}].script", f"at today's spots, {what} is not a finite number")

    for statement in block:
        if settlement.ending is not None:
            return
        match statement:
            case Assign(variable, value):
                settlement.variables[variable] = evaluate(value)
            case Pay(timing, amount):
                paid, time = evaluate(amount), float(routine.payments[row, timing])
                check(math.isfinite(paid.base.value), "a payment")
                settlement.payments[time] = settlement.payments.get(time, 0.0) + float(paid.value)
                settlement.pays_spot |= paid.moves
            case Stop():
                settlement.ending = max(settlement.payments, default=0.0)
            case If(condition, then, otherwise):
                verdict = evaluate(condition).base
                check(verdict.true or verdict.false, "a side of a comparison")
                _run(then if verdict.true else otherwise, routine, row, settlement)


def _apply(operation: str, *operands: Fixed) -> Fixed:
    base = with_rounding(operation, *(operand.base for operand in operands))
    match operation:
        case "<" | "<=" | "and" | "or" | "not":
            return Fixed(base, math.nan)
        case "step":
            return Fixed(base, base.value)
        case "abs":
            return Fixed(base, np.sign(operands[0].base.value) * operands[0].value, operands[0].moves)
        case "max" | "min":
            # Sides that tie share the risk, as the assets of a worst-of do on the day that it is struck.
            tied = [each for each in operands if _ties(each.base, base)] or list(operands)
            move = sum(each.value - each.base.value for each in tied) / len(tied)
            return Fixed(base, base.value + move, any(each.moves for each in tied))
    return Fixed(base, plainly(operation, *(each.value for each in operands)), any(each.moves for each in operands))


def _ties(left: Rounded, right: Rounded) -> bool:
    return bool(with_rounding("<=", left, right).true and with_rounding("<=", right, left).true)
