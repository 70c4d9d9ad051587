"""One asset's quotes with all else that their fit depends on."""

import hashlib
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

_EDITION = 1
"""Raise this with any change that moves a fit, so that remembered ones are made again."""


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
        return np.abs(self.moneyness) <= REACH * self.deviations

    @property
    def is_fitted(self) -> NDArray[np.bool_]:
        return self.within_reach & (self.quotes.weights > 0)

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return replace(self, quotes=QuoteTable(*(column[kept] for column in self.quotes)))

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

    def digest(self) -> str:
        """Equal only for chains with the same fit."""
        carry, digest = self.carry, hashlib.sha256()
        curves = [part for curve in (carry.rate, carry.dividend_yield) for part in (curve.starts, curve.rates)]
        settings = np.array([_EDITION, self.spot, carry.escrowed, self.smoothness])
        for part in (settings, *curves, carry.drops.times, carry.drops.keeps, carry.drops.cash, *self.quotes):
            digest.update(np.append(float(len(part)), part).tobytes())
        return digest.hexdigest()
