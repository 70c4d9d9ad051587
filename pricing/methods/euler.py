"""Euler's and Milstein's schemes. Both are biased, by an amount that their interval does not show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pricing.kernels.derivatives import argument, derivative, gradient
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals, split_times
from pricing.methods.base import PAYOFF_COLUMN, Column, Discretisation, Programs, Valuation
from pricing.methods.stepped import SteppedProgram, Stepping, TimeSteps
from pricing.models.base import Dynamics, brownian_motions
from pricing.models.steps.base import Stepped, TimeStep
from pricing.transitions.bridge import Bridge
from pricing.transitions.scales import PlainScale, Scale


@dataclass(frozen=True)
class _EulerStep:
    """On the model's own dynamics, with the coefficients read at the start of the step."""

    bump_discontinuous: ClassVar[bool] = False
    scale: ClassVar[Scale] = PlainScale()

    dynamics: Dynamics
    factors: int
    milstein: bool

    @property
    def start(self) -> tuple[float, ...]:
        return self.dynamics.start

    @property
    def pieces(self) -> Table:
        return self.dynamics.pieces

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return self.dynamics.underlyings(time, state, piece)

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        state, dt, w = array([argument(value) for value in state]), span.length, span.increments
        drift, diffusion, rate = self.dynamics.coefficients(span.start, state, span.piece)
        moved = state + drift * dt + diffusion @ w
        if self.milstein:
            moved = moved + 0.5 * diffusion[0] * derivative(diffusion[0], state[0]) * (w * w - dt)
        spots = self.underlyings(span.start, state, span.piece)
        loadings = [gradient(spots[i], state) @ diffusion for i in bridged]
        return Stepped(moved, rate * dt, tuple(loading @ loading * dt for loading in loadings))


def step_times(dates: Reals, steps: int) -> Reals:
    """Equal steps to maturity, with the product's own dates put in."""
    equal = np.arange(1, steps) * (dates[-1] / steps)
    following = dates.searchsorted(equal)
    apart = np.minimum(dates[following] - equal, equal - dates[following - 1]) > 1e-9 * dates[-1]
    return np.union1d(dates, equal[apart])


class Euler(Stepping):
    second_order: ClassVar[bool] = False

    def overflow_advice(self, discretisation: Discretisation) -> str:
        return "Try more steps, or variables such as logs that cannot leave their range."

    def monitoring_dates(self, dates: Reals, pillars: Reals, steps: int) -> Reals:
        return step_times(split_times(dates, pillars), steps)

    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        return [(SteppedProgram(self.transition(valuation, discretisation), valuation.claim.payoff), [PAYOFF_COLUMN])]

    def transition(self, valuation: Valuation, discretisation: Discretisation) -> TimeSteps:
        grid = valuation.grid
        dynamics = grid.process.dynamics(grid.times[-1])
        nodes, factors = step_times(grid.dates, valuation.steps), brownian_motions(dynamics)
        times = np.interp(nodes, grid.dates, grid.times)
        pieces, observed = dynamics.pieces.searchsorted(times, "right") - 1, nodes.searchsorted(grid.dates)
        return TimeSteps(
            Bridge.over(times if valuation.sobol else times[[0, -1]], factors),
            _EulerStep(dynamics, factors, self.second_order),
            grid.process.spots,
            valuation.product.bridged,
            np.column_stack([times[:-1], np.diff(times), np.sqrt(np.diff(times)), pieces[:-1]]),
            np.column_stack([observed, grid.times, pieces[observed], grid.discounts()]),
            grid.payouts,
            plain=not valuation.sobol,
        )


class Milstein(Euler):
    second_order = True

    def own_obstacle(self, valuation: Valuation) -> str | None:
        dynamics = valuation.grid.process.dynamics(valuation.product.maturity)
        if (factors := max(len(dynamics.start), brownian_motions(dynamics))) > 1:
            return f"Milstein's scheme takes one factor, and this model has {factors}"
        return None
