"""Implied volatility quotes, in the two forms that a request gives them."""

from abc import ABC, abstractmethod
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import Input, Length, check_count
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Level, Range
from pricing.inputs.times import InOrder, Time
from pricing.market.piecewise import Reals

_Quoted = Annotated[float, Range(limits.MIN_QUOTED_VOLATILITY, limits.MAX_VOLATILITY, percent=True)]


class QuoteTable(NamedTuple):
    """An entry for each quote, in the request's order."""

    expiries: Reals
    strikes: Reals
    volatilities: Reals
    weights: Reals


class Quotes(Input, ABC):
    """Black's volatilities on the forward net of dividends, to which a local surface is fitted."""

    smoothness: Annotated[float, Range(1e-3, 1e3)] = 1.0
    """Multiplies the penalty on the surface's roughness. Lower fits closer, and makes the simulation slower."""

    @abstractmethod
    def table(self) -> QuoteTable: ...


def _check_expiry(field: str, expiry: float) -> None:
    if expiry < limits.MIN_EXPIRY:
        raise Refusal(field, f"got {expiry:g} years; a quote must have at least {limits.MIN_EXPIRY:g} left to run")


class QuoteMatrix(Quotes):
    """Implied volatilities with a row per expiry and a column per strike, to which a local surface is fitted."""

    expiries: Annotated[tuple[Time, ...], InOrder(1, limits.MAX_EXPIRIES)]
    strikes: Annotated[tuple[Level, ...], Length(1, limits.MAX_QUOTES)]
    volatilities: Annotated[
        tuple[Annotated[tuple[_Quoted | None, ...], Length(1, limits.MAX_QUOTES)], ...], Length(1, limits.MAX_EXPIRIES)
    ]
    """Null where there is no quote."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_expiry("expiries[0]", self.expiries[0])
        check_count("volatilities", self.volatilities, len(self.expiries), "expiry")
        for i, row in enumerate(self.volatilities):
            check_count(f"volatilities[{i}]", row, len(self.strikes), "strike, with null where there is no quote")
        if not 1 <= (count := len(self.table().strikes)) <= limits.MAX_QUOTES:
            raise Refusal("volatilities", f"got {count:,} quotes; there must be from 1 to {limits.MAX_QUOTES:,}")
        return self

    def table(self) -> QuoteTable:
        matrix = np.array(self.volatilities, float)
        rows, columns = np.nonzero(~np.isnan(matrix))
        expiries, strikes = np.array(self.expiries)[rows], np.array(self.strikes)[columns]
        return QuoteTable(expiries, strikes, matrix[rows, columns], np.ones(len(rows)))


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


class QuoteList(Quotes):
    """Implied volatilities one by one, in any order, to which a local surface is fitted."""

    quotes: Annotated[tuple[Quote, ...], Length(1, limits.MAX_QUOTES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (count := len({quote.expiry for quote in self.quotes})) > limits.MAX_EXPIRIES:
            raise Refusal("quotes", f"they have {count:,} expiries; the limit is {limits.MAX_EXPIRIES}")
        if not any(quote.weight for quote in self.quotes):
            raise Refusal("quotes", "every weight is 0, which leaves nothing to fit")
        return self

    def table(self) -> QuoteTable:
        return QuoteTable(*np.array([(q.expiry, q.strike, q.volatility, q.weight) for q in self.quotes]).T)
