"""One asset's quotes as volatilities, with the market that they are fitted in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteTable

REACH = 10.0
"""Standard deviations from the forward. An option farther out is worth under 10⁻²³ of it, and is left out."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The carry is that of the asset's own currency, in which its options are quoted."""

    spot: float
    carry: Carry
    quotes: QuoteTable
    smoothness: float

    @cached_property
    def forwards(self) -> Reals:
        forwards: Reals = self.carry.forward(self.spot, self.quotes.expiries)
        return forwards

    @cached_property
    def moneyness(self) -> Reals:
        """log(strike / forward)."""
        return np.log(self.quotes.strikes / self.forwards)

    @cached_property
    def deviations(self) -> Reals:
        return self.quotes.volatilities * np.sqrt(self.quotes.expiries)

    @cached_property
    def within_reach(self) -> NDArray[np.bool_]:
        """Whether each quote is priced. A listed one that was left out has no weight, and may have no volatility."""
        return self.quotes.weights > 0 if self.is_listed else np.abs(self.moneyness) <= REACH * self.deviations

    @cached_property
    def is_listed(self) -> bool:
        return bool(self.quotes.uncertainties.any())

    @property
    def is_fitted(self) -> NDArray[np.bool_]:
        return self.within_reach & (self.quotes.weights > 0)

    def only(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return replace(self, quotes=self.quotes.only(kept))

    def fitted_part(self) -> Self:
        return self.only(self.is_fitted)

    def by_expiry(self) -> list[tuple[float, NDArray[np.intp]]]:
        """Each expiry, from the first, with the indices of its quotes by rising strike."""
        order = np.lexsort((self.quotes.strikes, self.quotes.expiries))
        expiries, firsts = np.unique(self.quotes.expiries[order], return_index=True)
        return list(zip(expiries.tolist(), np.split(order, firsts[1:]), strict=True))

    def at_the_money(self, indices: NDArray[np.intp]) -> float:
        """The volatility at the forward, among one expiry's quotes."""
        return float(np.interp(0.0, self.moneyness[indices], self.quotes.volatilities[indices]))
