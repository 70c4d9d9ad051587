"""The step for a process that offers none of its own: Euler's, in the process's own variables."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pricing.kernels.derivatives import argument, gradient
from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.models.base import Dynamics, Process, brownian_motions
from pricing.models.steps.base import Stepped, TimeStep
from pricing.transitions.scales import LogScale, PlainScale, Scale

_ROUNDING = 1e-12
"""A singular correlation's zero eigenvalues come out within this of 0."""
_LOWEST = -230.0
"""In the log of an underlying. A volatility that grows without bound as the spot falls absorbs it at zero, which
the log cannot reach. 10⁻¹⁰⁰ of the start stands for that, and the chance of coming back from it is as small."""


@dataclass(frozen=True)
class GeneralStep:
    """In log(S / forward) it keeps the forward exactly, and is exact for a lognormal asset."""

    bump_discontinuous: ClassVar[bool] = False

    dynamics: Dynamics
    factors: int
    lognormal: bool
    logarithmic: tuple[bool, ...]
    """Which of the leading state variables are logs of underlyings."""
    components: Table | None
    """[variable, factor]: the correlation's principal components, where the dynamics leave it out."""

    @classmethod
    def of(cls, process: Process, maturity: float) -> "GeneralStep":
        dynamics, correlation = process.separated(maturity) or (process.dynamics(maturity), np.eye(1))
        factors, components = brownian_motions(dynamics), None
        if len(correlation) > 1:
            variances, vectors = np.linalg.eigh(correlation)
            kept = variances > _ROUNDING
            factors, components = int(kept.sum()), (vectors[:, kept] * np.sqrt(variances[kept]))[:, ::-1]
        logarithmic = process.logarithmic or ()
        return cls(dynamics, factors, all(logarithmic), logarithmic, components)

    @property
    def start(self) -> tuple[float, ...]:
        return self.dynamics.start

    @property
    def pieces(self) -> Table:
        return self.dynamics.pieces

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        state = array([argument(value) for value in state])
        drift, diffusion, rate = self.dynamics.coefficients(span.moment, state, span.piece)
        moved = state + drift * span.length + diffusion @ (self._correlated(normals) * span.root)
        for i, is_log in enumerate(self.logarithmic):
            moved[i] = maximum(moved[i], self.start[i] + _LOWEST) if is_log else moved[i]
        spots = self.underlyings(span.moment, state, span.piece)

        def variance(spot: Value) -> Value:
            loading = gradient(spot, state) @ diffusion
            plain = loading @ loading * span.length
            # A log that falls by half its variance has been stopped at the lowest level, so stop the variance too.
            return minimum(plain / (spot * spot), -2 * _LOWEST) if self.lognormal else plain

        variances = tuple(variance(spots[i]) for i in bridged)
        return Stepped(moved, rate * span.length, variances, tuple(row @ row for row in diffusion))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return self.dynamics.underlyings(time, state, piece)

    @property
    def scale(self) -> Scale:
        return LogScale() if self.lognormal else PlainScale()

    def _correlated(self, normals: Array) -> Array:
        """The rows are a loop, or 50 assets would take a minute to compile."""
        if (components := self.components) is None:
            return normals

        def add_row(i: Value, mixed: Buffer) -> Buffer:
            return mixed.write(i, sum(components[i, j] * normal for j, normal in enumerate(normals)))

        mixed = repeat(len(self.start), add_row, Buffer.empty())
        return array([mixed.read(i) for i in range(len(self.start))])
