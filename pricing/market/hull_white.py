"""The Hull-White short rate: r = f(0, t) + ½ σ² B(t)² + x, with dx = −a x dt + σ dW and x(0) = 0.

B(t) = (1 − exp(−a t))/a. The middle term makes the model return the curve's own discount factors.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import scipy.special

from pricing.inputs.fields import keys_of, one_of
from pricing.inputs.numbers import Correlation, Range, Rate
from pricing.market.curves import Curve, ZeroCurve
from pricing.market.parameters import Kind, Parameterised


def phi(order: int, z: Any) -> Any:
    """Σ zᵏ/(k + order)!: (eᶻ − 1)/z for order 1, (eᶻ − 1 − z)/z² for order 2, and so on. Accurate at 0."""
    return scipy.special.hyp1f1(1, order + 1, z) / math.factorial(order)


class HullWhite(Parameterised):
    """A Gaussian short rate fitted to a curve."""

    roles: ClassVar[Mapping[Kind, str]] = {"rate": "curve", "volatility": ""}
    """Its `volatility` is the rate's, and so is not the one that vega moves."""
    own_parameters = ("mean_reversion", "volatility")

    type: Literal["hull_white"]
    curve: Curve
    mean_reversion: Annotated[float, Range(0, 20, percent=True)]
    volatility: Annotated[float, Range(0, 0.2, percent=True)]
    """The volatility of the short rate, in absolute terms: 0.01 is 100 basis points a year."""
    correlation: Correlation
    """With the asset."""

    def response(self, time: Any) -> Any:
        """B(t): what a unit shock to the rate adds to its integral over this time."""
        return time * phi(1, -self.mean_reversion * time)

    def response_integral(self, time: Any) -> Any:
        """∫ B from 0 to the time."""
        return time**2 * phi(2, -self.mean_reversion * time)

    def integral_variance(self, time: Any) -> Any:
        """The variance of ∫ x from 0 to the time, which is σ² ∫ B²."""
        z = -self.mean_reversion * time
        return self.volatility**2 * time**3 * (4 * phi(3, 2 * z) - 2 * phi(3, z))


def _form(value: Any) -> str:
    keys = keys_of(value)
    return "hull_white" if keys & {"type", "mean_reversion"} else "curve" if keys else "flat"


if TYPE_CHECKING:
    ShortRate = float | ZeroCurve | HullWhite
else:
    ShortRate = one_of({"flat": Rate, "curve": ZeroCurve, "hull_white": HullWhite}, _form)


def curve_of(rate: float | ZeroCurve | HullWhite) -> float | ZeroCurve:
    """The rate itself, or the curve that it is fitted to."""
    return rate.curve if isinstance(rate, HullWhite) else rate
