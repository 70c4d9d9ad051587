"""The step for a process that offers none of its own: Euler's, in the process's own variables."""

from dataclasses import dataclass
from typing import ClassVar

from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Buffer, Table
from pricing.models.base import Dynamics, Process
from pricing.models.steps.base import Span, Stepped
from pricing.samplers.path import Path

_LOWEST = -230.0
"""In the log of an underlying. A volatility that grows without bound as the spot falls absorbs it at zero, which
the log cannot reach. 10⁻¹⁰⁰ of the start stands for that, and the chance of coming back from it is as small."""


@dataclass(frozen=True)
class GeneralStep:
    """In log(S / forward) it keeps the forward exactly, and is exact for a lognormal asset."""

    jumps: ClassVar[bool] = False

    dynamics: Dynamics
    factors: int
    lognormal: bool
    logarithmic: tuple[bool, ...]
    """Which of the leading state variables are logs of underlyings."""

    @classmethod
    def of(cls, process: Process, maturity: float) -> "GeneralStep":
        dynamics, logarithmic = process.dynamics(maturity), process.logarithmic
        factors = int(dynamics.coefficients(0.0, array(dynamics.start), 0).diffusion.shape[1])
        return cls(dynamics, factors, all(logarithmic or ()), logarithmic or ())

    @property
    def start(self) -> tuple[float, ...]:
        return self.dynamics.start

    @property
    def pieces(self) -> Table:
        return self.dynamics.pieces

    def advance(self, span: Span, state: Array, normals: Array, watched: int | None) -> Stepped:
        state = array([argument(value) for value in state])
        drift, diffusion, rate = self.dynamics.coefficients(span.moment, state, span.piece)
        moved = state + drift * span.length + diffusion @ (normals * span.root)
        for i, is_log in enumerate(self.logarithmic):
            moved[i] = maximum(moved[i], self.start[i] + _LOWEST) if is_log else moved[i]
        variance = 0.0
        if watched is not None:
            spot = self.underlyings(span.moment, state, span.piece)[watched]
            loading = array([derivative(spot, variable) for variable in state]) @ diffusion
            variance = loading @ loading * span.length
            # A log that falls by half its variance has been stopped at the lowest level, so stop the variance too.
            variance = minimum(variance / (spot * spot), -2 * _LOWEST) if self.lognormal else variance
        return Stepped(moved, rate * span.length, variance, tuple(row @ row for row in diffusion))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return self.dynamics.underlyings(time, state, piece)

    def path(self, rows: Buffer, underlyings: int, last: Value) -> Path:
        return Path(rows, underlyings, last, lognormal=self.lognormal)
