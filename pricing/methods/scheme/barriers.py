"""A step that no path survives if it touches a barrier.

The step's density is multiplied by m = Π (1 − exp(−2 dist(x) dist(X₊)/s)). That need only vanish on the
barriers and tend to 1 with s, since what it misses is corrected like all else.
"""

from dataclasses import dataclass
from functools import reduce
from math import prod
from operator import and_
from typing import NamedTuple, Self

import numpy as np

from pricing.kernels.derivatives import argument, derivative, gradient
from pricing.kernels.functions import exp, log, maximum, minimum, sqrt
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.memory import Table, locate
from pricing.methods.base import Valuation
from pricing.methods.scheme.matrices import contract, symmetric
from pricing.methods.scheme.step import Corrected, Missed, Move, Operator
from pricing.models.base import Dynamics
from pricing.transitions.path import Corridor
from pricing.transitions.payouts import Payouts

_MOST_CORRIDORS = 8
"""A step's code grows as their cube, and by then takes seconds to compile."""
_GAPS_PER_CROSSING = 4.0
"""Poisson times in the time that a motion takes to cross a corridor. With fewer, a step can meet both barriers, which
m knows nothing of, and the corrections are large."""


class _Image(NamedTuple):
    """The density reflected in a barrier is the density times `size`, with `shift` taken off v."""

    size: Value
    shift: Array


class Survival(NamedTuple):
    move: Move
    live: Value
    """Whether both ends are short of every barrier."""
    images: list[_Image]
    room: Value
    """From the start to the nearest barrier, in deviations of the motion."""

    def restrict(
        self, b: Operator, corrected: Corrected, missed: Missed | None, importance: Value, share: Value
    ) -> Operator:
        """N for a value function that is 0 on the barriers. `missed` is not levelled.

        The whole weight is the free one less the images'. Derivatives are then taken back off it as far as
        m² allows, since only what vanishes on a barrier can be integrated by parts there.
        """
        move, reflected = self.move, self._reflected(b)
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

    def lost(self, b: Operator) -> Value:
        """The weight that the barriers take from the frozen model over this step."""
        return select(self.live, -self._reflected(b), b.a0 + sum(self.move.weights(b, self.move.v)))

    def _reflected(self, b: Operator) -> Value:
        """The sum, over every set of images, of its signed size times the weight at v less its shifts.

        The weight is quadratic in v, so it is enough to carry the sets' sizes and two moments of their shifts.
        """
        v, sizes, shifts, bends = self.move.v, 0, self.move.v * 0, 0
        for size, shift in self.images:
            added = shift * (1 + sizes)
            bends = bends - size * (bends + shift @ (b.a2 @ (2 * shifts + added)))
            shifts, sizes = shifts - (shifts + added) * size, sizes - size * (1 + sizes)
        return sizes * (b.a0 + sum(self.move.weights(b, v))) - (b.a1 + b.a2 @ v) @ shifts + 0.5 * bends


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
class Curve:
    """The process's discount curve."""

    starts: Table
    pieces: Table
    """[piece]: the rate, and its integral up to the start."""

    def rate(self, time: Value) -> Value:
        return self.pieces[locate(self.starts, time), 0]

    def discount(self, time: Value) -> Value:
        piece = locate(self.starts, time)
        return exp(-self.pieces[piece, 1] - self.pieces[piece, 0] * (time - self.starts[piece]))


