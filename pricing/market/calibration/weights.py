"""How much each quote counts in the fit. The weights multiply squared errors in volatility."""

import numpy as np

from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals

_LEAST_UNCERTAINTY = 0.005
"""As a share of the volatility. No smooth surface comes nearer than this to a whole market, however tight it is."""
_ENOUGH = 10.0
"""The number of tight quotes around an expiry at which they have half of the most weight that they could have."""
_NEIGHBOURHOOD = 0.3
"""In log expiry."""
_OUTLYING = 3.0
"""The miss, in uncertainties, at which a quote loses half of its weight."""


def first_weights(chain: Chain) -> Reals:
    """Marks have the weights that were sent, scaled to a sum of 1. A listed quote's goes by its uncertainty.

    Where listed quotes are many and tight, each stretch of log expiry gets the same weight in all, so that daily
    expiries do not drown the yearly ones. Where they are few or wide they get less, and the surface is smoother.
    """
    quotes = chain.quotes
    if not chain.is_listed:
        shares: Reals = quotes.weights / quotes.weights.sum()
        return shares
    precisions = (_least(chain) / _uncertainties(chain)) ** 2
    logs, groups = np.unique(np.log(quotes.expiries), return_inverse=True)
    nearness = np.exp(-0.5 * (np.subtract.outer(logs, logs) / _NEIGHBOURHOOD) ** 2)
    around = (nearness * np.bincount(groups, precisions)).sum(axis=1)
    stretches = (1 / nearness.sum(axis=1)).sum()
    weights: Reals = precisions / (_ENOUGH + around[groups]) / stretches
    return weights


def robust_weights(chain: Chain, implied: Reals) -> Reals:
    """Less for each listed quote that a fit misses by far more than its uncertainty, as under Cauchy's loss."""
    if not chain.is_listed:
        return first_weights(chain)
    misses = (implied - chain.quotes.volatilities) / _uncertainties(chain)
    weights: Reals = first_weights(chain) / (1 + (misses / _OUTLYING) ** 2)
    return weights


def _least(chain: Chain) -> float:
    return _LEAST_UNCERTAINTY * float(np.median(chain.quotes.volatilities))


def _uncertainties(chain: Chain) -> Reals:
    return np.hypot(chain.quotes.uncertainties, _least(chain))
