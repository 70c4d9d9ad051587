"""A parsed formula, evaluated on plain numbers or traced into a kernel."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pricing.kernels import functions
from pricing.kernels.graph import Node, Value, select

SMOOTH_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh")
PAYOFF_FUNCTIONS = ("max", "min", "abs", "step")

ROUNDING = 1e-12
"""Numbers that differ by no more than this share of their size are the same level."""


def _divide(left: Value, right: Value) -> Value:
    """A divisor common to all lanes is inverted once."""
    if isinstance(right, Node):
        return left / right if right.varying else left * (1 / right)
    return left / right if isinstance(left, Node) else np.divide(left, right)


OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "^": functions.power,
    "negate": operator.neg,
    "square": lambda x: x * x,
    "cube": lambda x: x * x * x,
    "max": functions.maximum,
    "min": functions.minimum,
    "abs": abs,
    **{name: getattr(functions, name) for name in (*SMOOTH_FUNCTIONS, "step")},
}


class Step(NamedTuple):
    """An operation on the results of earlier steps, or the fetch of one variable or constant."""

    operation: str
    operands: tuple[int, ...]


T = TypeVar("T")


def fold(
    steps: Sequence[Step], variable: Callable[[int], T], constant: Callable[[int], T], apply: Callable[..., T]
) -> T:
    """The last step's result, in whatever arithmetic `apply(operation, *operands)` does."""
    results: list[T] = []
    for operation, operands in steps:
        if operation in ("variable", "constant"):
            results.append((variable if operation == "variable" else constant)(operands[0]))
        else:
            results.append(apply(operation, *[results[i] for i in operands]))
    return results[-1]


@dataclass(frozen=True)
class Expression:
    """A formula as a list of steps. Its constants are kept apart, so changing them compiles nothing."""

    steps: list[Step]
    """A list, so that a kernel's structure takes it whole."""
    constants: tuple[float, ...]

    @property
    def constant(self) -> float | None:
        """The value, if it depends on no variable."""
        return self.constants[0] if [step.operation for step in self.steps] == ["constant"] else None

    def uses(self, *operations: str) -> bool:
        return any(step.operation in operations for step in self.steps)

    def __call__(self, variables: Sequence[Value]) -> Value:
        with np.errstate(all="ignore"):
            if self.uses("step"):
                return fold(
                    self.steps, lambda i: Rounded(variables[i]), lambda i: Rounded(self.constants[i]), with_rounding
                ).value
            return fold(self.steps, variables.__getitem__, self.constants.__getitem__, plainly)


def plainly(operation: str, *operands: Value) -> Value:
    return OPERATIONS[operation](*operands)


class Rounded(NamedTuple):
    value: Value
    size: Value | None = None
    """How large it would be if none of its terms cancelled, which its rounding scales with. None if none can."""

    @property
    def magnitude(self) -> Value:
        return abs(self.value) if self.size is None else self.size


class Verdict(NamedTuple):
    """The outcome of a condition. Neither holds if it turns on a NaN."""

    true: Value
    false: Value


def with_rounding(operation: str, *operands: Any) -> Any:
    """An operation on `Rounded` numbers or on verdicts, in which a value within rounding of a level is at it."""
    first, last = operands[0], operands[-1]
    match operation:
        case "<" | "<=":
            return _below(first, last, strictly=operation == "<")
        case "and":
            return Verdict(first.true & last.true, first.false | last.false)
        case "or":
            return Verdict(first.true | last.true, first.false & last.false)
        case "not":
            return Verdict(first.false, first.true)
        case "step" if first.size is not None:
            return Rounded(functions.step(select(abs(first.value) < ROUNDING * first.size, 0.0, first.value)))
    value = OPERATIONS[operation](*(operand.value for operand in operands))
    return Rounded(value, _size(operation, operands, value))


def _size(operation: str, operands: Sequence[Rounded], value: Value) -> Value | None:
    first, last = operands[0], operands[-1]
    if operation in ("+", "-"):
        return first.magnitude + last.magnitude
    if operation == "log":
        return abs(value) + 1
    if all(operand.size is None for operand in operands):
        return None
    match operation:
        case "*":
            return sum(a.size * abs(b.value) for a, b in ((first, last), (last, first)) if a.size is not None)
        case "/":
            return _divide(first.magnitude, abs(last.value))
        case "negate" | "abs":
            return first.size
        case "max" | "min":
            return functions.maximum(*(select(abs(each.value - value) <= 0, each.magnitude, 0.0) for each in operands))
    return None


def _below(left: Rounded, right: Rounded, *, strictly: bool) -> Verdict:
    """Near a tie both sides are of one size, so the margin is put on the one that is common to all lanes, if one is."""
    on_right = isinstance(left.value, Node) and left.value.varying
    sizes = [side.size for side in (left, right) if side.size is not None] or [abs((right if on_right else left).value)]
    margin = sum(sizes) * (-ROUNDING if strictly else ROUNDING)
    low, high = (left.value, right.value + margin) if on_right else (left.value - margin, right.value)
    return Verdict(low < high, low >= high) if strictly else Verdict(low <= high, low > high)
