"""When a Greek differentiates a smoothed version of a payoff that jumps, and how wide its ramps are."""

import math

import numpy as np

from pricing.products.base import Claim, Product
from pricing.products.contract import Payoff
from pricing.products.grid import SimulationGrid

RAMP, _NARROWEST = 1.2, 0.3
"""A ramp's width on one asset, in deviations of the spot from one date to the next. A narrower one makes the
derivative noisier, and a wider one leaves more to be scored, which is the noisier the more assets there are."""


def smoothed(product: Product, claim: Claim, grid: SimulationGrid) -> Payoff | None:
    """None where it would not help, or could not be made continuous."""
    legs, levels = len(grid.dates) - 1, grid.model.volatility_levels()
    if (
        not (claim.discontinuous and claim.lipschitz and legs > 1 and grid.model.positive and levels)
        or product.continuous_monitors
    ):
        return None
    if any(map(grid.can_vanish, grid.payers)):
        return None
    volatility = np.mean([abs(level / unit) for level, unit in levels])
    width = float(min(max(RAMP / len(levels), _NARROWEST) * volatility * math.sqrt(product.maturity / legs), 0.5))
    return claim.payoff.smoothed(width, len(grid.spots)) if width > 1e-6 else None
