"""Times between a product's dates."""

import numpy as np
from numpy.typing import NDArray

from pricing.market.piecewise import Reals


def subdivided(times: Reals, longest: float) -> Reals:
    """The times, with each gap cut into the fewest equal parts that are no longer than `longest`."""
    return cut(times, np.maximum(np.ceil(np.diff(times) / longest - 1e-9), 1).astype(int))


def cut(times: Reals, parts: int | NDArray[np.int_]) -> Reals:
    """The times, each to the last bit, with every gap cut into so many equal parts."""
    counts = np.broadcast_to(parts, len(times) - 1)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.append(np.repeat(times[:-1], counts) + places * np.repeat(np.diff(times) / counts, counts), times[-1])
