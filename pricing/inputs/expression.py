"""A parsed formula, evaluated on plain numbers or traced into a kernel."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.kernels import functions
from pricing.kernels.graph import Node, Value

SMOOTH_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh")
PAYOFF_FUNCTIONS = ("max", "min", "abs", "step")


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
        with np.errstate(all="ignore"):
            for operation, operands in self.steps:
                if operation in ("variable", "constant"):
                    results.append((variables if operation == "variable" else self.constants)[operands[0]])
                else:
                    results.append(OPERATIONS[operation](*(results[i] for i in operands)))
        return results[-1]
