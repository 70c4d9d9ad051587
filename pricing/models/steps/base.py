"""What a time step must offer."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pricing.kernels.graph import Array, Value
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.transitions.scales import Scale


class TimeStep(NamedTuple):
    """The time that a step covers, all within one piece."""

    start: Value
    length: Value
    root: Value
    """The square root of the length."""
    piece: Value
    moment: Value
    """A time drawn uniformly within it. Coefficients read there miss no spike in time, however narrow."""
    increments: Array
    """The Brownian motions' increments: the step's normals, times the root of its length."""


class Stepped(NamedTuple):
    state: Array
    interest: Value = 0.0
    """The integral of the rate, beyond the process's curve."""
    variances: tuple[Value, ...] = ()
    """Each bridged underlying's variance, on the stepper's `scale`. A step with one underlying may always give it."""
    variance_rates: tuple[Value, ...] = ()
    """Each state variable's variance rate, if it may have features too fine for the steps to see."""


class Stepper(Protocol):
    """A frozen dataclass that is traced as part of a program."""

    @property
    def start(self) -> tuple[float, ...]: ...

    @property
    def pieces(self) -> Table:
        """The times, from 0, that start the pieces within which the coefficients are smooth."""

    @property
    def factors(self) -> int:
        """How many normals a step takes."""

    @property
    def bump_discontinuous(self) -> bool:
        """Whether a path can jump when an input moves a little."""

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped: ...

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]: ...

    @property
    def scale(self) -> Scale:
        """On which an underlying is nearest to a Brownian bridge between steps."""


@dataclass(frozen=True)
class LogForward:
    """One underlying's log forward, which is linear in time within each piece."""

    lines: Table
    """[piece]: the intercept and the slope."""

    @classmethod
    def through(cls, starts: Reals, forwards: Reals, carry: Reals) -> "LogForward":
        return cls(np.column_stack([np.log(forwards) - carry * starts, carry]))

    def at(self, time: Value, piece: Value) -> Value:
        return self.lines[piece, 0] + self.lines[piece, 1] * time
