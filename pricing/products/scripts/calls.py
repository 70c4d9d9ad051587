"""The levels at which a script is sure to stop, as an autocallable's call is, read from its statements."""

from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import fold, plainly
from pricing.inputs.statements import Assign, Block, If, Stop, writes
from pricing.market.piecewise import Reals


class _Worst(NamedTuple):
    """The least of some spots, each times a positive number for each turn."""

    factors: dict[int, Reals]


class _Above(NamedTuple):
    levels: dict[int, Reals]


def call_levels(body: Block, numbers: Reals, underlyings: int) -> dict[int, Reals] | None:
    """By underlying and turn, if a routine stops once the worst of some scaled spots is above a level."""
    known: dict[int, Any] = {i: _Worst({i: np.ones(len(numbers))}) for i in range(underlyings)}
    for statement in body:
        match statement:
            case Assign(variable, value):
                known[variable] = fold(value, known.get, numbers.T.__getitem__, _apply)
            case If(condition, then, otherwise):
                test = fold(condition, known.get, numbers.T.__getitem__, _apply)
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
