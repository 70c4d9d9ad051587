"""What a product can ask about the simulation that it is priced in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.market.piecewise import Reals
from pricing.models.base import Model, Process
from pricing.products.payoffs import Payoff, Portfolio, Strip


class Control(NamedTuple):
    """A payoff whose price is known."""

    payoff: Payoff
    mean: float


@dataclass(frozen=True)
class Market:
    """A process, and the dates on which it is simulated."""

    model: Model
    process: Process
    dates: Reals
    """As the request gives them, from 0 to maturity."""
    elapsed: float

    @property
    def times(self) -> Reals:
        """How far off the dates are once `elapsed` has passed. Today's fixing stays today's."""
        return np.where(self.dates > 0, self.dates - self.elapsed, 0.0)

    def indices(self, dates: Sequence[float]) -> Reals:
        """Where the dates are along a path."""
        return self.dates.searchsorted(dates).astype(np.float64)

    def discounts(self) -> Reals:
        return self.process.discounts(self.times)

    def forwards(self, underlying: int) -> Reals:
        return self.process.forwards(underlying, self.times)

    def portfolio(self, weights: Mapping[int, float]) -> Control | None:
        """Holdings at maturity as a control, if their price is known."""
        if not self.process.keeps_forward(self.times[-1]):
            return None
        mean = self.discounts()[-1] * sum(weight * self.forwards(i)[-1] for i, weight in weights.items())
        return Control(Portfolio(tuple(map(weights.get, range(len(self.process.spots))))), float(mean))

    def strip(self, underlying: int, dates: Sequence[float], weights: Sequence[float]) -> Control | None:
        """A weighted sum of fixings, carried to maturity along the curve, as a control."""
        if not self.process.keeps_forward(self.times[-1]):
            return None
        indices, discounts = self.dates.searchsorted(dates), self.discounts()
        holdings = np.column_stack([indices, np.array(weights) * discounts[-1] / discounts[indices]])
        return Control(
            Strip(underlying, holdings), float(discounts[-1] * (self.forwards(underlying)[indices] @ weights))
        )
