"""The step for a custom model: Milstein's noise, a drift that is right to second order, and no crossing of edges.

A variable with an edge takes a move of the same mean and variance that stays inside. The others take the same
skewed noise as far as they are correlated with it, which is what keeps a spot's leverage on a variance near zero.
The rest of their noise is scaled as it is once that variable has made half its move.
Far from the edge, or as the steps shrink, the move becomes the Gaussian one.
"""

import math
from dataclasses import dataclass

from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.functions import maximum, minimum, sqrt
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.memory import Table
from pricing.models.base import Dynamics
from pricing.models.steps.base import Stepped, TimeStep
from pricing.models.steps.edges import Edge
from pricing.models.steps.shocks import NonNegative
from pricing.transitions.scales import PlainScale, Scale

_TINY = 1e-290
"""Keeps a variable with no noise from dividing by 0."""


@dataclass(frozen=True)
class CustomStep:
    """The state variables are the underlyings."""

    dynamics: Dynamics
    factors: int
    edges: tuple[Edge, ...]

    @property
    def start(self) -> tuple[float, ...]:
        return self.dynamics.start

    @property
    def pieces(self) -> Table:
        return self.dynamics.pieces

    @property
    def bump_discontinuous(self) -> bool:
        return bool(self.edges)

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        dt, time = span.length, span.moment
        middle = self._inside(state + self.dynamics.coefficients(time, state, 0).drift * (0.5 * dt))
        drift, diffusion, rate = self.dynamics.coefficients(time, middle, 0)
        mean, variance_rates = self._inside(state + drift * dt), tuple(row @ row for row in diffusion)
        moved = self._inside(mean + self._shocks(span, middle, mean, diffusion, normals))
        # The drift and the rate respond to the shock for half the step, on average.
        shocked, calm = (self.dynamics.coefficients(time, end, 0) for end in (moved, mean))
        end = self._inside(moved + (shocked.drift - calm.drift) * (0.5 * dt))
        for edge in self.edges:
            crosses = (edge.room(moved) <= 1e-12 * edge.scale) & edge.leaks(self.dynamics, time, moved)
            end[edge.variable] = select(crosses, math.nan, end[edge.variable])
        interest = (rate + 0.5 * (shocked.rate - calm.rate)) * dt
        return Stepped(end, interest, tuple(variance_rates[i] * dt for i in bridged), variance_rates)

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return list(state)

    @property
    def scale(self) -> Scale:
        return PlainScale()

    def _inside(self, state: Array) -> Array:
        state = state.copy()
        for edge in self.edges:
            state[edge.variable] = (maximum if edge.inwards > 0 else minimum)(state[edge.variable], edge.level)
        return state

    def _shocks(self, span: TimeStep, middle: Array, mean: Array, diffusion: Array, normals: Array) -> Array:
        skewed, halfway, own = normals, middle.copy(), {}
        for variable in sorted({edge.variable for edge in self.edges}):
            row = diffusion[variable] * span.root
            (room, inwards), variance, gaussian = self._nearest(variable, mean), row @ row + _TINY, row @ normals
            own[variable] = inwards * NonNegative(room, variance).excess(inwards * gaussian / sqrt(variance))
            skewed = skewed + row * ((own[variable] - gaussian) / variance)
            halfway[variable] = halfway[variable] + 0.5 * own[variable]
        halfway = array([argument(value) for value in self._inside(halfway)])
        later, shocks = self.dynamics.coefficients(span.moment, halfway, 0).diffusion, diffusion @ skewed
        if own:
            shocks = shocks + (later - diffusion) @ _apart_from([diffusion[variable] for variable in own], normals)
        return array(
            [
                own[i] if i in own else _bent(shock * span.root, later[i] @ later[i] * span.length, halfway[i])
                for i, shock in enumerate(shocks)
            ]
        )

    def _nearest(self, variable: int, state: Array) -> tuple[Value, Value]:
        """The room that a variable has to its nearer edge, and which way is inwards from there."""
        first, *others = (edge for edge in self.edges if edge.variable == variable)
        room, inwards = first.room(state), first.inwards
        for edge in others:
            nearer = edge.room(state) < room
            room, inwards = select(nearer, edge.room(state), room), select(nearer, 1.0 * edge.inwards, inwards)
        return room, inwards


def _bent(shock: Value, variance: Value, variable: Value) -> Value:
    """With Milstein's term for the variable's own effect on its noise, held back where that is large."""
    slope = 0.5 * derivative(variance, variable) / (variance + _TINY)
    return shock + 0.5 * (shock * shock - variance) * slope / sqrt(1 + slope * (slope * variance))


def _apart_from(rows: list[Array], normals: Array) -> Array:
    """The part of the noise that is independent of these loadings on it, by Gram and Schmidt's method."""
    while rows:
        row, *others = rows
        dual = row * (1 / (row @ row + _TINY))
        normals, *rows = (vector - dual * (row @ vector) for vector in (normals, *others))
    return normals
