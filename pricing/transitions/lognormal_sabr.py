"""SABR with β = 1, without bias.

Given α's path the forward is lognormal, and depends on it only through its end and I = ∫α² dt. Time is cut into
cells, each with the increment and the area of α's Brownian motion, from which Gauss's two-point rule gives I.
Level l halves every cell l times, and Rhee and Glynn's random level removes what that leaves out.

The forward's tail can be as heavy as 1/x. So a payoff that is not bounded is averaged over two paths: the usual
one, and that under the measure whose numeraire is the forward, each weighted by 1/(1 + F_T/F₀).
docs/method.md has the formulas.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pricing.kernels.draws import Stream
from pricing.kernels.functions import exp, expm1, log, maximum, minimum, sqrt
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals
from pricing.transitions.bridge import Bridge
from pricing.transitions.conditional import ConditionallyLognormal
from pricing.transitions.grids import subdivided
from pricing.transitions.noise import Noise
from pricing.transitions.transition import MOST_LEVELS, Carried, Step, Visit, Walker, over_levels

_CELL_SPREAD, _FEWEST_CELLS, _MOST_CELLS = 0.5, 4, 512
"""A cell's ν²Δt, and their number besides the product's dates. These decide the variance, and not the mean."""
_NODE = math.sqrt(3) / 6
"""Gauss's two nodes are this share of an interval either side of its middle."""
_FARTHEST = 230.0
"""In log(F/F₀). A forward that is 10¹⁰⁰ times its start stands for any larger one, which would overflow."""
_DEEPEST = 62


class _Interval(NamedTuple):
    """α's Brownian motion over a span of time."""

    increment: Value
    area: Value
    """Its mean distance from the chord."""
    root: Value
    """The square root of the span's length."""

    def halves(self, first: Value, second: Value) -> tuple["_Interval", "_Interval"]:
        """From two standard normals."""
        middle, tilt = 0.25 * self.root * first, self.root * second * (0.5 / math.sqrt(12))
        lead, area, root = 1.5 * self.area + middle, 0.25 * self.area - 0.5 * middle, self.root * math.sqrt(0.5)
        half = 0.5 * self.increment
        return _Interval(half + lead, area + tilt, root), _Interval(half - lead, area - tilt, root)


class _Volatility(NamedTuple):
    """α = α₀ exp(log_ratio) / (1 − spent). Only under the forward's measure is anything spent."""

    log_ratio: Value
    spent: Value
    """ρν ∫ α₀ exp(log_ratio) dt. If it reaches 1, α and the forward have exploded."""
    integral: Value
    """I since the last date."""
    runaway: Value
    """Whether α has been nearer to exploding than the intervals can follow."""


class _State(NamedTuple):
    volatility: _Volatility
    unexplained: Value = 0.0
    """log(F/F₀), less the part that α's end explains."""
    log_ratio: Value = 0.0
    first_deviation: Value = 0.0
    first_normal: Value = 0.0


class _Variant(NamedTuple):
    level: tuple[Value, Value]
    """l and 2^l."""
    tilt: Value
    """1 under the forward's measure, or 0."""


