"""The static arbitrages among the quotes, which no model can reproduce. Each is sized in volatility.

A listed quote is sold at its bid and bought at its ask, so only what could be traded counts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.market import black
from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals
from pricing.result import Arbitrage, ArbitrageKind

_ROUNDING = 1e-6
_Found = tuple[float, float, ArbitrageKind, float]
"""An expiry, a strike, the kind and the size."""


class _Smile(NamedTuple):
    """One expiry's quotes by rising strike. At one strike, marks are averaged and listed quotes give their best."""

    expiry: float
    forward: float
    growth: float
    strikes: Reals
    bids: Reals
    asks: Reals

    def prices(self, strikes: Reals, volatilities: Reals) -> Reals:
        """The prices of the options out of the money, undiscounted."""
        values = black.log_value(np.abs(np.log(strikes / self.forward)), volatilities * self.expiry**0.5)
        prices: Reals = np.minimum(strikes, self.forward) * np.exp(values)
        return prices

    def implied(self, prices: Reals) -> Reals:
        """At its own strikes; 0 for a price that is not positive."""
        with np.errstate(divide="ignore"):
            values = np.log(np.maximum(prices, 0) / np.minimum(self.strikes, self.forward))
        deviations = black.implied_deviation(np.abs(np.log(self.strikes / self.forward)), values)
        implied: Reals = np.where(prices <= 0, 0.0, deviations) / self.expiry**0.5
        return implied

    def found(self, kind: ArbitrageKind, sizes: Reals) -> list[_Found]:
        large = sizes > _ROUNDING
        return [(self.expiry, k, kind, size) for k, size in np.column_stack([self.strikes, sizes])[large].tolist()]


class Arbitrages(NamedTuple):
    found: list[_Found]

    def largest(self, most: int) -> list[Arbitrage]:
        """The largest of each expiry and strike."""
        kept = sorted(sorted(self.found, key=lambda found: -found[3])[:most])
        return [Arbitrage(expiry=expiry, strike=strike, kind=kind, size=size) for expiry, strike, kind, size in kept]


def arbitrages(chain: Chain) -> Arbitrages:
    smiles = [_smile(chain, expiry, indices) for expiry, indices in chain.by_expiry()]
    return Arbitrages(
        [
            each
            for i, smile in enumerate(smiles)
            for each in _across_strikes(smile) + _across_expiries(smile, smiles[:i])
        ]
    )


def _smile(chain: Chain, expiry: float, indices: NDArray[np.intp]) -> _Smile:
    quotes = chain.quotes
    strikes, firsts, counts = np.unique(quotes.strikes[indices], return_index=True, return_counts=True)
    bids = asks = np.add.reduceat(quotes.volatilities[indices], firsts) / counts
    if (quotes.asks[indices] > quotes.bids[indices]).any():
        bids, asks = (
            np.maximum.reduceat(quotes.bids[indices], firsts),
            np.minimum.reduceat(quotes.asks[indices], firsts),
        )
    return _Smile(expiry, chain.forwards[indices[0]], chain.carry.growth(expiry), strikes, bids, asks)


def _across_strikes(smile: _Smile) -> list[_Found]:
    """No option is dearer than the chord between its neighbours, among which is the put struck at 0. No call is
    dearer than the one below it: that is the same rule, with the upper neighbour infinitely far."""
    strikes, prices = np.append(0.0, smile.strikes), np.append(0.0, smile.prices(smile.strikes, smile.asks))
    own = smile.strikes
    sign = np.where(own < smile.forward, -1.0, 1.0)

    def same_kind(neighbours: Reals, their_prices: Reals) -> Reals:
        """The neighbours' prices as the kind of option that is out of the money at each strike."""
        priced: Reals = their_prices + np.maximum(sign * (smile.forward - neighbours), 0)
        return priced

    above = np.append(own[1:], np.inf)
    lower, upper = same_kind(strikes[:-1], prices[:-1]), same_kind(np.append(own[1:], 0.0), np.append(prices[2:], 0.0))
    chord = lower + (upper - lower) * (own - strikes[:-1]) / (above - strikes[:-1])
    chord[-1] += (own[-1] - strikes[-2]) * (sign[-1] < 0)
    return smile.found("butterfly", smile.bids - smile.implied(chord))


def _across_expiries(smile: _Smile, earlier: list[_Smile]) -> list[_Found]:
    """No option is cheaper than an earlier one whose strike the forward would carry to its own. The earlier
    volatility is interpolated in log strike, and never extrapolated."""
    least = np.zeros(len(smile.strikes))
    for other in earlier:
        growth = np.exp(smile.growth - other.growth)
        strikes = other.forward + (smile.strikes - smile.forward) / growth
        volatilities = np.interp(np.log(strikes), np.log(other.strikes), other.bids)
        quoted = (strikes >= other.strikes[0] * (1 - 1e-9)) & (strikes <= other.strikes[-1] * (1 + 1e-9))
        least = np.maximum(least, np.where(quoted, growth * other.prices(strikes, volatilities), 0.0))
    return smile.found("calendar", smile.implied(least) - smile.asks)
