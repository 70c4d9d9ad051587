"""Turning a standard normal into a move that cannot pass zero, and whose mean is exact.

Cutting a Gaussian move off at zero adds to its mean, which is what makes Euler's scheme so poor near a boundary.
"""

import math
from typing import NamedTuple

from pricing.kernels.functions import exp, log, log1p_minus_x, maximum, minimum, normal_cdf, sqrt
from pricing.kernels.graph import Value, select

_QUADRATIC_UP_TO = 1.5


class NonNegative(NamedTuple):
    """Andersen's (2008) quadratic-exponential law with this mean and variance: a squared normal far from zero,
    and near it an exponential with an atom at zero."""

    mean: Value
    variance: Value

    @property
    def _dispersion(self) -> Value:
        return self.variance / (self.mean * self.mean + 1e-280)

    @property
    def _share(self) -> Value:
        """The s of mean × (√(1 − s) + √s z)²."""
        return 0.5 * self._dispersion / (1 + sqrt(1 - 0.5 * self._dispersion))

    @property
    def _survival(self) -> Value:
        return 2 / (self._dispersion + 1)

    def excess(self, z: Value) -> Value:
        """A draw less the mean. It rises with z."""
        s, survival = self._share, self._survival
        quadratic = 2 * sqrt(s * (1 - s)) * z + s * (z * z - 1)
        exponential = maximum(log(survival / normal_cdf(-z)), 0.0) / survival - 1
        return self.mean * select(self._dispersion <= _QUADRATIC_UP_TO, quadratic, exponential)

    def cumulant(self, power: Value) -> Value:
        """log E exp(power × excess); NaN if that is infinite."""
        scaled, s, survival = power * self.mean, self._share, self._survival
        twice = 2 * scaled * s
        quadratic = twice * scaled * (1 - s) / (1 - twice) - 0.5 * log1p_minus_x(-twice)
        exponential = select(scaled < survival, log(1 + survival * scaled / (survival - scaled)) - scaled, math.nan)
        return select(self._dispersion <= _QUADRATIC_UP_TO, quadratic, exponential)


def growth(deviation: Value, skew: Value, z: Value) -> Value:
    """Milstein's factor 1 + v z + ½ v γ (z² − 1), for a deviation v ≥ 0 and a skew γ: cut off at zero, which is
    absorption, and divided by the mean of what is left."""
    v, q = deviation, 0.5 * deviation * skew
    discriminant = v * v - 4 * q * (1 - q)
    pivot = -0.5 * (v + sqrt(discriminant))
    near, far = (minimum(maximum(root, -40.0), 40.0) for root in ((1 - q) / pivot, pivot / q))

    def edge(root: Value) -> Value:
        return exp(-0.5 * root * root) * (v + q * root) * (1 / math.sqrt(2 * math.pi))

    # The mean of the negative part, which is between the roots if q > 0, and outside them if not.
    negative = normal_cdf(near) - edge(near) + edge(far) - select(far < 0, 1.0, -1.0) * normal_cdf(-abs(far))
    return maximum(1 + v * z + q * (z * z - 1), 0.0) / select(discriminant > 0, 1 - negative, 1.0)