@dataclass(frozen=True)
class LognormalSabrTransition(ConditionallyLognormal):
    """Its bridge is over the cells: α's motion and, unless it is integrated out, the forward's own."""

    scalable = True

    forward: float
    alpha: float
    nu: float
    rho: float
    dates: Table
    """[date]: the cells before it, its time and its discount factor."""
    continuation: float
    """The probability of going on to each next level."""
    two_measures: bool

    @classmethod
    def over(
        cls,
        times: Reals,
        discounts: Reals,
        forward: float,
        alpha: float,
        nu: float,
        rho: float,
        *,
        has_black_formula: bool,
        discontinuous: bool,
        bounded: bool,
    ) -> "LognormalSabrTransition":
        conditional = has_black_formula and len(times) == 2 and abs(rho) < 1
        count = min(max(nu * nu * times[-1] / _CELL_SPREAD, _FEWEST_CELLS), _MOST_CELLS)
        cells = subdivided(times, times[-1] / count)
        # A level's variance falls by 8 and its cost doubles. Where the payoff jumps, or α may explode, it falls by √8.
        rough = (discontinuous and not conditional) or (rho > 0 and not bounded)
        return cls(
            Bridge.over(cells, 1 if conditional else 2),
            forward,
            alpha,
            nu,
            rho,
            np.column_stack([cells.searchsorted(times), times, discounts]),
            continuation=0.41 if rough else 0.3,
            two_measures=not bounded,
            integrated=conditional,
            own_noise=abs(rho) < 1,
        )

    @property
    def sobol_dimensions(self) -> int:
        """The motions, and then each cell's area."""
        return int(self.bridge.dimensions + self.bridge.steps)

    @property
    def capacity(self) -> int:
        return max(super().capacity, 3 * (_DEEPEST + 1))

    @property
    def most_paths(self) -> int:
        return 2 * MOST_LEVELS

    @property
    def legs(self) -> Value:
        return self.dates.shape[0] - 1

    def steps_before(self, date: Value) -> Value:
        return to_int(self.dates[date, 0])

    def today(self) -> Step:
        return Step(_State(_Volatility(0.0, 0.0, 0.0, False)), [self.forward], 1.0, [self.alpha])

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        volatility = _Volatility(log(factors[0] / self.alpha), 0.0, 0.0, False)
        unexplained = log(maximum(spots[0], 1e-300) / self.forward) - self._explained(volatility)
        return Step(_State(volatility, unexplained), spots, self.dates[date, 2], factors)

    def for_one_leg(self, *, rough: bool = False) -> Self:
        return replace(self, two_measures=False, continuation=1e-300 if rough else self.continuation)

    def factor_means(self, leg: Value, factors: list[Value]) -> list[Value]:
        """α is a martingale."""
        return factors

    def branch(self, state: _State, noise: Noise, walk: Walker, visit: Visit[Carried], carried: Carried) -> Carried:
        def add_level(level: Value, weight: Value, before: tuple[Value, Carried]) -> tuple[Value, Carried]:
            parts, carried = before

            def under(tilt: Value, carried: Carried) -> Carried:
                walked, end = walk(state, noise._replace(variant=_Variant((level, parts), tilt)))
                share = select(end.volatility.spent >= 1, 0.0, 1 / (1 + exp(end.log_ratio)))
                return visit(carried, walked, share * weight if self.two_measures else weight)

            if not self.two_measures:
                return 2 * parts, under(0, carried)
            return 2 * parts, repeat(2, lambda measure, each: under(select(measure < 1, 0.0, 1.0), each), carried)

        return over_levels(noise.draws, self.continuation, add_level, (1, carried))[1]

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        (level, tilt), date, first, last = noise.variant, leg + 1, self.steps_before(leg), self.steps_before(leg + 1)

        def cross(count: Value, volatility: _Volatility) -> _Volatility:
            cell = first + count
            root = 1 / self.bridge.scales[cell]
            area = noise.draws.normal(noise.dimensions + noise.place(cell)) * (root / math.sqrt(12))
            whole = _Interval(noise.increments(cell)[-1], area, root)
            return self._cross(whole, noise.stream(cell), level, volatility, tilt)

        volatility = repeat(last - first, cross, state.volatility._replace(integral=0.0))
        deviation = sqrt((1 - self.rho) * (1 + self.rho) * volatility.integral)
        if self.integrated:
            normal = 0.5 * deviation  # Which leaves the forward around which the spot is lognormal.
        else:
            normal = (
                noise.increments(first, last)[0] / sqrt(self.dates[date, 1] - self.dates[leg, 1]) + tilt * deviation
            )
        unexplained = state.unexplained + deviation * normal - 0.5 * volatility.integral
        log_ratio = minimum(unexplained + self._explained(volatility), _FARTHEST)
        # Black's formula takes the logarithm, and its derivatives divide by the forward.
        log_ratio = maximum(log_ratio, -_FARTHEST) if self.integrated else log_ratio
        log_ratio = select(volatility.runaway, _FARTHEST, log_ratio)
        firsts = select(date < 2, deviation, state.first_deviation), select(date < 2, normal, state.first_normal)
        alpha = self.alpha * exp(volatility.log_ratio) / (1 - volatility.spent)
        state = _State(volatility, unexplained, log_ratio, *firsts)
        return Step(state, [self.forward * exp(log_ratio)], self.dates[date, 2], [alpha])

    def _explained(self, volatility: _Volatility) -> Value:
        """The part of log(F/F₀) that α's end explains."""
        rise = (expm1(volatility.log_ratio) + volatility.spent) / (1 - volatility.spent)
        return rise * (self.rho * self.alpha / self.nu)

    def _cross(
        self, cell: _Interval, stream: Stream, level: tuple[Value, Value], volatility: _Volatility, tilt: Value
    ) -> _Volatility:
        """Go through a cell's 2^l parts in order, keeping only the right halves that are still to be opened."""
        depth, parts = level

        def visit(part: Value, state: tuple[Buffer, _Volatility]) -> tuple[Buffer, _Volatility]:
            label = parts + part  # Its place in a binary tree, whose trailing zeros count the halvings still due.
            due = repeat_while(lambda bit, _: ((label >> bit) & 1) < 1, lambda bit, _: bit + 1, 0)

            def halve(count: Value, state: tuple[Buffer, _Interval]) -> tuple[Buffer, _Interval]:
                left, right = state[1].halves(*stream.normals(2 * (label >> (due - count)), 2))
                return state[0].write(3 * (due - count - 1), *right), left

            opened = _Interval(*(state[0].read(3 * due + i) for i in range(3)))
            waiting, interval = repeat(due, halve, (state[0], opened))
            return waiting, self._advance(state[1], interval, tilt)

        return repeat(parts, visit, (Buffer.empty().write(3 * depth, *cell), volatility))[1]

    def _advance(self, volatility: _Volatility, interval: _Interval, tilt: Value) -> _Volatility:
        length = interval.root * interval.root
        spread = self.nu * self.nu * length
        rise = self.nu * interval.increment - 0.5 * spread
        # At both nodes the motion is expected to lie `area` off its chord, with a variance of Δt/12 left.
        middle = volatility.log_ratio + 0.5 * rise + self.nu * interval.area + spread * (1 / 24)
        early, late = exp(middle - _NODE * rise), exp(middle + _NODE * rise)
        spent, runaway = volatility.spent, volatility.runaway
        if self.two_measures:
            pull, room = tilt * (self.rho * self.nu * self.alpha) * length, 1 - spent
            spent = spent + 0.5 * pull * (early + late)
            runaway, least = (1 - spent < 0.5 * room) | runaway, maximum(0.5 * room, 1e-30)
            early, late = (
                early / maximum(room - pull * (0.25 * early + (0.25 - _NODE) * late), least),
                late / maximum(room - pull * ((0.25 + _NODE) * early + 0.25 * late), least),
            )
        gained = (early * early + late * late) * (0.5 * self.alpha * self.alpha * length * (1 + spread * (1 / 12)))
        return _Volatility(volatility.log_ratio + rise, spent, volatility.integral + gained, runaway)
