"""When a Greek differentiates a smoothed version of a payoff that jumps, and how wide its ramps are."""

import math

import numpy as np

from pricing.products.base import Claim, Product
from pricing.products.contract import Payoff
from pricing.products.market import Market

RAMP, _NARROWEST = 1.2, 0.3
"""A ramp's width on one asset, in deviations of the spot from one date to the next. A narrower one makes the
derivative noisier, and a wider one leaves more to be scored, which is the noisier the more assets there are."""


def softened(product: Product, claim: Claim, market: Market) -> Payoff | None:
    """None where it would not help, or could not be made continuous."""
    legs, levels = len(market.dates) - 1, market.model.volatility_levels()
    if not (claim.jumps and claim.lipschitz and legs > 1 and market.model.positive and levels) or product.watches:
        return None
    if any(map(market.can_vanish, market.payers)):
        return None
    volatility = np.mean([abs(level / unit) for level, unit in levels])
    width = float(min(max(RAMP / len(levels), _NARROWEST) * volatility * math.sqrt(product.maturity / legs), 0.5))
    return claim.payoff.smoothed(width, len(market.spots)) if width > 1e-6 else None
