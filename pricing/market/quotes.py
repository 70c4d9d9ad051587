"""Implied volatility quotes, as a matrix or a list, and the table that every form of quotes becomes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import Input, Length, check_count
from pricing.inputs.messages import MISSING, Refusal
from pricing.inputs.numbers import Level, Range
from pricing.inputs.times import InOrder, Time
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals

_Quoted = Annotated[float, Range(limits.MIN_QUOTED_VOLATILITY, limits.MAX_VOLATILITY, percent=True)]
_Moneyness = Annotated[float, Range(1e-3, 20, above=True, percent=True)]
_PER_STRIKE = Length(1, limits.MAX_QUOTES)


class QuoteTable(NamedTuple):
    """An entry for each quote, in the request's order. All prices have become European implied volatilities."""

    expiries: Reals
    strikes: Reals
    volatilities: Reals
    """Each is NaN if its quote was left out before it had one."""
    weights: Reals
    bids: Reals
    asks: Reals
    """Both equal the volatility where the quote has no spread."""
    uncertainties: Reals
    """How far a listed quote may be from the truth. It is 0 for a volatility that was sent as a mark."""

    @classmethod
    def of_marks(cls, expiries: Reals, strikes: Reals, volatilities: Reals, weights: Reals) -> Self:
        return cls(expiries, strikes, volatilities, weights, volatilities, volatilities, np.zeros(len(strikes)))

    def only(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> "QuoteTable":
        return QuoteTable(*(column[kept] for column in self))

    def beyond_spreads(self, implied: Reals) -> Reals:
        """By how much each of these volatilities is above its quote's ask, or below its bid. Inside, it is 0."""
        return implied - np.clip(implied, self.bids, self.asks)


class Quotes(Input, ABC):
    """One asset's options, to which a local surface is fitted."""

    most_buckets: ClassVar[int] = limits.MAX_REPORTED_QUOTES
    """With more quotes than this, their vegas are summed by expiry and strike."""

    smoothness: Annotated[float, Range(1e-3, 1e3)] = 1.0
    """Multiplies the penalty on the surface's roughness. Lower fits closer, and makes the simulation slower."""

    @property
    @abstractmethod
    def times(self) -> Reals:
        """Each quote's expiry."""

    @property
    @abstractmethod
    def typical_volatility(self) -> float:
        """A flat volatility that can stand in for the surface until that is fitted."""

    @abstractmethod
    def moneyness_of_quotes(self, spot: float) -> Reals:
        """Each quote's strike over the spot, or over the forward if that is how it was sent."""

    @abstractmethod
    def columns(self, spot: float, carry: Carry) -> Sequence[Reals]:
        """All that it says about its quotes, as numbers."""


class Marks(Quotes):
    """Black's volatilities on the forward net of dividends. They have no spreads, and each is taken as it is."""

    @abstractmethod
    def table(self, spot: float, carry: Carry) -> QuoteTable: ...

    def columns(self, spot: float, carry: Carry) -> Sequence[Reals]:
        return self.table(spot, carry)


def _check_expiry(field: str, expiry: float) -> None:
    if expiry < limits.MIN_EXPIRY:
        raise Refusal(field, f"got {expiry:g} years; a quote must have at least {limits.MIN_EXPIRY:g} left to run")


def check_expiry_count(expiries: Iterable[float]) -> None:
    if (count := len(set(expiries))) > limits.MAX_EXPIRIES:
        raise Refusal("quotes", f"they have {count:,} expiries; the limit is {limits.MAX_EXPIRIES}")


class QuoteMatrix(Marks):
    """Implied volatilities with a row per expiry and a column per strike, to which a local surface is fitted."""

    expiries: Annotated[tuple[Time, ...], InOrder(1, limits.MAX_EXPIRIES)]
    strikes: Annotated[tuple[Level, ...], _PER_STRIKE] | None = None
    moneyness: Annotated[tuple[_Moneyness, ...], _PER_STRIKE] | None = None
    """In place of strikes: each over the spot."""
    forward_moneyness: Annotated[tuple[_Moneyness, ...], _PER_STRIKE] | None = None
    """In place of strikes: each over its expiry's forward."""
    volatilities: Annotated[
        tuple[Annotated[tuple[_Quoted | None, ...], _PER_STRIKE], ...], Length(1, limits.MAX_EXPIRIES)
    ]
    """Null where there is no quote."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in ("strikes", "moneyness", "forward_moneyness") if getattr(self, name)]
        if not given:
            raise Refusal("strikes", f"{MISSING}; or else send moneyness or forward_moneyness")
        if given[1:]:
            raise Refusal(given[1], f"got {given[0]} as well; send one or the other")
        _check_expiry("expiries[0]", self.expiries[0])
        check_count("volatilities", self.volatilities, len(self.expiries), "expiry")
        for i, row in enumerate(self.volatilities):
            check_count(f"volatilities[{i}]", row, len(self.levels), "strike, with null where there is no quote")
        if not 1 <= (count := len(self.times)) <= limits.MAX_QUOTES:
            raise Refusal("volatilities", f"got {count:,} quotes; there must be from 1 to {limits.MAX_QUOTES:,}")
        return self

    @property
    def levels(self) -> tuple[float, ...]:
        """The heads of its columns, as they were sent."""
        return self.strikes or self.moneyness or self.forward_moneyness or ()

    def _cells(self) -> tuple[Reals, Reals, Reals]:
        matrix = np.array(self.volatilities, float)
        rows, columns = np.nonzero(~np.isnan(matrix))
        return np.array(self.expiries)[rows], np.array(self.levels)[columns], matrix[rows, columns]

    @property
    def times(self) -> Reals:
        return self._cells()[0]

    @cached_property
    def typical_volatility(self) -> float:
        return float(np.median(self._cells()[2]))

    def moneyness_of_quotes(self, spot: float) -> Reals:
        return self._cells()[1] / (spot if self.strikes else 1.0)

    def table(self, spot: float, carry: Carry) -> QuoteTable:
        expiries, levels, volatilities = self._cells()
        unit = 1.0 if self.strikes else spot if self.moneyness else carry.forward(spot, expiries)
        return QuoteTable.of_marks(expiries, levels * unit, volatilities, np.ones(len(levels)))


class Quote(Input):
    """One implied volatility."""

    expiry: Time
    strike: Level
    volatility: _Quoted
    weight: Annotated[float, Range(0, limits.MAX_AMOUNT)] = 1.0
    """Multiplies its squared error. Only ratios matter, and a quote of weight 0 is reported but not fitted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_expiry("expiry", self.expiry)
        return self


class QuoteList(Marks):
    """Implied volatilities one by one, in any order, to which a local surface is fitted."""

    quotes: Annotated[tuple[Quote, ...], Length(1, limits.MAX_QUOTES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_expiry_count(quote.expiry for quote in self.quotes)
        if not any(quote.weight for quote in self.quotes):
            raise Refusal("quotes", "every weight is 0, which leaves nothing to fit")
        return self

    @property
    def times(self) -> Reals:
        return np.array([quote.expiry for quote in self.quotes])

    @cached_property
    def typical_volatility(self) -> float:
        return float(np.median([quote.volatility for quote in self.quotes]))

    def moneyness_of_quotes(self, spot: float) -> Reals:
        return np.array([quote.strike / spot for quote in self.quotes])

    def table(self, spot: float, carry: Carry) -> QuoteTable:
        return QuoteTable.of_marks(*np.array([(q.expiry, q.strike, q.volatility, q.weight) for q in self.quotes]).T)
