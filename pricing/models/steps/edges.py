"""The edges of a custom model's domain, such as 0 for a variance under a root.

An edge is a level of one state variable beyond which a coefficient is not a number, and which the model itself
never crosses: there the variable has no noise, and no drift outwards. Only a time step could take it across.
A model that does leave its domain has no edge, and its paths fail as they should.
"""

import math
from dataclasses import dataclass

import numpy as np

from pricing.kernels.graph import Array, Value, array
from pricing.models.base import Dynamics

_NEARLY_ZERO = 1e-100
"""An edge at 0 is kept this far inside, where a logarithm or a negative power is still finite."""
_REACH = 16.0
"""How far to look, in units of the variable's size or of its deviation to maturity."""
_STILL = 1e-6
"""A drift or a variance counts as none below this, a year, in those units."""


@dataclass(frozen=True)
class Edge:
    variable: int
    level: float
    inwards: int
    """1 for a lower edge, −1 for an upper."""
    scale: float

    def __str__(self) -> str:
        return f"{'≥' if self.inwards > 0 else '≤'} {self.level if abs(self.level) > _NEARLY_ZERO else 0:.6g}"

    def room(self, state: Array) -> Value:
        return self.inwards * (state[self.variable] - self.level)

    def leaks(self, dynamics: Dynamics, time: Value, state: Array) -> Value:
        """Whether the model itself would cross it, with the other variables as they are in this state."""
        drift, diffusion, _ = dynamics.coefficients(time, _with(state, self.variable, self.level), 0)
        row = diffusion[self.variable]
        return (self.inwards * drift[self.variable] < -_STILL * self.scale) | (row @ row > _STILL * self.scale**2)


def find_edges(dynamics: Dynamics, maturity: float) -> tuple[Edge, ...]:
    """Move each variable from its start in turn, each way, and bisect for where a coefficient stops being a number."""
    start = array(dynamics.start)
    drift, diffusion, _ = dynamics.coefficients(0.0, start, 0)
    moves = np.abs(drift.astype(float)) * maturity + np.linalg.norm(diffusion.astype(float), axis=1) * maturity**0.5
    found = []
    for variable, origin in enumerate(dynamics.start):
        scale = float(max(abs(origin), moves[variable])) or 1.0
        for inwards in (1, -1):
            outside = origin - inwards * scale * _REACH
            if not _defined(dynamics, variable, outside):
                edge = Edge(variable, _last_defined(dynamics, variable, origin, outside), inwards, scale)
                found += [] if edge.leaks(dynamics, 0.0, start) else [edge]
    return tuple(found)


def _with(state: Array, variable: int, level: Value) -> Array:
    return array([level if i == variable else value for i, value in enumerate(state)])


def _defined(dynamics: Dynamics, variable: int, level: float) -> bool:
    drift, diffusion, rate = dynamics.coefficients(0.0, _with(array(dynamics.start), variable, level), 0)
    return not any(map(math.isnan, [*drift, *diffusion.flat, rate]))


def _last_defined(dynamics: Dynamics, variable: int, inside: float, outside: float) -> float:
    zero = math.copysign(_NEARLY_ZERO, inside - outside)
    if inside * outside <= 0 and _defined(dynamics, variable, zero) and not _defined(dynamics, variable, -zero):
        return zero
    for _ in range(64):
        middle = 0.5 * (inside + outside)
        inside, outside = (middle, outside) if _defined(dynamics, variable, middle) else (inside, middle)
    return inside
