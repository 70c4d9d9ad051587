"""A script's conditions on ramps: which scripts that makes continuous, and the arithmetic that does it."""

from typing import Any

from pricing.inputs.expression import Rounded, plainly
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop, reads, stops, writes
from pricing.kernels.graph import Value, lift
from pricing.products.levels import ramp

_CONDITIONS = ("<", "<=", "and", "or", "not")
_PLAIN = ("variable", "constant", "+", "-", "*", "/", "negate", "max", "min", "abs")


def tests_only_spots(block: Block, sharp: set[int]) -> bool:
    """Whether each condition is simple arithmetic on the date's spots. `sharp` are the variables that are so."""

    def is_sharp(steps: Steps) -> bool:
        return reads(steps) <= sharp and all(step.operation in (*_PLAIN, *_CONDITIONS) for step in steps)

    for statement in block:
        match statement:
            case Assign(variable, value):
                sharp = sharp | {variable} if is_sharp(value) else sharp - {variable}
            case If(condition, then, otherwise):
                if not is_sharp(condition) or (stops(then) and stops(otherwise)):
                    return False
                if not (tests_only_spots(then, sharp) and tests_only_spots(otherwise, sharp)):
                    return False
                sharp = sharp - writes(then + otherwise)
            case _ if type(statement) not in (Pay, Stop):
                return False
    return True


def on_ramps(width: Value, operation: str, *operands: Any) -> Any:
    """An operation on numbers that all have a size, or on smooth truths. A ramp is a share of its sides' size wide."""
    first, last = operands[0], operands[-1]
    match operation:
        case "<" | "<=":
            return ramp((last.value - first.value) / ((0.5 * width) * (first.size + last.size) + 1e-100))
        case "and":
            return lambda edge: first(edge) * last(edge)
        case "or":
            return lambda edge: 1 - (1 - first(edge)) * (1 - last(edge))
        case "not":
            return lambda edge: 1 - first(1 - edge)
    sizing = {"-": "+", "negate": "abs", "min": "max"}.get(operation, operation)
    sizes = [operand.size for operand in operands]
    return Rounded(lift(plainly(operation, *(operand.value for operand in operands))), plainly(sizing, *sizes))
