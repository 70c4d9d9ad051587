"""A European vanilla's price as Black's volatility."""

import math

import numpy as np

from pricing.market import black
from pricing.products.base import Product
from pricing.products.grid import SimulationGrid
from pricing.products.vanilla import Vanilla
from pricing.result import ImpliedVolatility, Record

_ROUNDING = 1e-12
"""A time value below this share of the intrinsic value is that value's rounding."""


class BlackTerms(Record):
    """What Black's formula needs besides a volatility."""

    sign: float
    strike: float
    forward: float
    discount: float
    maturity: float

    def implied(self, price: float, std_error: float, bias_bound: float | None) -> ImpliedVolatility | None:
        """None for a price that no volatility gives. The error and the bound are the price's, over vega."""
        intrinsic, scale = max(self.sign * (self.forward - self.strike), 0.0), min(self.forward, self.strike)
        time_value = price / self.discount - intrinsic
        if not time_value > _ROUNDING * intrinsic:
            return None
        distance = np.array(abs(math.log(self.strike / self.forward)))
        deviation = black.implied_deviation(distance, np.array(math.log(time_value) - math.log(scale)))
        vega = self.discount * scale * math.exp(black.log_slope(distance, deviation) + math.log(self.maturity) / 2)
        if not (vega > 0 and math.isfinite((std_error + (bias_bound or 0)) / vega)):
            return None
        return ImpliedVolatility(
            value=deviation / math.sqrt(self.maturity),
            std_error=std_error / vega,
            bias_bound=bias_bound and bias_bound / vega,
        )


def black_terms(product: Product, grid: SimulationGrid) -> BlackTerms | None:
    """For a vanilla on a known, positive forward."""
    if not isinstance(product, Vanilla) or product.exercise or not grid.process.knows_forward(product.underlying):
        return None
    forward, discount = grid.forwards(product.underlying)[-1], grid.discounts()[-1]
    if not all(0 < number < math.inf for number in (forward, discount, product.strike, product.maturity)):
        return None
    return BlackTerms(
        sign=product.sign, strike=product.strike, forward=forward, discount=discount, maturity=product.maturity
    )
