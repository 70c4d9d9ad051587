"""SABR with β = 0, by the exact step of Choi, Liu and Seo (2019).

The forward, a second copy of it and α are a Brownian motion in hyperbolic space. With S = ν²Δt, a step has
Z = log(α₊/α) ~ N(−S/2, S) and goes the distance d = √(R² + Z²), where R is √S times the length of a plane normal.

The forward's variance grows as exp(ν²T), so a long option's value lies √(ν²T)/2 deviations out in Z and R.
Both are then drawn wider than they should be, with bounded weights that put that right.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pricing.kernels.functions import exp, expm1, sqrt
from pricing.kernels.graph import Value, array, select
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.transitions.bridge import Bridge
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import Carried, Step, Transition, Visit, Walker

_WIDENED_FROM, _WIDEST = 1.0, 50.0
"""Values of ν²T. Below the first the tails need no help, and a wider draw than the second's could overflow."""
_SPREAD, _WIDENING, _SHARE = range(3)
_STILL = "still"
"""The variant of a path that does not move."""


class _State(NamedTuple):
    forward: Value
    unit: Value
    """α/ν."""
    weight: Value = 1.0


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
class NormalSabrTransition(Transition):
    forward: float
    alpha: float
    nu: float
    rho: float
    own_noise: bool
    steps: Table
    """[step]: S, the factor that widens R, and the root of its share of the maturity."""
    discounts: Table
    maturity: float
    widening: tuple[float, float] | None
    """The mean and the deviation with which α's Brownian motion ends, in place of 0 and 1."""

    @classmethod
    def over(
        cls, times: Reals, discounts: Reals, forward: float, alpha: float, nu: float, rho: float
    ) -> "NormalSabrTransition":
        shares, total = np.diff(times) / times[-1], nu * nu * float(times[-1])
        heavy = min(max(total - _WIDENED_FROM, 0.0), _WIDEST)
        steps = np.column_stack([total * shares, np.sqrt(1 + heavy * shares / 8), np.sqrt(shares)])
        widening = (math.sqrt(heavy) / 2, math.sqrt(1 + heavy / 4)) if heavy else None
        bridge = Bridge.over(times, 3)
        return cls(bridge, forward, alpha, nu, rho, abs(rho) < 1, steps, discounts, float(times[-1]), widening)

    @property
    def has_density(self) -> bool:
        return self.own_noise

    @property
    def most_paths(self) -> int:
        return 2

    def today(self) -> Step:
        return self.resume(0, [self.forward], [self.alpha])

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        return Step(_State(spots[0], factors[0] / self.nu), spots, self.discounts[date], factors)

    def for_one_leg(self, *, rough: bool = False) -> Self:
        return replace(self, widening=None)

    def branch(self, state: _State, noise: Noise, walk: Walker, visit: Visit[Carried], carried: Carried) -> Carried:
        """The weights have mean 1, so they need multiply only what a path pays beyond one that stands still."""
        if not self.widening:
            return super().branch(state, noise, walk, visit, carried)
        end = noise.increments(0, self.legs)[1] / sqrt(self.maturity)
        mean, deviation = self.widening
        moved_end = mean + deviation * end
        walked, last = walk(state, noise._replace(variant=moved_end - end))
        weight = last.weight * deviation * exp(0.5 * (end * end - moved_end * moved_end))
        return visit(visit(carried, walked, weight), walk(state, noise._replace(variant=_STILL))[0], 1 - weight)

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        if noise.variant is not _STILL:
            move, factor = self._hop(leg, noise)
            forward = state.forward + state.unit * (self.rho * expm1(move.rise) + self._unexplained * move.sideways)
            state = _State(forward, state.unit * exp(move.rise), state.weight * factor)
        return Step(state, [state.forward], self.discounts[leg + 1], [state.unit * self.nu])

    def complete(self, path: Path, state: _State, noise: Noise) -> Path:
        if noise.variant is _STILL:
            return replace(path, scores=array([0.0]), curvature=array([[0.0]]), dispensable=True)
        if not self.own_noise:
            return path
        first, second = self._hop(0, noise)[0].score(self.steps[0, _SPREAD])
        scale = self.forward * self.nu / (self.alpha * self._unexplained)  # Scores are in the log of the forward.
        return replace(path, scores=array([scale * first]), curvature=array([[scale * (scale * second + first)]]))

    @property
    def _unexplained(self) -> Value:
        return sqrt((1 - self.rho) * (1 + self.rho))

    def _hop(self, step: Value, noise: Noise) -> tuple[_Hop, Value]:
        """A step and its weight. With widening, the noise's variant is how far the end of α's motion is moved."""
        along, vertical, across = noise.normals(step)
        if not self.widening:
            return _Hop.of(self.steps[step, _SPREAD], vertical, along, across), 1
        vertical, wider = vertical + noise.variant * self.steps[step, _SHARE], self.steps[step, _WIDENING]
        weight = wider * wider * exp(0.5 * (1 - wider * wider) * (along * along + across * across))
        return _Hop.of(self.steps[step, _SPREAD], vertical, wider * along, wider * across), weight
