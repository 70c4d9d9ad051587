"""Heston without bias, at any Feller ratio.

The variance at each date is exact. Its integral between dates is Glasserman and Kim's gamma series,
conditioned on the Poisson count as by Choi and Kwok. Level l draws 2^l times the first terms and
takes the mean of the rest, and Rhee and Glynn's random level removes what that leaves out.
docs/method.md has the formulas.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pricing.kernels.functions import exp, sqrt
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.hull_white import phi
from pricing.market.piecewise import Reals
from pricing.transitions.conditional import ConditionallyLognormal
from pricing.transitions.noise import Noise
from pricing.transitions.transition import (
    DIFFUSION,
    DROPS,
    MOST_LEVELS,
    Carried,
    Step,
    Visit,
    Walker,
    over_levels,
)
from pricing.transitions.variates import Variate, gamma, poisson

_STRATIFIED_TERMS = 4
_LENGTH, _SCALE, _DECAY, _PER_VARIANCE, _PER_SHAPE = range(5)


class _State(NamedTuple):
    variance: Value
    """Where the walk starts. The later variances are all in its level's skeleton."""
    scale: Value = 1
    """The spot over its forward, where the walk starts."""
    series: Any = ()
    """For each step, what the terms so far add to the integral's mean."""
    log_ratio: Value = 0.0
    first_deviation: Value = 0.0
    first_normal: Value = 0.0


class _Level(NamedTuple):
    skeleton: Buffer
    terms: tuple[Value, Value]
    """The range of terms that it adds to each step's series."""


