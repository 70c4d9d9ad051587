"""SABR with β = 1, without bias.

Given α's path the forward is lognormal, and depends on it only through its end and I = ∫α² dt. Time is cut into
cells, each with the increment and the area of α's Brownian motion, from which Gauss's two-point rule gives I.
Level l halves every cell l times, and Rhee and Glynn's random level removes what that leaves out.

The forward's tail can be as heavy as 1/x. So a payoff that is not bounded is averaged over two paths: the usual
one, and that under the measure whose numeraire is the forward, each weighted by 1/(1 + F_T/F₀).
docs/method.md has the formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import exp, expm1, maximum, minimum, sqrt
from pricing.kernels.graph import Array, Value, array, select, to_int
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals
from pricing.samplers.bridge import Bridge
from pricing.samplers.grids import subdivided
from pricing.samplers.parts import MOST_LEVELS, State, Visit, over_levels
from pricing.samplers.path import Path, record, slots, states_in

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
    """Of the span's length."""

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


class _Walk(NamedTuple):
    rows: Buffer
    alphas: Buffer
    volatility: _Volatility
    noise: Value
    """log(F/F₀), less the part that α's end explains."""
    log_ratio: Value
    first_deviation: Value
    first_normal: Value


@dataclass(frozen=True)
class LognormalSabrSampler:
    scalable: ClassVar[bool] = True
    most_parts: ClassVar[int] = 2 * MOST_LEVELS

    forward: float
    alpha: float
    nu: float
    rho: float
    bridge: Bridge
    """Over the cells: α's motion and, unless it is integrated out, the forward's own."""
    dates: Table
    """[date]: the cells before it, its time and its discount factor."""
    continuation: float
    """The probability of going on to each next level."""
    two_measures: bool
    conditional: bool
    has_density: bool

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
        jumps: bool,
        bounded: bool,
    ) -> "LognormalSabrSampler":
        conditional = has_black_formula and len(times) == 2 and abs(rho) < 1
        count = min(max(nu * nu * times[-1] / _CELL_SPREAD, _FEWEST_CELLS), _MOST_CELLS)
        cells = subdivided(times, times[-1] / count)
        # A level's variance falls by 8 and its cost doubles. Where the payoff jumps, or α may explode, it falls by √8.
        rough = (jumps and not conditional) or (rho > 0 and not bounded)
        return cls(
            forward,
            alpha,
            nu,
            rho,
            Bridge.over(cells, 1 if conditional else 2),
            np.column_stack([cells.searchsorted(times), times, discounts]),
            continuation=0.41 if rough else 0.3,
            two_measures=not bounded,
            conditional=conditional,
            has_density=abs(rho) < 1 and not conditional,
        )

    @property
    def sobol_dimensions(self) -> int:
        """The motions, and then each cell's area."""
        return int(self.bridge.dimensions + self.bridge.steps)

    @property
    def capacity(self) -> int:
        return max(self.bridge.capacity, slots(len(self.dates), 1), 3 * (_DEEPEST + 1))

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        motions = self.bridge.draw(draws)
        # A walk whose result is never used costs nothing, and shows how many columns there are.
        zeros = array([0.0] * len(evaluate(self._walk(draws, motions, (0, 1), 0)[0])))

        def estimate(level: tuple[Value, Value], share: Value) -> Array:
            if not self.two_measures:
                return array(evaluate(replace(self._walk(draws, motions, level, 0)[0], share=share)))

            def add_measure(measure: Value, total: Array) -> Array:
                path, weight = self._walk(draws, motions, level, select(measure < 1, 0.0, 1.0))
                path = replace(path, share=select(weight <= 0, 0.0, share * weight))
                return total + array([select(weight <= 0, 0.0, weight * value) for value in evaluate(path)])

            return repeat(2, add_measure, zeros)

        def add_level(level: Value, state: tuple[Value, Value, Array, Array]) -> tuple[Value, Value, Array, Array]:
            parts, weight, previous, total = state
            values = estimate(
                (level, parts), weight - select(goes_on(level + 1, state), weight / self.continuation, 0.0)
            )
            return 2 * parts, weight / self.continuation, values, total + (values - previous) * weight

        def goes_on(level: Value, _: object) -> Value:
            return True if isinstance(level, int) else draws.shared.uniform(level) < self.continuation

        return list(repeat_while(goes_on, add_level, (1, 1.0, zeros, zeros))[-1])

    def parts(self, draws: Draws, visit: Visit[State], state: State) -> State:
        motions = self.bridge.draw(draws)

        def add_level(level: Value, weight: Value, carried: tuple[Value, State]) -> tuple[Value, State]:
            parts, state = carried
            if not self.two_measures:
                return 2 * parts, visit(state, self._walk(draws, motions, (level, parts), 0)[0], weight)

            def add_measure(measure: Value, state: State) -> State:
                path, share = self._walk(draws, motions, (level, parts), select(measure < 1, 0.0, 1.0))
                return visit(state, path, share * weight)

            return 2 * parts, repeat(2, add_measure, state)

        return over_levels(draws, self.continuation, add_level, (1, state))[1]

    def _walk(self, draws: Draws, motions: Buffer, level: tuple[Value, Value], tilt: Value) -> tuple[Path, Value]:
        """A path and its weight, at a level l given as (l, 2^l). `tilt` is 1 under the forward's measure, or 0."""

        def reach(previous: Value, walk: _Walk) -> _Walk:
            date, first, last = previous + 1, to_int(self.dates[previous, 0]), to_int(self.dates[previous + 1, 0])

            def cross(count: Value, volatility: _Volatility) -> _Volatility:
                cell = first + count
                root = 1 / self.bridge.scales[cell]
                area = draws.normal(self.bridge.dimensions + cell) * (root / math.sqrt(12))
                whole = _Interval(self.bridge.increments(motions, cell)[-1], area, root)
                return self._cross(whole, draws.stream.child(cell), level, volatility, tilt)

            volatility = repeat(last - first, cross, walk.volatility._replace(integral=0.0))
            deviation = sqrt((1 - self.rho) * (1 + self.rho) * volatility.integral)
            if self.conditional:
                normal = 0.5 * deviation  # Which leaves the forward around which the spot is lognormal.
            else:
                own = motions.read(2 * last) - motions.read(2 * first)
                normal = own / sqrt(self.dates[date, 1] - self.dates[previous, 1]) + tilt * deviation
            noise = walk.noise + deviation * normal - 0.5 * volatility.integral
            rise = (expm1(volatility.log_ratio) + volatility.spent) / (1 - volatility.spent)
            log_ratio = minimum(noise + rise * (self.rho * self.alpha / self.nu), _FARTHEST)
            # Black's formula takes the logarithm, and its derivatives divide by the forward.
            log_ratio = maximum(log_ratio, -_FARTHEST) if self.conditional else log_ratio
            log_ratio = select(volatility.runaway, _FARTHEST, log_ratio)
            rows = record(walk.rows, date, [self.forward * exp(log_ratio)], self.dates[date, 2])
            firsts = select(date < 2, deviation, walk.first_deviation), select(date < 2, normal, walk.first_normal)
            alphas = walk.alphas.write(date, self.alpha * exp(volatility.log_ratio) / (1 - volatility.spent))
            return _Walk(rows, alphas, volatility, noise, log_ratio, *firsts)

        last, today = self.dates.shape[0] - 1, record(Buffer.empty(), 0, [self.forward], 1.0)
        end = repeat(last, reach, _Walk(today, Buffer.empty(), _Volatility(0.0, 0.0, 0.0, False), 0.0, 0.0, 0.0, 0.0))
        deviation = end.first_deviation
        path = Path(
            end.rows, 1, last, deviation=deviation if self.conditional else None, state=states_in(end.alphas, 1)
        )
        if self.has_density:
            path = replace(path, scores=array([end.first_normal / deviation]), curvature=array([[-(deviation**-2)]]))
        return path, select(end.volatility.spent >= 1, 0.0, 1 / (1 + exp(end.log_ratio)))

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
