"""A sheet's quotes, in the form that a request takes them."""

import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pricer.sheets.cells import Cell, UnreadableSheet, decoded, splittings
from pricer.sheets.numerals import is_numeral
from pricer.sheets.tables import QuoteCells, Table, blame_header, find_table
from pricing import limits
from pricing.errors import FieldError

Unit = Literal["decimal", "percent"]

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})\b(.*)", re.ASCII)
_IN_A_QUOTE = re.compile(r"model\.volatility\.quotes\[(\d+)\]\.(expiry|strike|volatility|weight)")
_MOST_WHOLE_YEARS = 30
"""Beyond this, expiries that are all whole numbers are as likely to be days or months."""


class Sheet(NamedTuple):
    quotes: list[dict[str, Any]]
    cells: list[QuoteCells]

    def located(self, error: FieldError) -> FieldError:
        """The error, with its place in the file if it is about one quote."""
        if not (match := _IN_A_QUOTE.fullmatch(error.field)):
            return error
        cell = getattr(self.cells[int(match[1])], match[2])
        return FieldError(f"line {cell.line}, column {cell.column}", error.message)


def read_sheet(
    body: bytes, spot: float | None = None, unit: Unit | None = None, unit_option: str = "--volatility-unit"
) -> Sheet:
    """`unit` is that of volatilities with no % sign, which the user sets by `unit_option`. Raises `UnreadableSheet`."""
    if len(body) > limits.MAX_BODY_BYTES:
        raise UnreadableSheet(f"it is larger than the limit of {limits.MAX_BODY_BYTES:,} bytes")
    split = list(splittings(decoded(body)))
    tables = (find_table(rows, delimiter, spot) for delimiter, rows in split)
    if (table := next(filter(None, tables), None)) is None:
        for _, rows in split[:1]:
            blame_header(rows)
        raise UnreadableSheet(
            "it has no header. That is a row that names the columns expiry, strike and volatility; or, for a matrix, "
            "a label or a blank and then the strikes. Cells are parted by commas, semicolons or tabs"
        )
    if not 1 <= len(table.quotes) <= limits.MAX_QUOTES:
        raise UnreadableSheet(f"it has {len(table.quotes):,} quotes; there must be from 1 to {limits.MAX_QUOTES:,}")
    expiry, volatility = _expiry_reader(table), _volatility_reader(table, unit, unit_option)
    quotes = [
        {
            "expiry": expiry(cells.expiry),
            "strike": _strike(cells.strike, table),
            "volatility": volatility(cells.volatility),
        }
        | ({"weight": _weight(cells.weight, table)} if cells.weight and cells.weight.text else {})
        for cells in table.quotes
    ]
    return Sheet(quotes, table.quotes)


def _strike(cell: Cell, table: Table) -> float:
    value, percent = table.numerals.read(cell)
    if percent:
        raise cell.refused("it is ambiguous whether that is of the spot or of the forward. Give the strike itself")
    return float(value)


def _weight(cell: Cell, table: Table) -> float:
    value, percent = table.numerals.read(cell)
    return float(value / 100 if percent else value)


def _expiry_reader(table: Table) -> Callable[[Cell], float | str]:
    """Numbers are years unless their label says otherwise. One date with a day above 12 gives the order of all."""
    cells = [quote.expiry for quote in table.quotes]
    label = re.search(r"days|months|years?", table.expiry_label.lower())
    numbers = {cell: table.numerals.read(cell).value for cell in cells if is_numeral(cell)}
    if numbers and not label and not any(number % 1 for number in numbers.values()):
        last = max(numbers, key=numbers.__getitem__)
        if _MOST_WHOLE_YEARS < numbers[last] < 10**7:
            raise last.refused(
                'its unit is ambiguous. Write tenors such as "30D", format dates as dates, or put days, months '
                "or years in the label"
            )
    dates = [match for cell in cells if (match := _DAY_AND_MONTH.fullmatch(cell.text))]
    days = [place for place in (1, 2) if any(int(date[place]) > 12 for date in dates)]

    def read(cell: Cell) -> float | str:
        if cell in numbers and numbers[cell] < 10**7:
            if table.numerals.read(cell).percent:
                raise cell.refused("it must be an expiry")
            return f"{numbers[cell]}{label[0][0].upper()}" if label and label[0][0] != "y" else float(numbers[cell])
        if len(days) == 1 and (date := _DAY_AND_MONTH.fullmatch(cell.text)):
            return f"{date[3]}-{date[3 - days[0]]:0>2}-{date[days[0]]:0>2}{date[4]}"
        return cell.text

    return read


def _volatility_reader(table: Table, unit: Unit | None, unit_option: str) -> Callable[[Cell], float]:
    numerals = {quote.volatility: table.numerals.read(quote.volatility) for quote in table.quotes}
    bare = {cell: value for cell, (value, percent) in numerals.items() if not percent}
    if bare and not unit:
        lowest, highest = min(bare, key=bare.__getitem__), max(bare, key=bare.__getitem__)
        labelled = bool(re.search(r"%|percent|pct", table.volatility_label.lower()))
        if bare[lowest] > 1 and (labelled or bare[highest] > limits.MAX_VOLATILITY):
            unit = "percent"
        elif labelled or bare[lowest] > 1 or bare[highest] > limits.MAX_VOLATILITY:
            raise highest.refused(
                f"with volatilities from {bare[lowest]} to {bare[highest]}, it is ambiguous whether they are decimals "
                f"or percentages. Add % signs, or say which with {unit_option}"
            )
    return lambda cell: float(numerals[cell].value / (100 if numerals[cell].percent or unit == "percent" else 1))
