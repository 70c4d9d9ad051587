"""A sheet's quotes, one by one as a request takes them, each with its place in the file."""

import re
from collections.abc import Callable
from decimal import Decimal
from statistics import median
from typing import Any, Literal, NamedTuple

from pricer.sheets import labels
from pricer.sheets.cells import Cell, UnreadableSheet
from pricer.sheets.columns import OPTION_TYPES
from pricer.sheets.expiries import expiry_reader
from pricer.sheets.layouts import find_table
from pricer.sheets.table import QuoteCells, Table, is_missing
from pricing import limits
from pricing.errors import FieldError
from pricing.inputs.dates import Moment

Unit = Literal["decimal", "percent"]

_IN_A_QUOTE = re.compile(rf"model\.volatility\.quotes\[(\d+)\]\.({'|'.join(QuoteCells._fields)})")
_HIGHEST_RATIO = 5
"""A typical moneyness above this is in percent."""


class Sheet(NamedTuple):
    quotes: list[dict[str, Any]]
    cells: list[QuoteCells]
    axis: labels.Axis = "strikes"
    """What each quote's `strike` is."""
    listed: bool = False
    """Whether it is a chain of calls and puts."""
    priced: bool = False
    """Whether its prices were read, and not its volatilities."""

    def located(self, error: FieldError) -> FieldError:
        """The error, with its place in the file if it is about one quote."""
        match = _IN_A_QUOTE.fullmatch(error.field)
        cell = match and getattr(self.cells[int(match[1])], match[2])
        return FieldError(cell.place, error.message) if cell else error


def read_sheet(
    body: bytes,
    spot: float | None = None,
    unit: Unit | None = None,
    unit_option: str = "--volatility-unit",
    *,
    prices: bool = False,
    today: Moment | None = None,
    calendar: str | None = None,
) -> Sheet:
    """`unit` is that of volatilities with no % sign, which the user sets by `unit_option`. Raises `UnreadableSheet`."""
    if len(body) > limits.MAX_SHEET_BYTES:
        raise UnreadableSheet(f"it is larger than the limit of {limits.MAX_SHEET_BYTES:,} bytes")
    table = find_table(body, spot, prices=prices)
    if not 1 <= len(table.quotes) <= limits.MAX_QUOTES:
        raise UnreadableSheet(f"it has {len(table.quotes):,} quotes; there must be from 1 to {limits.MAX_QUOTES:,}")
    axis = labels.axis(table.labels["strike"]) if "strike" in table.labels else "strikes"
    if table.listed and axis != "strikes":
        raise table.labels["strike"].refused("a chain of calls and puts needs the strikes themselves")
    readers = {"expiry": expiry_reader(table, today, calendar), "strike": _strike_reader(table, axis)}
    if "volatility" in table.labels:
        readers["volatility"] = _volatility_reader(table, unit, unit_option)
    if table.listed:
        readers |= dict.fromkeys(("bid", "ask", "price"), lambda cell: _price(cell, table))
        readers |= {"option_type": _option_type, "root": lambda cell: cell.text}
    else:
        readers["weight"] = lambda cell: _share(cell, table)
    quotes = [_quote(cells, readers) for cells in table.quotes]
    return Sheet(quotes, table.quotes, axis, table.listed, "volatility" not in table.labels)


def _quote(cells: QuoteCells, readers: dict[str, Callable[[Cell], Any]]) -> dict[str, Any]:
    given = ((name, getattr(cells, name)) for name in readers)
    needed = ("expiry", "strike", "option_type")
    return {name: readers[name](cell) for name, cell in given if cell and (name in needed or not is_missing(cell))}


def _option_type(cell: Cell) -> str:
    if cell.text.lower() not in OPTION_TYPES:
        raise cell.refused("it must be call or put, or C or P")
    return OPTION_TYPES[cell.text.lower()]


def _price(cell: Cell, table: Table) -> float:
    value, percent = table.numerals.read(cell)
    if percent:
        raise cell.refused("it must be a price, in the strike's own unit")
    return float(value)


def _share(cell: Cell, table: Table) -> float:
    value, percent = table.numerals.read(cell)
    return float(value / 100 if percent else value)


def _strike_reader(table: Table, axis: labels.Axis) -> Callable[[Cell], float]:
    """A moneyness is a ratio, or a percentage if it has the sign or if most of them are too large for ratios."""

    def strike(cell: Cell) -> float:
        value, percent = table.numerals.read(cell) if cell.column else (Decimal(cell.text), False)
        if percent:
            raise cell.refused(
                "it is ambiguous whether that is of the spot or of the forward. Give the strike itself, or label it "
                '"moneyness" or "forward moneyness"'
            )
        return float(value)

    if axis == "strikes":
        return strike
    numerals = {quote.strike: table.numerals.read(quote.strike) for quote in table.quotes}
    in_percent = median(value for value, _ in numerals.values()) > _HIGHEST_RATIO
    return lambda cell: float(numerals[cell].value / (100 if numerals[cell].percent or in_percent else 1))


def _volatility_reader(table: Table, unit: Unit | None, unit_option: str) -> Callable[[Cell], float]:
    labels.check_volatility_label(table.labels["volatility"])
    cells = (cell for quote in table.quotes if (cell := quote.volatility) and not is_missing(cell))
    numerals = {cell: table.numerals.read(cell) for cell in cells}
    # A vendor's chain has a few wild volatilities, and zeros for those that it lacks, so its middle half decides.
    bare = [cell for cell, (value, percent) in numerals.items() if not percent and (value > 1e-3 or not table.listed)]
    bare.sort(key=lambda cell: numerals[cell].value)
    if bare and not unit:
        ends = len(bare) // 4 if table.listed else 0
        lowest, highest = (numerals[cell].value for cell in (bare[ends], bare[-1 - ends]))
        labelled = labels.says_percent(table.labels["volatility"])
        if lowest > 1 and (labelled or highest > limits.MAX_VOLATILITY):
            unit = "percent"
        elif labelled or lowest > 1 or highest > limits.MAX_VOLATILITY:
            raise bare[-1 - ends].refused(
                f"with volatilities from {lowest} to {highest}, it is ambiguous whether they are decimals "
                f"or percentages. Add % signs, or say which with {unit_option}"
            )
    return lambda cell: float(numerals[cell].value / (100 if numerals[cell].percent or unit == "percent" else 1))
