"""The level that a script turns on, read from its expressions: a worst-of, a best-of or a basket.

A wrong guess costs a wider gap between the bounds, and nothing else.
"""

import math
from collections.abc import Mapping, Sequence

from pricing.inputs.expression import fold, plainly
from pricing.inputs.statements import Assign, statements, steps_of
from pricing.products.exercise.basis import Lead
from pricing.products.scripts.timetable import Timetable

_Known = float | Lead | None
"""A number, a lead give or take a number, or anything else."""


def lead_of(timetable: Timetable, constants: Mapping[int, float], read: Sequence[int], spots: Sequence[float]) -> Lead:
    """The first in the script that has all the underlyings that it reads; or else the sum of their performances."""
    found: list[Lead] = []

    def apply(operation: str, *operands: _Known) -> _Known:
        if isinstance(result := _apply(operation, *operands), Lead):
            found.append(result)
        return result

    known: dict[int, _Known] = {**constants, **{i: Lead({i: 1.0}) for i in range(timetable.underlyings)}}
    for routine in timetable.routines:
        for statement in filter(steps_of, statements(routine.body)):
            value = fold(steps_of(statement), known.get, routine.numbers[0].tolist().__getitem__, apply)
            if isinstance(statement, Assign):
                known[statement.variable] = value
    whole = (lead for lead in found if len(lead.weights) == len(read) > 1 and _usable(lead))
    return next(whole, Lead({i: 1 / (abs(spots[i]) or 1.0) for i in read or [0]}))


def _usable(lead: Lead) -> bool:
    return all(0 < abs(weight) < math.inf for weight in lead.weights.values())


def _apply(operation: str, *operands: _Known) -> _Known:
    match operation, operands:
        case "+" | "-" | "*" | "max" | "min", (float(left), float(right)):
            return float(plainly(operation, left, right))
        case "max" | "min", (head, following, *rest) if rest:
            return _apply(operation, _apply(operation, head, following), *rest)
        case "/", (left_side, float(divisor)) if divisor:
            return _apply("*", left_side, 1 / divisor)
        case ("*", (Lead() as lead, float(factor))) | ("*", (float(factor), Lead() as lead)):
            weights = {i: weight * factor for i, weight in lead.weights.items()}
            return Lead(weights, lead.extreme if factor > 0 else -lead.extreme)
        case "negate", (operand,):
            return _apply("*", operand, -1.0)
        case "-", (first, second):
            return _apply("+", first, _apply("negate", second))
        case ("+" | "max" | "min", (Lead() as lead, float())) | ("+" | "max" | "min", (float(), Lead() as lead)):
            return lead
        case "+" | "max" | "min", (Lead() as one, Lead() as other):
            extreme = {"+": 0, "max": 1, "min": -1}[operation]
            fits = all(len(each.weights) == 1 or each.extreme == extreme for each in (one, other))
            apart = not one.weights.keys() & other.weights.keys()
            return Lead(one.weights | other.weights, extreme) if fits and apart else None
    return None
