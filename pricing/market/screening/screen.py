"""The order in which a listed chain is screened: its forwards, its bounds, its volatilities, and its stale quotes."""

from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market import black
from pricing.market.dividends import Carry
from pricing.market.forwards import Forwards
from pricing.market.listed import ListedChain
from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteTable
from pricing.market.screening import parity, rules
from pricing.market.screening.rules import Exclusions, Mask
from pricing.market.screening.smiles import central_volatilities, is_wild, smile

REACH = 8.0
"""Deviations at the money. Farther out an option is priced for a crash, which no smooth diffusion has."""
DEEPEST = 2.5
"""The reach of an option in the money. Its price is then nearly all the forward's, and it is often stale."""
_LONE_PRICE_BLUR = 0.003
"""As a share of the price, where there is no spread to say how well it is known."""
_PREMIUM_BLUR = 0.15
"""As a share of the value of early exercise, which is found without the smile."""
_PARITY_ROUNDS = 12
_CHECK_THE_MARKET = ". Check the spot, the valuation date and the dividends, and that prices are in the strikes' unit"


_Screened = tuple[QuoteTable, Exclusions, Forwards | None]


class _European(NamedTuple):
    """Each option's price with no early exercise. It is NaN where that is not known."""

    mids: Reals
    half_spreads: Reals
    blurs: Reals
    """How far the mid may be from the truth."""


# The quotes that are left out stay in the arrays, with expiries of 0 and prices that are NaN.
@np.errstate(all="ignore")
def check(chain: ListedChain, spot: float, carry: Carry, *, implies_forwards: bool) -> None:
    """The quick part of the screening, for a request that is being read. Raises `Refusal` if too little is left."""
    screening = _Screening(chain, spot, carry)
    if implies_forwards:
        screening.imply_forwards(screening.as_quoted)
    screening.check_bounds()


@np.errstate(all="ignore")
def screen(chain: ListedChain, spot: float, carry: Carry, *, implies_forwards: bool) -> _Screened:
    """The quotes as volatilities, why any are left out, and the forwards if they are implied.

    Raises `Refusal` if too little is left."""
    screening, forwards = _Screening(chain, spot, carry), None
    if implies_forwards:
        forwards = screening.imply_forwards(screening.as_quoted)
        forwards = screening.imply_american_forwards() if screening.american else forwards
    screening.check_bounds()
    return screening.table(), screening.exclusions, forwards


def check_dividends(expiries: Reals, spot: float, carry: Carry) -> None:
    for expiry in expiries[~(carry.forward(spot, expiries) > 0)][:1]:
        raise Refusal("dividends", f"they leave no forward at {expiry:g} years, where there are quotes")


