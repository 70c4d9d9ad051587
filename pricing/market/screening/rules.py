"""The rules that leave a listed quote out with no more than its prices and its forward. docs/chains.md states them."""

from typing import get_args

import numpy as np
from numpy.typing import NDArray

from pricing.market.listed import Listing
from pricing.market.piecewise import Reals
from pricing.result import Exclusion

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

REASONS: tuple[Exclusion, ...] = get_args(Exclusion)
SHORTEST_EXPIRY = 0.999 / 366
"""A day, under any day count."""
_MOST_DECIMALS, _TICK_SAMPLE = 8, 50
_COARSEST_TICK = 0.01
"""As a share of the highest price."""


class Exclusions:
    """Why each quote is left out. The first reason that is found for a quote stands."""

    def __init__(self, codes: NDArray[np.int8]) -> None:
        self.codes = codes
        """0 for a quote that is kept, and otherwise 1 more than its reason's place in REASONS."""

    @classmethod
    def none(cls, count: int) -> "Exclusions":
        return cls(np.zeros(count, np.int8))

    @property
    def kept(self) -> Mask:
        kept: Mask = self.codes == 0
        return kept

    def add(self, reason: Exclusion, quotes: Mask | Indices) -> None:
        self.codes[quotes] = np.where(self.codes[quotes] == 0, REASONS.index(reason) + 1, self.codes[quotes])

    def by_reason(self) -> dict[Exclusion, list[int]]:
        found = {reason: np.flatnonzero(self.codes == code).tolist() for code, reason in enumerate(REASONS, 1)}
        return {reason: indices for reason, indices in found.items() if indices}

    def __str__(self) -> str:
        return ", ".join(f"{len(indices):,} {reason}" for reason, indices in self.by_reason().items())


def unusable(listing: Listing) -> Exclusions:
    """The quotes that say nothing, whatever the market."""
    found, priced = Exclusions.none(len(listing.strikes)), np.isnan(listing.volatilities)
    found.add("expiring", listing.expiries < SHORTEST_EXPIRY)
    found.add("zero_bid", listing.has_spread & ~(listing.bids > 0))
    found.add("no_price", np.where(priced, ~(listing.asks > 0), listing.volatilities <= 0))
    found.add("crossed", listing.bids > listing.asks)
    for quotes in by_expiry(listing, found.kept):
        roots = listing.roots[quotes]
        found.add("other_root", quotes[roots != np.bincount(roots).argmax()])
    return found


def by_expiry(listing: Listing, chosen: Mask) -> list[Indices]:
    """The chosen quotes of each expiry, by rising strike."""
    order = np.flatnonzero(chosen)
    order = order[np.lexsort((listing.strikes[order], listing.expiries[order]))]
    return np.split(order, np.flatnonzero(np.diff(listing.expiries[order])) + 1) if len(order) else []


def duplicates(listing: Listing, chosen: Mask) -> Indices:
    """All but one of the chosen quotes of each option: the one with the narrowest spread, or else the first."""
    order = np.flatnonzero(chosen)
    keys = [column[order] for column in (listing.calls, listing.strikes, listing.expiries)]
    ranked = np.lexsort((np.nan_to_num(listing.asks - listing.bids)[order], *keys))
    repeats = np.all([key[ranked][1:] == key[ranked][:-1] for key in keys], axis=0)
    later: Indices = order[ranked][1:][repeats]
    return later


def tick(prices: Reals) -> float:
    """The step of the lowest prices, but for a few that a conversion may have left ragged."""
    lowest = np.unique(prices)[:_TICK_SAMPLE]
    for unit in 10.0 ** -np.arange(_MOST_DECIMALS):
        counts = (lowest / unit).round()
        whole = (np.abs(lowest / unit - counts) < 1e-3) & (counts > 0)
        if whole.sum() >= max(0.9 * len(lowest), 1):
            step = unit * np.gcd.reduce(counts[whole].astype(np.int64))
            return float(min(step, _COARSEST_TICK * prices.max()))  # A few round prices are no sign of a tick.
    return 0.0


def check_bounds(found: Exclusions, bids: Reals, asks: Reals, lowest: Reals, highest: Reals) -> None:
    """Leave out the quotes that no volatility gives, and those whose bid is met by a volatility of 0."""
    found.add("outside_bounds", (asks < lowest * (1 - 1e-12)) | (asks >= highest))
    found.add("no_time_value", bids <= lowest * (1 + 1e-12))
