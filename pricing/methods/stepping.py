"""Euler's and Milstein's schemes. Both are biased, by an amount that their interval does not show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pricing.kernels.derivatives import argument, derivative, gradient
from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, nan_unless_finite
from pricing.kernels.graph import Array, Value, array, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals, split_times
from pricing.methods.base import PAYOFF_COLUMN, Column, Method, Pace, Programs, Valuation
from pricing.models.base import Dynamics
from pricing.products.payoffs import Payoff
from pricing.samplers.bridge import Bridge
from pricing.samplers.path import Path, record, slots
from pricing.samplers.payouts import Payouts
from pricing.samplers.scales import PlainScale

_Carried = tuple[Array, Value, list[Value]]
"""The state, the integral of the rate, and each bridged underlying's variance over the last step."""


@dataclass(frozen=True)
class SteppingProgram:
    dynamics: Dynamics
    payoff: Payoff
    milstein: bool
    spots: tuple[float, ...]
    bridged: tuple[int, ...]
    steps: Table
    """A row per step: its start, its length, its piece and the root of its length."""
    dates: Table
    """A row per date: the steps before it, its time, its piece and the curve's discount factor."""
    bridge: Bridge | None
    """None for pseudo-random numbers, which gain nothing from one."""
    factors: int
    payouts: Payouts | None

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions) if self.bridge else 0

    @property
    def capacity(self) -> int:
        return max(
            self.bridge.capacity if self.bridge else 0, slots(len(self.dates), len(self.spots), len(self.bridged))
        )

    def path(self, draws: Draws) -> list[Value]:
        motions = self.bridge.draw(draws) if self.bridge else None

        def increments(step: Value) -> Array:
            if self.bridge and motions:
                return self.bridge.increments(motions, step)
            return draws.stream.normals(step * self.factors, self.factors) * self.steps[step, 3]

        def reach(previous: Value, carried: tuple[Buffer, _Carried]) -> tuple[Buffer, _Carried]:
            date, first = previous + 1, to_int(self.dates[previous, 0])

            def advance(count: Value, carried: _Carried) -> _Carried:
                return self._step(first + count, carried, increments(first + count))

            state, integral, variances = repeat(to_int(self.dates[date, 0]) - first, advance, carried[1])
            spots = self.dynamics.underlyings(self.dates[date, 1], state, to_int(self.dates[date, 2]))
            discount = self.dates[date, 3] * exp(-integral)
            state = self.payouts.after(date, state, spots) if self.payouts else state
            return record(carried[0], date, spots, discount, *variances), (state, integral, variances)

        last, today = self.dates.shape[0] - 1, record(Buffer.empty(), 0, self.spots, 1.0)
        start = array(self.dynamics.start), 0.0, [0.0] * len(self.bridged)
        rows, (state, integral, _) = repeat(last, reach, (today, start))
        path = Path(rows, len(self.spots), last, PlainScale(), bridged=self.bridged, stream=draws.stream)
        likelihood = draws.likelihood()
        return [self.payoff.value(path.booked(likelihood)) * likelihood + nan_unless_finite(*state, integral)]

    def _step(self, step: Value, carried: _Carried, w: Array) -> _Carried:
        time, dt, piece = self.steps[step, 0], self.steps[step, 1], to_int(self.steps[step, 2])
        state = array([argument(value) for value in carried[0]])
        drift, diffusion, rate = self.dynamics.coefficients(time, state, piece)
        moved = state + drift * dt + diffusion @ w
        if self.milstein:
            moved = moved + 0.5 * diffusion[0] * derivative(diffusion[0], state[0]) * (w * w - dt)
        spots = self.dynamics.underlyings(time, state, piece)
        loadings = [gradient(spots[i], state) @ diffusion for i in self.bridged]
        return moved, carried[1] + rate * dt, [loading @ loading * dt for loading in loadings]


def step_times(dates: Reals, steps: int) -> Reals:
    """Equal steps to maturity, with the product's own dates put in."""
    equal = np.arange(1, steps) * (dates[-1] / steps)
    following = dates.searchsorted(equal)
    apart = np.minimum(dates[following] - equal, equal - dates[following - 1]) > 1e-9 * dates[-1]
    return np.union1d(dates, equal[apart])


def brownian_motions(dynamics: Dynamics) -> int:
    return int(dynamics.coefficients(0.0, array(dynamics.start), 0).diffusion.shape[1])


class Euler(Method):
    second_order: ClassVar[bool] = False

    def obstacle(self, valuation: Valuation) -> str | None:
        return None

    def overflow_advice(self, pace: Pace) -> str:
        return "Try more steps, or variables such as logs that cannot leave their range."

    def watch_dates(self, dates: Reals, pillars: Reals, steps: int) -> Reals:
        return step_times(split_times(dates, pillars), steps)

    def programs(self, valuation: Valuation, greeks: Sequence[Column], pace: Pace) -> Programs:
        market = valuation.market
        dynamics = market.process.dynamics(market.times[-1])
        grid, factors = step_times(market.dates, valuation.steps), brownian_motions(dynamics)
        times = np.interp(grid, market.dates, market.times)
        pieces, observed = dynamics.pieces.searchsorted(times, "right") - 1, grid.searchsorted(market.dates)
        program = SteppingProgram(
            dynamics,
            valuation.claim.payoff,
            self.second_order,
            market.process.spots,
            valuation.product.bridged,
            np.column_stack([times[:-1], np.diff(times), pieces[:-1], np.sqrt(np.diff(times))]),
            np.column_stack([observed, market.times, pieces[observed], market.discounts()]),
            Bridge.over(times, factors) if valuation.sobol else None,
            factors,
            market.payouts,
        )
        return [(program, [PAYOFF_COLUMN])]


class Milstein(Euler):
    second_order = True

    def obstacle(self, valuation: Valuation) -> str | None:
        dynamics = valuation.market.process.dynamics(valuation.product.maturity)
        if (factors := max(len(dynamics.start), brownian_motions(dynamics))) > 1:
            return f"Milstein's scheme takes one factor, and this model has {factors}"
        return None
