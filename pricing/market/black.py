"""Black's formula and its inverse, in logs, so that both hold their digits far out of the money.

Everything is for the option that is out of the money. Its *value* is its undiscounted price over the lesser of forward
and strike, which depends only on the *distance* |log(strike / forward)| and the *deviation* σ√T.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from pricing.market.piecewise import Reals

_NEWTON_STEPS = 60


def log_value(distance: Reals, deviation: Reals) -> Reals:
    d1 = deviation / 2 - distance / deviation
    first, second = log_ndtr(d1), distance + log_ndtr(d1 - deviation)
    value: Reals = first + np.log(-np.expm1(np.minimum(second - first, -1e-300)))
    return value


def log_slope(distance: Reals, deviation: Reals) -> Reals:
    """The log of the value's derivative in the deviation."""
    return -0.5 * ((deviation / 2 - distance / deviation) ** 2 + math.log(2 * math.pi))


def implied_deviation(distance: Reals, target: Reals) -> Reals:
    """The deviation with this log value; NaN where none has it, as the value is not between 0 and 1."""
    possible = np.isfinite(target) & (target < 0)
    target = np.where(possible, target, -1.0)
    deviation = np.maximum(distance / np.sqrt(1 - 2 * target), 2.5 * np.exp(target))
    for _ in range(_NEWTON_STEPS):  # The log value is concave in the log deviation, so these close in from below.
        value = log_value(distance, deviation)
        step = (target - value) * np.exp(np.minimum(value - log_slope(distance, deviation), 700)) / deviation
        deviation = deviation * np.exp(np.clip(step, -1, 1))
        if not (np.abs(step) > 1e-8).any():
            break
    return np.where(possible, deviation, np.nan)
