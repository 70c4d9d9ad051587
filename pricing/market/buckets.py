"""The buckets of vega by quote: a quote each where the quotes are few, and else cells by expiry and strike."""

from collections.abc import Iterable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.market.listed import ListedChain
from pricing.market.parameters import Buckets, Nest
from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteList, QuoteMatrix, Quotes
from pricing.result import Axes

_TENORS = np.array([7 / 365, 14 / 365, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 3 / 4, 1, 1.5, 2, 3, 5, 10])
_MONEYNESS = np.array([0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15, 1.2, 1.3, 1.5, 2])


class Cells(NamedTuple):
    """Each quote belongs to the nearest tenor and the nearest strike, in logs. Only cells that have quotes count."""

    times: Reals
    strikes: Reals
    filled: NDArray[np.bool_]
    """[time, strike]."""
    of_quotes: NDArray[np.intp]
    """Each quote's place among the filled cells, counted row by row."""


def cells_of(quotes: Quotes, spot: float) -> Cells | None:
    """None if each quote is a bucket of its own."""
    if len(times := quotes.times) <= quotes.most_buckets:
        return None
    tenors, rows = np.unique(_nearest(_TENORS, times), return_inverse=True)
    levels, columns = np.unique(_nearest(_MONEYNESS, quotes.moneyness_of_quotes(spot)), return_inverse=True)
    filled = np.zeros((len(tenors), len(levels)), bool)
    filled[rows, columns] = True
    return Cells(_TENORS[tenors], spot * _MONEYNESS[levels], filled, filled.cumsum()[rows * len(levels) + columns] - 1)


def bucket_of_each(quotes: Quotes, spot: float) -> NDArray[np.intp]:
    cells = cells_of(quotes, spot)
    return cells.of_quotes if cells else np.arange(len(quotes.times))


def quote_buckets(quotes: Quotes, spot: float) -> Buckets:
    if cells := cells_of(quotes, spot):
        axes = Axes(kind="matrix", times=cells.times.tolist(), levels=cells.strikes.tolist(), summed=True)
        return Buckets(_numbered(cells.filled.tolist()), axes)
    if isinstance(quotes, QuoteMatrix):
        axes = Axes(kind="matrix", times=list(quotes.expiries), levels=list(quotes.levels))
        return Buckets(_numbered(quotes.volatilities), axes)
    assert isinstance(quotes, QuoteList | ListedChain)
    axes = Axes(kind="quotes", times=quotes.times.tolist(), levels=[quote.strike for quote in quotes.quotes])
    return Buckets([(i,) for i in range(len(quotes.quotes))], axes)


def _numbered(matrix: Iterable[Iterable[Any]]) -> Nest:
    """The cells that are filled, counted row by row."""
    numbers = count()
    return [[(next(numbers),) if cell else None for cell in row] for row in matrix]


def _nearest(pillars: Reals, values: Reals) -> NDArray[np.intp]:
    return np.sqrt(pillars[1:] * pillars[:-1]).searchsorted(values)
