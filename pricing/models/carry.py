"""One asset whose forward comes from a rate curve and a dividend curve."""

from dataclasses import dataclass

import numpy as np

from pricing.market.piecewise import Accumulation, Reals, merged_times
from pricing.models.base import Process


@dataclass(frozen=True, kw_only=True)
class CarriedAsset(Process):
    dividend: Accumulation

    @property
    def pillars(self) -> Reals:
        return merged_times(np.inf, self.rate.starts, self.dividend.starts)

    def growth(self, underlying: int, times: Reals) -> Reals:
        growth: Reals = self.rate(times) - self.dividend(times)
        return growth

    def carry_after(self, times: Reals) -> Reals:
        carry: Reals = self.rate.rate(times) - self.dividend.rate(times)
        return carry

    def carry(self) -> Reals:
        return self.carry_after(np.zeros(1))

    def forwards(self, times: Reals) -> Reals:
        forwards: Reals = self.spots[0] * np.exp(self.growth(0, times))
        return forwards
