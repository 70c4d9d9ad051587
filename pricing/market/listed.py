"""A listed option chain as a request gives it: calls and puts with their prices, and the dirt that they came with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from pricing import limits
from pricing.inputs.fields import AnyCase, Input, Length
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount, Level, Real
from pricing.inputs.times import SignedTime
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals
from pricing.market.quotes import Quotes, check_expiry_count

_STAND_IN_VOLATILITY = 0.25


class ListedQuote(Input):
    """One listed option. If its prices cannot be used, it is left out of the fit, and the report says why."""

    expiry: SignedTime
    strike: Level
    option_type: Annotated[Literal["call", "put"], AnyCase]
    bid: Amount | None = None
    ask: Amount | None = None
    price: Amount | None = None
    """In place of the bid and the ask: a mid, a settlement or a last price."""
    volatility: Real | None = None
    """In place of any price: a vendor's implied volatility, which is taken as a European option's."""
    root: Annotated[str, Field(max_length=limits.MAX_NAME_LENGTH)] | None = None
    """The class of the option, such as SPX or SPXW. Where an expiry has several, the one with most quotes is fitted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_spread = self.bid is not None or self.ask is not None
        if self.price is not None and has_spread:
            raise Refusal("price", "got a bid or an ask as well; send one or the other")
        if self.volatility is not None and (has_spread or self.price is not None):
            raise Refusal("volatility", "got a price as well; send one or the other")
        return self


@dataclass(frozen=True, eq=False)
class Listing:
    """A chain's quotes as columns, with NaN for what was not sent. A lone price is its own bid and ask."""

    expiries: Reals
    strikes: Reals
    calls: NDArray[np.bool_]
    bids: Reals
    asks: Reals
    has_spread: NDArray[np.bool_]
    volatilities: Reals
    roots: NDArray[np.intp]
    """Numbered in alphabetical order."""

    @property
    def mids(self) -> Reals:
        return (self.bids + self.asks) / 2


class ListedChain(Quotes):
    """Listed calls and puts by their bids and asks or their prices, to which a local surface is fitted."""

    most_buckets: ClassVar[int] = limits.MAX_BUMPED_ENTRIES

    quotes: Annotated[tuple[ListedQuote, ...], Length(1, limits.MAX_QUOTES)]
    exercise: Annotated[Literal["european", "american"], AnyCase] = "european"
    """With american, the value of early exercise is taken off each price before it is fitted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_expiry_count(quote.expiry for quote in self.quotes)
        return self

    @cached_property
    def listing(self) -> Listing:
        rows = [(q.expiry, q.strike, q.option_type == "call", q.bid, q.ask, q.price, q.volatility) for q in self.quotes]
        expiries, strikes, calls, bids, asks, prices, volatilities = np.array(rows, float).T.copy()
        numbers = {root: i for i, root in enumerate(sorted({quote.root or "" for quote in self.quotes}))}
        roots, lone = np.array([numbers[quote.root or ""] for quote in self.quotes]), ~np.isnan(prices)
        has_spread = ~(np.isnan(bids) & np.isnan(asks))
        bids[lone] = asks[lone] = prices[lone]
        return Listing(expiries, strikes, calls > 0, bids, asks, has_spread, volatilities, roots)

    @property
    def times(self) -> Reals:
        return self.listing.expiries

    @property
    def typical_volatility(self) -> float:
        return _STAND_IN_VOLATILITY

    def moneyness_of_quotes(self, spot: float) -> Reals:
        return self.listing.strikes / spot

    def columns(self, spot: float, carry: Carry) -> Sequence[Reals]:
        return [np.array([self.exercise == "american"], float), *vars(self.listing).values()]
