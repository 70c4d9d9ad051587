"""Where on its dates a product is sure to end, for a sampler that conditions each step on its living on."""

from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import fold, plainly
from pricing.inputs.statements import Assign, If, Stop, writes
from pricing.market.piecewise import Reals
from pricing.products.barrier import Barrier
from pricing.products.base import Product
from pricing.products.market import Market
from pricing.products.scripts.scripted import Scripted
from pricing.products.scripts.timetable import Routine
from pricing.products.touch import Touch


class Exits(NamedTuple):
    """It ends on a date when all these underlyings are at or above their levels, or the first is below its floor."""

    underlyings: list[int]
    levels: Reals
    """[date, underlying], and infinite where there is none."""
    floors: Reals
    """[date], and 0 where there is none."""
    rebate: float | None
    """What it then pays at maturity. None for a script, which says that itself."""


def exits_of(product: Product, market: Market) -> Exits | None:
    if product.watches or market.payouts:
        return None
    if type(product) is Scripted:
        return None if product.whole.choice else _of_script(product, market)
    if isinstance(product, Touch) and product.paid == "at_maturity":
        bounds = product.lower_barrier, product.upper_barrier
        rebate = product.cash * (product.touch_type == "one_touch")
    elif isinstance(product, Barrier) and product.barrier_type.endswith("out") and product.rebate_paid == "at_maturity":
        sides = {"up_out": (None, product.barrier), "down_out": (product.barrier, None)}
        rebate, bounds = product.rebate, sides.get(product.barrier_type, (product.lower_barrier, product.upper_barrier))
    else:
        return None
    checked = np.isin(market.dates, product.dates)
    levels, floors = np.where(checked, bounds[1] or np.inf, np.inf), np.where(checked, bounds[0] or 0.0, 0.0)
    return Exits([product.underlying], levels[:, None], floors, rebate)


def _of_script(script: Scripted, market: Market) -> Exits | None:
    """Those of the first event that has any, as an autocallable's call has."""
    for routine in script.later.routines:
        found = _call_levels(routine, script.later.underlyings)
        if found and all((levels > 0).all() for levels in found.values()):
            table = np.full((len(market.dates), len(found)), np.inf)
            table[market.dates.searchsorted(routine.dates)] = np.column_stack(list(found.values()))
            return Exits(list(found), table, np.zeros(len(table)), None)
    return None


class _Worst(NamedTuple):
    """The least of some spots, each times a positive number for each turn."""

    factors: dict[int, Reals]


class _Above(NamedTuple):
    levels: dict[int, Reals]


def _call_levels(routine: Routine, underlyings: int) -> dict[int, Reals] | None:
    """By underlying and turn, if the routine stops once the worst of some scaled spots is above a level."""
    known: dict[int, Any] = {i: _Worst({i: np.ones(len(routine.dates))}) for i in range(underlyings)}
    for statement in routine.body:
        match statement:
            case Assign(variable, value):
                known[variable] = fold(value, known.get, routine.numbers.T.__getitem__, _apply)
            case If(condition, then, otherwise):
                test = fold(condition, known.get, routine.numbers.T.__getitem__, _apply)
                if isinstance(test, _Above) and any(isinstance(each, Stop) for each in then):
                    return test.levels
                known |= dict.fromkeys(writes(then + otherwise))
    return None


def _apply(operation: str, *operands: Any) -> Any:
    """On numbers by turn, and on what is made of spots. None is anything else."""
    match operation, operands:
        case "<" | "<=", (np.ndarray() as level, _Worst(factors)):
            return _Above({i: level / factor for i, factor in factors.items()})
        case ("*" | "/", (_Worst(factors), np.ndarray() as by)) | ("*", (np.ndarray() as by, _Worst(factors))):
            return _Worst({i: plainly(operation, each, by) for i, each in factors.items()}) if (by > 0).all() else None
        case "min", _ if all(isinstance(each, _Worst) for each in operands):
            pairs = [pair for each in operands for pair in each.factors.items()]
            return _Worst(dict(pairs)) if len(dict(pairs)) == len(pairs) else None
        case "+" | "-" | "*", (np.ndarray(), np.ndarray()):
            return plainly(operation, *operands)
    return None
