"""Piecewise linear functions of time: integrated rates and total variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Accumulation:
    """The integral from 0 of a rate that is constant from each of `starts` to the next, and after the last."""

    starts: Reals
    rates: Reals

    @classmethod
    def flat(cls, rate: float) -> "Accumulation":
        return cls(np.zeros(1), np.array([rate]))

    @classmethod
    def through(cls, times: Sequence[float], averages: Sequence[float] | Reals) -> "Accumulation":
        """The function with these average rates up to these times. A pillar at 0 says nothing, unless alone."""
        knots, levels = np.array(times), np.array(averages)
        if knots[-1] == 0:
            return cls.flat(float(levels[0]))
        knots, levels = np.append(0, knots[knots > 0]), np.append(0, levels[knots > 0])
        return cls(knots[:-1], np.diff(knots * levels) / np.diff(knots))

    def __call__(self, time: Any) -> Any:
        if len(self.rates) == 1:
            return self.rates[0] * time
        piece = self._piece(time)
        totals = np.append(0, np.cumsum(self.rates[:-1] * np.diff(self.starts)))
        return totals[piece] + self.rates[piece] * (time - self.starts[piece])

    def rate(self, time: Any) -> Any:
        """The rate just after the time."""
        return self.rates[self._piece(time)]

    def _piece(self, time: Any) -> Any:
        return self.starts.searchsorted(time, side="right") - 1

    def after(self, elapsed: float) -> "Accumulation":
        """As it is seen from a little later or earlier."""
        if not elapsed:
            return self
        first = max(int(self._piece(elapsed)), 0)
        return Accumulation(np.append(0, self.starts[first + 1 :] - elapsed), self.rates[first:])


def merged_times(end: float, *times: Reals) -> Reals:
    """0 and all the times between 0 and `end`, in order, each once."""
    return np.array(sorted({0.0, *(time for part in times for time in part.tolist() if 0 < time < end)}))


def split_times(times: Reals, *pillars: Reals) -> Reals:
    """The times, which start at 0, with the pillars that fall between them."""
    return np.append(merged_times(times[-1], times, *pillars), times[-1]) if times[-1] else times