class _Screening:
    def __init__(self, chain: ListedChain, spot: float, carry: Carry) -> None:
        self.listing, self.spot, self.carry = chain.listing, spot, carry
        self.american, self.exclusions = chain.exercise == "american", rules.unusable(chain.listing)
        listing, kept = self.listing, self.exclusions.kept
        self._priced, self._usable = np.isnan(listing.volatilities), int(kept.sum())
        self._check_enough("")
        check_dividends(listing.expiries[kept], spot, carry)
        self._signs, self._growth = np.where(listing.calls, 1.0, -1.0), np.exp(carry.rate(listing.expiries.clip(0)))
        mids, half_spreads = listing.mids, (listing.asks - listing.bids) / 2
        self._tick = rules.tick(listing.asks[kept & self._priced])
        blurs = np.hypot(np.where(listing.has_spread, half_spreads, _LONE_PRICE_BLUR * mids), self._tick / 2)
        self.as_quoted = _European(mids, half_spreads, blurs)

    @property
    def _forwards(self) -> Reals:
        forwards: Reals = self.carry.forward(self.spot, self.listing.expiries.clip(0))
        return forwards

    def _check_enough(self, advice: str) -> None:
        """If half of the prices are impossible in the market that was sent, the fault is the market's."""
        left, impossible = int(self.exclusions.kept.sum()), self.exclusions.by_reason().get("outside_bounds", ())
        if not left or 2 * len(impossible) >= self._usable:
            count = len(self.listing.strikes)
            message = f"only {left:,} of the {count:,} can be fitted. The others are left out as: {self.exclusions}"
            raise Refusal("volatility.quotes", message + advice)

    def imply_forwards(self, prices: _European) -> Forwards:
        """From now on the carry gives these forwards."""
        pairs = parity.pairs_near_the_money(self.listing, self.exclusions.kept, self.carry)
        found = (parity.estimate(self.listing, each, prices.mids, prices.blurs, self.carry) for each in pairs)
        if not (estimates := list(filter(None, found))):
            raise Refusal(
                "forwards",
                "no expiry has a call and a put with usable prices at one strike, so parity gives no forward. Send "
                "dividend_yield or the forwards themselves",
            )
        forwards = parity.forwards_of(estimates, self.spot, self.carry)
        if (i := forwards.first_leap(self.spot)) is not None:
            raise Refusal(
                "forwards",
                f"parity gives {forwards.values[i]:.6g} at {forwards.times[i]:.4g} years, after "
                f"{(self.spot, *forwards.values)[i]:.6g}. The spot, the strikes and the prices must be in one unit",
            )
        self.carry = forwards.carried(self.spot, self.carry)
        return forwards

    def imply_american_forwards(self) -> Forwards:
        """Parity holds once early exercise is taken off, and its value depends on the yield, so the two take turns."""
        paired = np.zeros(len(self.listing.strikes), bool)
        for pairs in parity.pairs_near_the_money(self.listing, self.exclusions.kept, self.carry):
            paired[np.concatenate(pairs)] = True
        for _ in range(_PARITY_ROUNDS):
            before, forwards = self._forwards, self.imply_forwards(self._without_early_exercise(paired))
            if np.abs(self._forwards / before - 1).max() < 1e-5:
                break
        return forwards

    def _bounds(self) -> tuple[Reals, Reals]:
        """On each European price."""
        forwards, strikes = self._forwards, self.listing.strikes
        lowest = np.maximum(self._signs * (forwards - strikes), 0)
        return lowest / self._growth, np.where(self.listing.calls, forwards, strikes) / self._growth

    def check_bounds(self) -> None:
        listing, (lowest, highest) = self.listing, self._bounds()
        if self.american:
            lowest = np.maximum(lowest, self._signs * (self.spot - listing.strikes))
            highest = np.maximum(highest, np.where(listing.calls, self.spot, listing.strikes))
        # A lone price may be an ask, and a worthless option still trades at a tick or two.
        bids = listing.bids - np.where(listing.has_spread, 0.0, 2 * self._tick)
        rules.check_bounds(self.exclusions, bids, listing.asks, lowest, highest)
        self._check_enough(_CHECK_THE_MARKET)

    def _implied(self, prices: Reals) -> Reals:
        """The volatilities of these European prices. It is NaN for one outside its bounds."""
        forwards, strikes = self._forwards, self.listing.strikes
        values = (prices - self._bounds()[0]) * self._growth / np.minimum(forwards, strikes)
        deviations = black.implied_deviation(np.abs(np.log(strikes / forwards)), np.log(values))
        return deviations / np.sqrt(self.listing.expiries)

    def _without_early_exercise(self, chosen: Mask) -> _European:
        from pricing.market.screening.american import early_exercise  # It needs numba, which the API never loads.

        listing, (mids, half_spreads, blurs) = self.listing, self.as_quoted
        premiums, leverages = np.full((2, len(mids)), np.nan)
        guesses = np.nan_to_num(self._implied(np.where(chosen, mids, np.nan)), nan=1.0)
        for quotes in rules.by_expiry(listing, chosen):
            terms = (column[quotes] for column in (listing.strikes, self._signs, mids, guesses))
            premiums[quotes], leverages[quotes] = early_exercise(
                self.spot, self.carry, listing.expiries[quotes[0]], *terms
            )
        blurs = np.hypot(blurs * leverages, _PREMIUM_BLUR * premiums)
        return _European(mids - premiums, half_spreads * leverages, blurs)

    def table(self) -> QuoteTable:
        listing, found, chosen = self.listing, self.exclusions, self.exclusions.kept & self._priced
        mids, half_spreads, blurs = self._without_early_exercise(chosen) if self.american else self.as_quoted
        mids, (lowest, highest) = np.where(chosen, mids, np.nan), self._bounds()
        found.add("no_time_value", chosen & np.isnan(mids))
        rules.check_bounds(found, mids - half_spreads, mids + half_spreads, lowest, highest)
        bids, volatilities, asks = (
            np.where(self._priced, self._implied(mids + side * half_spreads), listing.volatilities)
            for side in (-1, 0, 1)
        )
        found.add("outside_bounds", ~(bids > 0) | ~(asks > 0) | ~_is_quotable(volatilities))
        bids, volatilities, asks = (np.where(found.kept, column, np.nan) for column in (bids, volatilities, asks))
        uncertainties = self._uncertainties(volatilities, blurs)
        table = QuoteTable(
            listing.expiries, listing.strikes, volatilities, np.ones(len(mids)), bids, asks, uncertainties
        )
        self._check_enough(_CHECK_THE_MARKET)
        self._screen_smiles(table)
        found.add("duplicate", rules.duplicates(listing, found.kept))
        self._check_enough(_CHECK_THE_MARKET)
        # Single precision is far finer than any tick, and halves what a job stores.
        columns = (volatilities, found.kept, bids, asks, uncertainties)
        return QuoteTable(listing.expiries, listing.strikes, *(c.astype(np.float32).astype(float) for c in columns))

    def _uncertainties(self, volatilities: Reals, blurs: Reals) -> Reals:
        """Each price's blur, as a volatility. A vendor's volatility is known as well as the price behind it."""
        forwards, strikes, expiries = self._forwards, self.listing.strikes, self.listing.expiries
        where = np.abs(np.log(strikes / forwards)), volatilities * np.sqrt(expiries)
        scale, intrinsic = np.minimum(forwards, strikes) / self._growth, self._bounds()[0]
        prices = intrinsic + scale * np.exp(black.log_value(*where))
        blurs = np.where(self._priced, blurs, np.hypot(_LONE_PRICE_BLUR * prices, 1e-5 * self.spot))
        vegas = scale * np.exp(black.log_slope(*where)) * np.sqrt(expiries)
        uncertainties: Reals = np.hypot(blurs, parity.RATE_ERROR * expiries * intrinsic) / vegas
        return np.minimum(uncertainties, volatilities)

    def _screen_smiles(self, table: QuoteTable) -> None:
        """Leave out what is too far from its forward or its smile, and count each smile's noise as uncertainty."""
        found, volatilities = self.exclusions, table.volatilities
        scaled = np.log(table.strikes / self._forwards) / np.sqrt(table.expiries)
        expiries, inside = rules.by_expiry(self.listing, found.kept), self._signs * scaled < 0
        for quotes, central in zip(expiries, central_volatilities(table, scaled, inside, expiries), strict=True):
            distances = np.abs(scaled[quotes]) / central
            found.add("deep_in_the_money", quotes[inside[quotes] & (distances > DEEPEST)])
            found.add("too_far", quotes[distances > REACH * np.minimum(volatilities[quotes] / central, 1)])
            found.add("stale", quotes[is_wild(volatilities[quotes] / central, distances)])
            near = quotes[found.kept[quotes]]
            stray, scatter = smile(table.only(near), scaled[near] / central, inside[near])
            found.add("stale", near[stray])
            table.uncertainties[near] = np.hypot(table.uncertainties[near], scatter * volatilities[near])


def _is_quotable(volatilities: Reals) -> Mask:
    return (volatilities >= limits.MIN_QUOTED_VOLATILITY) & (volatilities <= limits.MAX_VOLATILITY)
