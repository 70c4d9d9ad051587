"""The operators that turn today's value function into the price and its Greeks."""

from collections.abc import Sequence

import numpy as np

from pricing.kernels.graph import array
from pricing.market.piecewise import Reals
from pricing.methods.base import Column, Valuation
from pricing.methods.scheme.step import Operator
from pricing.models.base import Dynamics
from pricing.products.grid import SimulationGrid


def starts(columns: Sequence[Column], valuation: Valuation) -> Reals:
    """A packed operator for each column."""
    process = valuation.grid.process
    dynamics = process.dynamics(valuation.grid.times[-1])
    return np.array([_start(column, valuation.grid, dynamics).packed() for column in columns], float)


def _start(column: Column, grid: SimulationGrid, dynamics: Dynamics) -> Operator:
    """One Greek's operator, by the chain rule from spots to state."""
    process, size = grid.process, len(dynamics.start)
    a0, a1, a2 = 0.0, np.zeros(size), np.zeros((size, size))
    logarithmic = process.logarithmic or ()
    slopes = [1 / spot if is_log else 1.0 for spot, is_log in zip(process.spots, logarithmic, strict=False)]
    match column.underlyings:
        case (i,):
            a1[i] = slopes[i]
        case (i, j):
            a2[i, j] += slopes[i] * slopes[j]
            a2[j, i] += slopes[i] * slopes[j]
            a1[i] = -(slopes[i] ** 2) if i == j and logarithmic[i] else 0.0
        case ():  # Theta, by the pricing PDE.
            drift, diffusion, rate = dynamics.coefficients(0.0, array(dynamics.start), 0)
            a0, a1, a2 = (
                rate + process.rate.rates[0],
                -drift.astype(float),
                -(diffusion @ diffusion.T).astype(float),
            )
            # The state is measured from a forward, which moves on while the spot stands still.
            a1[: len(process.spots)] -= grid.carry_today()
    return Operator(a0, a1, a2)
