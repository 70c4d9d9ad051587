"""A penalty on bends in the grid that are too sharp for the Poisson scheme to follow at a modest intensity.

With ℓ = log σ and derivatives in log spot, a step of length s is accurate while ℓ′σ√s, ℓ″σ²s and ℓ‴σ³s^1.5 are small.
The pilot makes s about proportional to the time from today, so these three are measured at s = t. An ordinary surface
keeps them under their thresholds, and pays next to nothing. The short wings of a listed chain are priced for jumps,
and would take them far over, so those wings are levelled off.
"""

from typing import NamedTuple

import numpy as np

from pricing.market.calibration.layout import Layout, differences
from pricing.market.piecewise import Reals

_THRESHOLDS = 1.5, 3.0, 8.0
_HIGHEST = 12.0
"""The threshold of the volatility itself, as a multiple of the typical one at the money."""
_COST = 1e-3
"""The weight of the mean squared excess, beside the mean squared error in volatility, both at a volatility of 1."""


class Excesses(NamedTuple):
    """The penalty is the sum of the squares of the values."""

    values: Reals
    """[row, place]."""
    slopes: Reals
    """[row, place, knot]: their derivatives in the row's log volatilities."""


class Steepness:
    def __init__(self, layout: Layout, smoothness: float) -> None:
        self._roots = np.sqrt(np.maximum(layout.times, layout.times[1]) + layout.blur)[:, None]
        self._orders = list(differences(layout.log_spots))
        self._highest = _HIGHEST * np.median(layout.volatilities)
        size = layout.times.size * layout.log_spots.size
        # A low smoothness asks for a close fit at any cost to the simulation, so this penalty gives way first.
        self._scale = np.median(layout.volatilities) * np.sqrt(min(smoothness, smoothness**2) * _COST / size)

    def excesses(self, logs: Reals) -> Excesses:
        """Each is u³/√(1 + u²) for a size of u thresholds, which is smooth, and nearly 0 well below 1."""
        heights = (np.exp(logs) / self._highest) ** 2
        sizes, by_logs = [heights], [2 * heights[..., None] * np.eye(logs.shape[1])]
        for order, ((derivative, mean, _), threshold) in enumerate(zip(self._orders, _THRESHOLDS, strict=True), 1):
            speeds = (np.exp(logs @ mean.T) * self._roots) ** order / threshold
            sizes.append(logs @ derivative.T * speeds)
            by_logs.append(speeds[..., None] * derivative + order * sizes[-1][..., None] * mean)
        u, by_log = np.concatenate(sizes, axis=1), np.concatenate(by_logs, axis=1)
        values, slopes = u**3 / np.sqrt(1 + u**2), (3 * u**2 + 2 * u**4) / (1 + u**2) ** 1.5
        return Excesses(self._scale * values, self._scale * slopes[..., None] * by_log)
