"""A fit as plain data, which a job carries to all its chunks."""

import base64
import zlib

import numpy as np
from pydantic import TypeAdapter

from pricing.market.forwards import Forwards
from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteTable
from pricing.result import Calibration, Record

_COLUMNS = len(QuoteTable._fields) + 1


class Response(Record):
    """The derivatives of the grid's log volatilities as every quote moves in parallel."""

    slopes: list[list[float]]
    curvatures: list[list[float]]


class Fit(Record):
    times: list[float]
    spots: list[float]
    values: list[list[float]]
    report: Calibration
    """As a price's result gives it."""
    implied_forwards: tuple[list[float], list[float]] | None = None
    """Their times and their values."""
    packed_quotes: str = ""
    """The table of the quotes and their fitted volatilities. As JSON, those of a large chain would take megabytes."""
    response: Response | None = None
    """Made only for a request that moves volatilities."""

    @property
    def forwards(self) -> Forwards | None:
        if not self.implied_forwards:
            return None
        times, values = map(tuple, self.implied_forwards)
        return Forwards.model_construct(times=times, values=values)

    @property
    def table(self) -> QuoteTable:
        return QuoteTable(*self._columns()[:-1])

    @property
    def implied(self) -> Reals:
        """The volatility that the grid gives each quote, or NaN for one that was left out."""
        implied: Reals = self._columns()[-1]
        return implied

    def _columns(self) -> Reals:
        return np.frombuffer(zlib.decompress(base64.b64decode(self.packed_quotes)), "<f8").reshape(_COLUMNS, -1)

    def of_asset(self, index: int) -> "Fit":
        return self.model_copy(update={"report": self.report.model_copy(update={"asset": index + 1})})


def packed(table: QuoteTable, implied: Reals) -> str:
    return base64.b64encode(zlib.compress(np.array([*table, implied], "<f8").tobytes(), 1)).decode()


FITS = TypeAdapter(list[Fit])