@dataclass(frozen=True)
class BarrierKernel:
    """A product's one monitor. Each underlying is a state variable, or the exponential of one."""

    corridors: tuple[Corridor, ...]
    logarithmic: tuple[bool, ...]
    """Whether each underlying's state variable is its log."""
    monitored: Table
    """[date]: 1 if the leg that ends there is monitored."""
    escrowed: Payouts | None
    """If part of a spot is in escrow. The barriers are then that much lower for the rest."""
    curve: Curve | None
    """If something is paid at the touch."""

    @classmethod
    def of(cls, valuation: Valuation) -> Self | None:
        grid, continuous_monitors = valuation.grid, valuation.product.continuous_monitors
        if not continuous_monitors:
            return None
        (corridors, start, end, _), rate = continuous_monitors[0], grid.process.rate
        assert grid.process.logarithmic
        timed = any(monitor.timed for monitor in continuous_monitors)
        return cls(
            corridors,
            grid.process.logarithmic,
            ((grid.dates > start) & (grid.dates <= end)).astype(float),
            grid.payouts if any(map(grid.escrows, valuation.product.bridged)) else None,
            Curve(rate.starts, np.column_stack([rate.rates, rate(rate.starts)])) if timed else None,
        )

    def over(self, dynamics: Dynamics, move: Move, time: Value, pieces: tuple[Value, Value], date: Value) -> Survival:
        """For a move from a time towards a date, which starts in the first of the pieces and ends in the second."""
        images, starts, ends, monitored = [], [], [], self.monitored[date] > 0
        for corridor in self.corridors:
            asset = corridor.underlying
            for level, side in corridor.barriers:
                first, last = (self._level(asset, level, date, moment) for moment in (time, time + move.s))
                below, slope = self._distance(dynamics, asset, first, (time, move.frozen.state, pieces[0]))
                still_below, _ = self._distance(dynamics, asset, last, (time + move.s, move.arrival, pieces[1]))
                before, after, normal = side * below, side * still_below, slope @ move.frozen.loadings
                pull = 2 * after * (1 / move.s)
                size = select(monitored, exp(-pull * before), 0.0)
                images.append(_Image(size, normal * (-side * pull / sqrt(normal @ normal))))
                starts.append(before)
                ends += [before > 0, after > 0]
        return Survival(move, reduce(and_, ends) | ~monitored, images, minimum(*starts))

    def _level(self, asset: int, level: Value, date: Value, time: Value) -> Value:
        if not self.escrowed:
            return level
        return maximum(level - self.escrowed.escrow(date, asset, time), 1e-12 * level)

    def _distance(
        self, dynamics: Dynamics, asset: int, level: Value, node: tuple[Value, Array, Value]
    ) -> tuple[Value, Array]:
        """How far below the level it is at a time, state and piece, in deviations of its motion; and the direction
        of the state that is monitored."""
        time, state, piece = node
        x = array([argument(value) for value in state])
        spot = dynamics.underlyings(time, x, piece)[asset]
        gap = log(spot) - log(level) if self.logarithmic[asset] else spot - level
        slope = gradient(gap, x)

        def volatility(at: Array) -> Value:
            row = slope @ dynamics.coefficients(time, at, piece).diffusion
            return sqrt(np.sum(row * row))

        return -2 * gap / (volatility(x) + volatility(x - slope * gap)), slope


def obstacle(valuation: Valuation) -> str | None:
    """Why the scheme cannot keep the product's monitors, if it cannot."""
    process, continuous_monitors = valuation.grid.process, valuation.product.continuous_monitors
    if not continuous_monitors:
        return None
    if not all(corridor.barriers for monitor in continuous_monitors for corridor in monitor.corridors):
        return "the Poisson scheme can watch a barrier between dates, but not an extreme"
    if len({monitor._replace(timed=False) for monitor in continuous_monitors}) > 1:
        return "the Poisson scheme watches one set of continuous barriers on a path, and these products have several"
    if len(continuous_monitors[0].corridors) > _MOST_CORRIDORS:
        return f"the Poisson scheme watches at most {_MOST_CORRIDORS} assets continuously"
    if process.logarithmic is None:
        return "the Poisson scheme watches a barrier only when every asset has a volatility"
    if process.random_rate and any(monitor.timed for monitor in continuous_monitors):
        return "the Poisson scheme pays at a touch only if the rate is a number or a curve"
    return None


def least_intensity(valuation: Valuation) -> float:
    """For the narrowest corridor, at today's volatility."""
    process, least = valuation.grid.process, 0.0
    for corridor in (corridor for monitor in valuation.product.continuous_monitors for corridor in monitor.corridors):
        if corridor.lower is not None and corridor.upper is not None and process.logarithmic:
            dynamics, levels = process.dynamics(valuation.product.maturity), np.array([corridor.lower, corridor.upper])
            row = dynamics.coefficients(0.0, array(dynamics.start), 0).diffusion[corridor.underlying]
            width = np.ptp(np.log(levels) if process.logarithmic[corridor.underlying] else levels)
            least = max(least, _GAPS_PER_CROSSING * float(row @ row / width**2))
    return least
