"""Heston without bias, at any Feller ratio.

The variance at each date is exact. Its integral between dates is Glasserman and Kim's gamma series,
conditioned on the Poisson count as by Choi and Kwok. Level l draws 2^l times the first terms and
takes the mean of the rest, and Rhee and Glynn's random level removes what that leaves out.
docs/method.md has the formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import exp, sqrt
from pricing.kernels.graph import Array, Value, array, select, to_int
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer, Table
from pricing.market.hull_white import phi
from pricing.market.piecewise import Reals
from pricing.samplers.bridge import Bridge
from pricing.samplers.parts import MOST_LEVELS, State, Visit, over_levels
from pricing.samplers.path import Path, record, slots
from pricing.samplers.variates import Variate, gamma, poisson

_STRATIFIED_TERMS = 4
_LENGTH, _FORWARD, _DISCOUNT, _SCALE, _DECAY, _PER_VARIANCE, _PER_SHAPE = range(7)
_Walk = tuple[Buffer, Buffer, Value, Value, Value]


@dataclass(frozen=True)
class HestonSampler:
    scalable: ClassVar[bool] = True
    most_parts: ClassVar[int] = MOST_LEVELS

    spot: float
    v0: float
    kappa: float
    shape: float
    """2κθ/ξ²."""
    xi: float
    rho: float
    steps: Table
    """A row per step, from `step_table`."""
    bridge: Bridge
    first_terms: float
    continuation: float
    """The probability of going on to each next level."""
    conditional: bool
    has_density: bool

    @property
    def sobol_dimensions(self) -> int:
        """The spot's own noise, then three draws for each variance and for each of its first terms."""
        return int(self._spot_dimensions + 3 * self.bridge.steps * (1 + min(self.first_terms, _STRATIFIED_TERMS)))

    @property
    def _spot_dimensions(self) -> Value:
        return 0 if self.conditional else self.bridge.steps

    @property
    def capacity(self) -> int:
        return max(slots(self.bridge.steps + 1, 1), 5 * int(self.bridge.steps))

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        motions = None if self.conditional else self.bridge.draw(draws)
        skeleton = self._variances(draws)
        series = repeat(self.bridge.steps, lambda step, sums: sums.write(step, 0.0), Buffer.empty())
        # A walk whose result is never used costs nothing, and shows how many columns there are.
        zeros = array([0.0] * len(evaluate(self._walk(draws, skeleton, motions, series, (0, 1))[1])))

        def add_level(
            level: Value, state: tuple[Buffer, Value, Value, Array, Array]
        ) -> tuple[Buffer, Value, Value, Array, Array]:
            series, terms, weight, previous, total = state
            more = select(terms < 1, to_int(self.first_terms), 2 * terms)
            series, path = self._walk(draws, skeleton, motions, series, (terms, more))
            share = weight - select(goes_on(level + 1, state), weight / self.continuation, 0.0)
            values = array(evaluate(replace(path, share=share)))
            return series, more, weight / self.continuation, values, total + (values - previous) * weight

        def goes_on(level: Value, _: object) -> Value:
            return True if isinstance(level, int) else draws.shared.uniform(level) < self.continuation

        return list(repeat_while(goes_on, add_level, (series, 0, 1.0, zeros, zeros))[-1])

    def parts(self, draws: Draws, visit: Visit[State], state: State) -> State:
        motions, skeleton = None if self.conditional else self.bridge.draw(draws), self._variances(draws)

        def add_level(_: Value, weight: Value, carried: tuple[Buffer, Value, State]) -> tuple[Buffer, Value, State]:
            series, terms, state = carried
            more = select(terms < 1, to_int(self.first_terms), 2 * terms)
            series, path = self._walk(draws, skeleton, motions, series, (terms, more))
            return series, more, visit(state, path, weight)

        series = repeat(self.bridge.steps, lambda step, sums: sums.write(step, 0.0), Buffer.empty())
        return over_levels(draws, self.continuation, add_level, (series, 0, state))[-1]

    def mean_variance(self, step: Value, variance: Value) -> Value:
        """At the end of a step that starts from this one."""
        return self.steps[step, _SCALE] * self.shape + self.steps[step, _DECAY] * variance

    def _poisson_gamma(self, draws: Draws, step: Value, term: Value, mean: Value, shape: Value) -> tuple[Variate, ...]:
        """N ~ Poisson(mean) and Gamma(shape + N). Term 0 is the variance itself."""
        stream: Stream = draws.stream.child(step).child(term)
        start = self._spot_dimensions + 3 * (term * self.bridge.steps + step)
        uniforms = [draws.stratified(start + i) for i in range(3)]
        count = poisson(mean, stream.child(0), uniforms[1])
        return count, gamma(shape + count.value, stream.child(1), uniforms[2], uniforms[0])

    def _variances(self, draws: Draws) -> Buffer:
        """For each step: the sum of its end variances, the series' shape, the integral's mean given
        those, the part of ξ ∫√v dW that they decide, and the variance at its end."""

        def advance(step: Value, state: tuple[Buffer, Value]) -> tuple[Buffer, Value]:
            skeleton, variance = state
            scale, decay, per_variance, per_shape = (self.steps[step, i] for i in range(_SCALE, _PER_SHAPE + 1))
            count, drawn = self._poisson_gamma(draws, step, 0, variance * (decay / scale), self.shape)
            following, surprise = scale * drawn.value, scale * (count.excess + drawn.excess)
            ends, shape = variance + following, self.shape + 2 * count.value
            noise = surprise + self.kappa * (per_variance * surprise + 2 * per_shape * count.excess)
            mean_integral = per_variance * ends + per_shape * shape
            return skeleton.write(5 * step, ends, shape, mean_integral, noise, following), following

        return repeat(self.bridge.steps, advance, (Buffer.empty(), self.v0))[0]

    def _walk(
        self,
        draws: Draws,
        skeleton: Buffer,
        motions: Buffer | None,
        series: Buffer,
        terms: tuple[Value, Value],
    ) -> tuple[Buffer, Path]:
        """Add a range of terms to each step's series, and follow the spot along the result."""

        def advance(step: Value, state: _Walk) -> _Walk:
            series, rows, log_ratio, first_deviation, first_normal = state
            ends, shape, mean_integral, noise = (skeleton.read(5 * step + i) for i in range(4))
            length = self.steps[step, _LENGTH]

            def add_term(offset: Value, excess: Value) -> Value:
                term = terms[0] + offset + 1
                frequency = (2 * math.pi * term) ** 2
                damping = 1 / ((self.kappa * length) ** 2 + frequency)
                mean = ends * (4 * frequency * damping / (self.xi**2 * length))
                count, drawn = self._poisson_gamma(draws, step, term, mean, shape)
                return excess + (count.excess + drawn.excess) * (2 * (self.xi * length) ** 2 * damping)

            excess = repeat(terms[1] - terms[0], add_term, series.read(step))
            integral = mean_integral + excess
            deviation = sqrt((1 - self.rho) * (1 + self.rho) * integral)
            log_ratio = log_ratio + self.rho / self.xi * (noise + self.kappa * excess) - integral / 2
            normal = 0.0 if motions is None else self.bridge.normals(motions, step)[0]
            log_ratio = log_ratio + (deviation**2 / 2 if motions is None else deviation * normal)
            spot = self.steps[step, _FORWARD] * exp(log_ratio)
            rows = record(rows, step + 1, [spot], self.steps[step, _DISCOUNT])
            firsts = select(step < 1, deviation, first_deviation), select(step < 1, normal, first_normal)
            return series.write(step, excess), rows, log_ratio, *firsts

        today = record(Buffer.empty(), 0, [self.spot], 1.0)
        series, rows, _, deviation, normal = repeat(self.bridge.steps, advance, (series, today, 0.0, 0.0, 0.0))
        path = Path(rows, 1, self.bridge.steps, deviation=deviation if self.conditional else None)
        path = replace(path, state=lambda date: [skeleton.read(5 * date - 1)])
        if self.has_density:
            path = replace(path, scores=array([normal / deviation]), curvature=array([[-(deviation**-2)]]))
        return series, path


def step_table(times: Reals, forwards: Reals, discounts: Reals, kappa: float, xi: float) -> Reals:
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
    return np.column_stack([lengths, forwards[1:], discounts[1:], scale, np.exp(-2 * h), *means])
