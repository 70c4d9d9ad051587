"""Products with Greeks that a formula, a quadrature or a PDE gives."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import multivariate_normal

from tests.references import numerical
from tests.references.requests import option

NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial_levels": [100],
    "observations": [0.5, 1, 1.5, 2],
    "autocall_level": 1,
    "coupon": 0.04,
    "protection_level": 0.65,
    "maturity": 2,
}
MONTHLY_KNOCK_OUT = option(
    "call", kind="barrier", barrier_type="up_out", barrier=130, monitoring=[month / 12 for month in range(1, 13)]
)
BOTH_ABOVE = {"type": "custom", "payoff": "step(min(S1, S2) - 95)", "maturity": 1}
GRID = {
    "times": [0, 1],
    "spots": [20, 70, 100, 140, 500],
    "values": [[0.32, 0.26, 0.22, 0.2, 0.2], [0.3, 0.25, 0.21, 0.19, 0.2]],
}
"""Its ends are too far out for what lies beyond them to matter within a year."""


def slope(function, at, step=1e-4):
    return (function(at + step) - function(at - step)) / (2 * step)


def both_above_correlation(volatilities, correlation, rate=0.03):
    """The derivative of a bivariate normal's distribution by its correlation is its density."""
    sigma = np.array(volatilities)
    distances = (np.log(100 / 95) + rate - sigma**2 / 2) / sigma
    return np.exp(-rate) * multivariate_normal(cov=[[1, correlation], [correlation, 1]]).pdf(distances)


def grid_bucket(product, place):
    """By a PDE on `GRID`, with one value moved."""

    def price(move):
        values, knots = np.array(GRID["values"]), np.log(GRID["spots"])
        values[place] += move
        rows = CubicSpline(knots, np.log(values), axis=1, bc_type="natural")

        def volatility(time, spot):
            first, last = np.exp(rows(np.clip(np.log(spot), knots[0], knots[-1])))
            return first + time * (last - first)

        return numerical.local_volatility(product, volatility)

    return slope(price, 0.0, 1e-3)
