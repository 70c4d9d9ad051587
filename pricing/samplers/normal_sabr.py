"""SABR with β = 0, by the exact step of Choi, Liu and Seo (2019).

The forward, a second copy of it and α are a Brownian motion in hyperbolic space. With S = ν²Δt, a step has
Z = log(α₊/α) ~ N(−S/2, S) and goes the distance d = √(R² + Z²), where R is √S times the length of a plane normal.

The forward's variance grows as exp(ν²T), so a long option's value lies √(ν²T)/2 deviations out in Z and R.
Both are then drawn wider than they should be, with bounded weights that put that right.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, expm1, sqrt
from pricing.kernels.graph import Value, array, select
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals
from pricing.samplers.bridge import Bridge
from pricing.samplers.parts import State, Visit
from pricing.samplers.path import Path, record, slots, states_in

_WIDENED_FROM, _WIDEST = 1.0, 50.0
"""Values of ν²T. Below the first the tails need no help, and a wider draw than the second's could overflow."""
_SPREAD, _WIDENING, _SHARE, _DISCOUNT = range(4)
_Walk = tuple[Buffer, Buffer, Value, Value, Value]


class _Hop(NamedTuple):
    """A step, in units of α/ν."""

    rise: Value
    """Z."""
    distance: Value
    excess: Value
    """d + Z, worked out without cancellation."""
    sideways: Value
    """The part of the forward's move that α does not explain, before its factor √(1 − ρ²)."""

    @classmethod
    def of(cls, spread: Value, vertical: Value, along: Value, across: Value) -> "_Hop":
        rise, square = sqrt(spread) * vertical - 0.5 * spread, along * along + across * across + 1e-200
        distance = sqrt(spread * square + rise * rise)
        far = distance + abs(rise)
        near = spread * square / far
        excess = select(rise < 0, near, far)
        # e^Z (2 cosh d − 2 cosh Z), as a product.
        return cls(rise, distance, excess, along * exp(0.5 * excess) * sqrt(expm1(-near) * expm1(-far) / square))

    def score(self, spread: Value) -> tuple[Value, Value]:
        """The first two derivatives of the step's log density, which is log(d / sinh d) − d²/2S, in its start."""
        d, tail = self.distance, -expm1(-2 * self.distance)
        series = 1 / 3 - d * d * (1 / 45 - d * d * (2 / 945))
        langevin = select(d < 0.02, series, (2 / tail - 1 - 1 / d) / d)  # (coth d − 1/d) / d
        pull, scale = d * (langevin + 1 / spread), 2 * exp(-self.excess) / tail
        slope = self.sideways * scale
        bend = d * d * langevin * (1 / spread + 2 * langevin) + 3 * langevin - 1
        return pull * slope, bend * slope * slope - pull * scale


@dataclass(frozen=True)
class NormalSabrSampler:
    scalable: ClassVar[bool] = False
    conditional: ClassVar[bool] = False
    most_parts: ClassVar[int] = 2

    forward: float
    alpha: float
    nu: float
    rho: float
    has_density: bool
    bridge: Bridge
    steps: Table
    """[step]: S, the factor that widens R, the root of its share of the maturity, and the discount factor."""
    maturity: float
    widening: tuple[float, float] | None
    """The mean and the deviation with which α's Brownian motion ends, in place of 0 and 1."""

    @classmethod
    def over(
        cls, times: Reals, discounts: Reals, forward: float, alpha: float, nu: float, rho: float
    ) -> "NormalSabrSampler":
        shares, total = np.diff(times) / times[-1], nu * nu * float(times[-1])
        heavy = min(max(total - _WIDENED_FROM, 0.0), _WIDEST)
        steps = np.column_stack([total * shares, np.sqrt(1 + heavy * shares / 8), np.sqrt(shares), discounts[1:]])
        widening = (math.sqrt(heavy) / 2, math.sqrt(1 + heavy / 4)) if heavy else None
        return cls(forward, alpha, nu, rho, abs(rho) < 1, Bridge.over(times, 3), steps, float(times[-1]), widening)

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions)

    @property
    def capacity(self) -> int:
        return max(self.bridge.capacity, slots(self.bridge.steps + 1, 1))

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        path, weight = self._draw(draws)
        if not self.widening:
            return evaluate(path)
        # The weights have mean 1, so they need multiply only what a path pays beyond one that stands still.
        still, path = replace(self._standing_still(), share=1 - weight), replace(path, share=weight)
        usual = [select(abs(value) < math.inf, value, 0.0) for value in evaluate(still)]
        return [base + (value - base) * weight for base, value in zip(usual, evaluate(path), strict=True)]

    def parts(self, draws: Draws, visit: Visit[State], state: State) -> State:
        path, weight = self._draw(draws)
        state = visit(state, path, weight)
        return visit(state, self._standing_still(), 1 - weight) if self.widening else state

    def _draw(self, draws: Draws) -> tuple[Path, Value]:
        """A path and its weight."""
        motions = self.bridge.draw(draws)
        end = motions.read(3 * self.bridge.steps + 1) / sqrt(self.maturity)
        mean, deviation = self.widening or (0, 1)
        moved_end, unexplained = mean + deviation * end, sqrt((1 - self.rho) * (1 + self.rho))

        def hop(step: Value) -> tuple[_Hop, Value]:
            along, vertical, across = self.bridge.normals(motions, step)
            vertical = vertical + (moved_end - end) * self.steps[step, _SHARE]
            wider = self.steps[step, _WIDENING] if self.widening else 1
            weight = wider * wider * exp(0.5 * (1 - wider * wider) * (along * along + across * across))
            return _Hop.of(self.steps[step, _SPREAD], vertical, wider * along, wider * across), weight

        def advance(step: Value, state: _Walk) -> _Walk:
            rows, alphas, forward, unit, weight = state
            move, factor = hop(step)
            forward = forward + unit * (self.rho * expm1(move.rise) + unexplained * move.sideways)
            rows = record(rows, step + 1, [forward], self.steps[step, _DISCOUNT])
            unit = unit * exp(move.rise)
            return rows, alphas.write(step + 1, unit * self.nu), forward, unit, weight * factor

        start = (self._today(), Buffer.empty(), self.forward, self.alpha / self.nu, 1.0)
        rows, alphas, _, _, weight = repeat(self.bridge.steps, advance, start)
        path = Path(rows, 1, self.bridge.steps, state=states_in(alphas, 1))
        if self.has_density:
            first, second = hop(0)[0].score(self.steps[0, _SPREAD])
            scale = self.forward * self.nu / (self.alpha * unexplained)  # Scores are in the log of the forward.
            path = replace(path, scores=array([scale * first]), curvature=array([[scale * (scale * second + first)]]))
        if not self.widening:
            return path, 1.0
        return path, weight * deviation * exp(0.5 * (end * end - moved_end * moved_end))

    def _today(self) -> Buffer:
        return record(Buffer.empty(), 0, [self.forward], 1.0)

    def _standing_still(self) -> Path:
        def stay(step: Value, rows: Buffer) -> Buffer:
            return record(rows, step + 1, [self.forward], self.steps[step, _DISCOUNT])

        rows = repeat(self.bridge.steps, stay, self._today())
        path = Path(rows, 1, self.bridge.steps, state=lambda _: [self.alpha])
        return replace(path, scores=array([0.0]), curvature=array([[0.0]]))