@dataclass(frozen=True)
class HestonTransition(ConditionallyLognormal):
    accepts = frozenset({DIFFUSION, DROPS})
    scalable = True

    spot: float
    v0: float
    kappa: float
    shape: float
    """2κθ/ξ²."""
    xi: float
    rho: float
    steps: Table
    """A row per step, from `step_table`."""
    forwards: Table
    discounts: Table
    """The forwards and the discount factors are by date."""
    first_terms: float
    continuation: float
    """The probability of going on to each next level."""

    @property
    def most_paths(self) -> int:
        return MOST_LEVELS

    @property
    def sobol_dimensions(self) -> int:
        """The spot's own noise, then three draws for each variance and for each of its first terms."""
        return int(self.legs * (3 * (1 + min(self.first_terms, _STRATIFIED_TERMS)) + (not self.integrated)))

    @property
    def capacity(self) -> int:
        return max(super().capacity, 5 * int(self.legs))

    def today(self) -> Step:
        return Step(_State(self.v0), [self.spot], 1.0, [self.v0])

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        return Step(_State(factors[0], spots[0] / self.forwards[date]), spots, self.discounts[date], factors)

    def for_one_leg(self, *, rough: bool = False) -> Self:
        return replace(self, continuation=1e-300) if rough else self

    def factor_means(self, leg: Value, factors: list[Value]) -> list[Value]:
        return [self.steps[leg, _SCALE] * self.shape + self.steps[leg, _DECAY] * factors[0]]

    def branch(self, state: _State, noise: Noise, walk: Walker, visit: Visit[Carried], carried: Carried) -> Carried:
        skeleton = self._variances(state.variance, noise)

        def add_level(_: Value, weight: Value, before: tuple[Buffer, Value, Carried]) -> tuple[Buffer, Value, Carried]:
            series, terms, carried = before
            more = select(terms < 1, to_int(self.first_terms), 2 * terms)
            walked, end = walk(state._replace(series=series), noise._replace(variant=_Level(skeleton, (terms, more))))
            return end.series, more, visit(carried, walked, weight)

        series = repeat(noise.steps, lambda place, sums: sums.write(place, 0.0), Buffer.empty())
        return over_levels(noise.draws, self.continuation, add_level, (series, 0, carried))[-1]

    def _poisson_gamma(self, noise: Noise, step: Value, term: Value, mean: Value, shape: Value) -> tuple[Variate, ...]:
        """N ~ Poisson(mean) and Gamma(shape + N). Term 0 is the variance itself."""
        stream = noise.stream(step).child(term)
        start = (0 if self.integrated else noise.dimensions) + 3 * (term * noise.steps + noise.place(step))
        uniforms = [noise.draws.stratified(start + i) for i in range(3)]
        count = poisson(mean, stream.child(0), uniforms[1])
        return count, gamma(shape + count.value, stream.child(1), uniforms[2], uniforms[0])

    def _variances(self, first: Value, noise: Noise) -> Buffer:
        """For each step: the sum of its end variances, the series' shape, the integral's mean given
        those, the part of ξ ∫√v dW that they decide, and the variance at its end."""

        def advance(place: Value, state: tuple[Buffer, Value]) -> tuple[Buffer, Value]:
            (skeleton, variance), step = state, noise.first + place
            scale, decay, per_variance, per_shape = (self.steps[step, i] for i in range(_SCALE, _PER_SHAPE + 1))
            count, drawn = self._poisson_gamma(noise, step, 0, variance * (decay / scale), self.shape)
            following, surprise = scale * drawn.value, scale * (count.excess + drawn.excess)
            ends, shape = variance + following, self.shape + 2 * count.value
            decided = surprise + self.kappa * (per_variance * surprise + 2 * per_shape * count.excess)
            mean_integral = per_variance * ends + per_shape * shape
            return skeleton.write(5 * place, ends, shape, mean_integral, decided, following), following

        return repeat(noise.steps, advance, (Buffer.empty(), first))[0]

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        """Add the level's terms to the step's series, and follow the spot along the result."""
        (skeleton, terms), place, length = noise.variant, noise.place(leg), self.steps[leg, _LENGTH]
        ends, shape, mean_integral, decided, variance = (skeleton.read(5 * place + i) for i in range(5))

        def add_term(offset: Value, excess: Value) -> Value:
            term = terms[0] + offset + 1
            frequency = (2 * math.pi * term) ** 2
            damping = 1 / ((self.kappa * length) ** 2 + frequency)
            mean = ends * (4 * frequency * damping / (self.xi**2 * length))
            count, drawn = self._poisson_gamma(noise, leg, term, mean, shape)
            return excess + (count.excess + drawn.excess) * (2 * (self.xi * length) ** 2 * damping)

        excess = repeat(terms[1] - terms[0], add_term, state.series.read(place))
        integral = mean_integral + excess
        deviation = sqrt((1 - self.rho) * (1 + self.rho) * integral)
        log_ratio = state.log_ratio + self.rho / self.xi * (decided + self.kappa * excess) - integral / 2
        normal = 0.0 if self.integrated else noise.normals(leg)[0]
        log_ratio = log_ratio + (deviation**2 / 2 if self.integrated else deviation * normal)
        state = state._replace(
            series=state.series.write(place, excess),
            log_ratio=log_ratio,
            first_deviation=select(leg < 1, deviation, state.first_deviation),
            first_normal=select(leg < 1, normal, state.first_normal),
        )
        spot = state.scale * self.forwards[leg + 1] * exp(log_ratio)
        return Step(state, [spot], self.discounts[leg + 1], [variance])


def step_table(times: Reals, kappa: float, xi: float) -> Reals:
    """What each step needs that is the same for every path."""
    lengths = np.diff(times)
    h = kappa * lengths / 2
    # Both ratios are 0/0 at h = 0, where their series take over.
    safe, square = np.maximum(h, 0.03), h * h
    coth = 1 / np.tanh(safe)
    per_variance = np.where(
        h < 0.03,
        1 / 3 - square * (2 / 45 - square * (2 / 315 - square * 4 / 4725)),
        (coth - 4 * safe * np.exp(-2 * safe) / np.expm1(-2 * safe) ** 2) / (2 * safe),
    )
    per_shape = np.where(
        h < 0.03,
        1 / 12 - square * (1 / 180 - square * (1 / 1890 - square / 18900)),
        (safe * coth - 1) / (4 * safe**2),
    )
    scale = xi**2 * lengths * phi(1, -2 * h) / 2
    means = per_variance * lengths, per_shape * (xi * lengths) ** 2
    return np.column_stack([lengths, scale, np.exp(-2 * h), *means])
