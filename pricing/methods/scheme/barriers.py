"""A step that no path survives if it touches a barrier.

The step's density is multiplied by m = Π (1 − exp(−2 dist(x) dist(X₊)/s)). That need only vanish on the
barriers and tend to 1 with s, since what it misses is corrected like all else.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import prod
from operator import and_
from typing import NamedTuple

import numpy as np

from pricing.kernels.derivatives import argument, derivative, gradient
from pricing.kernels.functions import exp, log, maximum, sqrt
from pricing.kernels.graph import Array, Value, array, select
from pricing.methods.scheme.matrices import contract, symmetric
from pricing.methods.scheme.step import Corrected, Missed, Move, Operator
from pricing.models.base import Dynamics
from pricing.samplers.payouts import Payouts


class _Image(NamedTuple):
    """The density reflected in a barrier is the density times `size`, with `shift` taken off v."""

    size: Value
    shift: Array


class Survival(NamedTuple):
    move: Move
    live: Value
    """Whether both ends are short of every barrier."""
    images: list[_Image]

    def restrict(
        self, b: Operator, corrected: Corrected, missed: Missed | None, importance: Value, share: Value
    ) -> Operator:
        """N for a value function that is 0 on the barriers. `missed` is not levelled.

        The whole weight is the free one less the images'. Derivatives are then taken back off it as far as
        m² allows, since only what vanishes on a barrier can be integrated by parts there.
        """
        move, reflected = self.move, 0
        for count in range(1, len(self.images) + 1):
            for images in combinations(self.images, count):
                weight = b.a0 + sum(move.weights(b, move.v - sum(image.shift for image in images)))
                reflected += (-1) ** count * prod(image.size for image in images) * weight
        if missed:
            reflected += importance * _residual(reflected, move, missed)
        whole, free = corrected.absorb(1).a0, corrected.absorb(share)
        cutoff = prod(1 - image.size for image in self.images) ** 2
        slope = gradient(cutoff, move.w)
        edge = slope @ (free.a1 + corrected.d_c2 * (1 - share) ** 2) - 0.5 * _bend(slope, free.a2, move)
        n0 = cutoff * free.a0 + (1 - cutoff) * whole + reflected + edge
        size = len(move.w)
        packed = Operator(n0, free.a1 * cutoff, free.a2 * cutoff).packed()
        return Operator.unpacked([select(self.live, value, 0.0) for value in packed], size)


def _residual(f: Value, move: Move, missed: Missed) -> Value:
    """θ[f]: by how much f times the density fails the true model's forward equation, over the density."""
    v, slope = move.v, gradient(f, move.w)
    d_m = missed.m @ v - missed.div_m
    dd_m = v @ (d_m - missed.div_m) - move.trace(missed.m) + missed.div_div_m
    unit = missed.b @ v - missed.div_b + 0.5 * dd_m - missed.rate
    bend = _bend(slope, missed.m + move.motions.correlation(), move)
    return f * unit - slope @ (missed.b + d_m + move.w * (1 / move.s)) + 0.5 * bend - derivative(f, move.s)


def _bend(slope: Array, matrix: Array, move: Move) -> Value:
    """The matrix : the second derivatives of the function that has this slope."""
    return contract(symmetric(gradient(slope, move.w)), matrix)


@dataclass(frozen=True)
class Watch:
    """Barriers on one underlying, which is a state variable or the exponential of one."""

    underlying: int
    logarithmic: bool
    barriers: tuple[tuple[float, float], ...]
    """Each one's level, and 1 if it is above or −1 if below."""
    escrowed: Payouts | None = None
    """If part of the spot is in escrow. The barriers are then that much lower for the rest."""

    def over(self, dynamics: Dynamics, move: Move, time: Value, pieces: tuple[Value, Value], date: Value) -> Survival:
        """For a move from a time towards a date, which starts in the first of the pieces and ends in the second."""
        images, ends = [], []
        for level, side in self.barriers:
            first, last = (self._level(level, date, moment) for moment in (time, time + move.s))
            before, slope = self._distance(dynamics, first, side, time, move.frozen.state, pieces[0])
            after, _ = self._distance(dynamics, last, side, time + move.s, move.arrival, pieces[1])
            normal = slope @ move.frozen.loadings
            pull = 2 * after * (1 / move.s)
            images.append(_Image(exp(-pull * before), normal * (-side * pull / sqrt(normal @ normal))))
            ends += [before > 0, after > 0]
        return Survival(move, reduce(and_, ends), images)

    def _level(self, level: Value, date: Value, time: Value) -> Value:
        if not self.escrowed:
            return level
        return maximum(level - self.escrowed.escrow(date, self.underlying, time), 1e-12 * level)

    def _distance(
        self, dynamics: Dynamics, level: Value, side: Value, time: Value, state: Array, piece: Value
    ) -> tuple[Value, Array]:
        """In deviations of the motion, positive on the live side; and the direction of the state that is watched."""
        x = array([argument(value) for value in state])
        spot = dynamics.underlyings(time, x, piece)[self.underlying]
        gap = log(spot) - log(level) if self.logarithmic else spot - level
        slope = gradient(gap, x)

        def volatility(at: Array) -> Value:
            row = slope @ dynamics.coefficients(time, at, piece).diffusion
            return sqrt(np.sum(row * row))

        return -2 * side * gap / (volatility(x) + volatility(x - slope * gap)), slope
