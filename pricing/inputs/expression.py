"""A parsed formula, evaluated on plain numbers or traced into a kernel."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
        results: list[Value] = []
        sizes: list[Value] = []
        has_levels = self.uses("step")
        with np.errstate(all="ignore"):
            for operation, operands in self.steps:
                if operation in ("variable", "constant"):
                    result = (variables if operation == "variable" else self.constants)[operands[0]]
                elif operation == "step":
                    value = results[operands[0]]
                    result = functions.step(select(abs(value) < ROUNDING * sizes[operands[0]], 0.0, value))
                else:
                    result = OPERATIONS[operation](*(results[i] for i in operands))
                results.append(result)
                if has_levels:
                    sizes.append(_size(operation, operands, results, sizes))
        return results[-1]


def _size(operation: str, operands: tuple[int, ...], results: list[Value], sizes: list[Value]) -> Value:
    """How large the last result would be if none of its terms cancelled, which is what its rounding scales with."""
    match operation:
        case "+" | "-":
            return sizes[operands[0]] + sizes[operands[1]]
        case "*":
            return sizes[operands[0]] * sizes[operands[1]]
        case "/":
            return _divide(sizes[operands[0]], abs(results[operands[1]]))
        case "negate" | "abs":
            return sizes[operands[0]]
        case "max" | "min":
            return functions.maximum(*(select(abs(results[i] - results[-1]) <= 0, sizes[i], 0.0) for i in operands))
    return abs(results[-1]) + (1 if operation == "log" else 0)
