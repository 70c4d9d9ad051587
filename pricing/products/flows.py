"""The times under which a product's expected cash flows are reported."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pricing import limits
from pricing.market.piecewise import Reals


class Flows(NamedTuple):
    """A row holds what is paid or ends after the time before it, up to its own. A path that runs its course ends in
    the last."""

    times: tuple[float, ...]
    dates: int
    """How many there were before any were grouped."""

    @classmethod
    def on(cls, times: Sequence[float]) -> Self:
        """Too many are grouped evenly. Today keeps a row of its own."""
        distinct = np.unique(times)
        today, later = distinct[distinct == 0], distinct[distinct > 0]
        group = max(-(-len(later) // (limits.MAX_CASH_FLOWS - len(today))), 1)
        return cls(tuple(np.append(today, later[::-group][::-1]).tolist()), len(distinct))

    def rows(self, times: Reals) -> Reals:
        return np.searchsorted(self.times, times).astype(float)
