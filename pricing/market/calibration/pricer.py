"""The implied volatilities that a grid gives a chain's quotes, and their Jacobian."""

import numpy as np

from pricing.market import black
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.expiry import Expiry
from pricing.market.calibration.layout import Layout
from pricing.market.piecewise import Reals
from pricing.market.surfaces import log_cubics


class GridPricer:
    """A grid is given as its log volatilities, [row, knot]. Every quote must be within reach."""

    def __init__(self, chain: Chain, layout: Layout, refinement: int = 1) -> None:
        self.expiries = [Expiry(chain, time, indices, layout.times, refinement) for time, indices in chain.by_expiry()]
        self._distances, self._roots = np.abs(chain.moneyness), np.sqrt(chain.quotes.expiries)
        # A row's cubics are linear in its log volatilities, so the simulation's own interpolation gives their basis.
        units = np.eye(len(layout.log_spots))
        self._knots, basis = log_cubics(layout.log_spots, units)
        self._basis = basis.reshape(len(units), -1)

    def _cubics(self, logs: Reals) -> Reals:
        return (logs @ self._basis).reshape(len(logs), -1, 4)

    def implied(self, logs: Reals) -> Reals:
        """NaN for a price that no volatility gives."""
        cubics, values = self._cubics(logs), np.empty(len(self._roots))
        for expiry in self.expiries:
            values[expiry.indices] = expiry.log_values(self._knots, cubics)
        return black.implied_deviation(self._distances, values) / self._roots

    def jacobian(self, logs: Reals, implied: Reals) -> Reals:
        """A row per quote and a column per value of the flattened grid. `implied` is what that grid gives."""
        cubics, jacobian = self._cubics(logs), np.zeros((len(implied), logs.size))
        where = self._distances, implied * self._roots
        per_log_value = np.exp(black.log_value(*where) - black.log_slope(*where)) / self._roots
        for expiry in self.expiries:
            found, count = expiry.gradients(self._knots, cubics), len(expiry.indices)
            block = (self._basis @ found.reshape(len(found), -1, count)).reshape(-1, count)
            jacobian[expiry.indices, : len(block)] = (block * per_log_value[expiry.indices]).T
        return jacobian
