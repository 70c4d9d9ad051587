"""Finds the quotes' cells in a sheet: one quote a row under named columns, or a matrix either way up."""

import math
import re
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from pricer.sheets.cells import Cell, Row, UnreadableSheet
from pricer.sheets.numerals import Numerals, is_numeral

_NAMES = {
    "expiry": r"(time to |years to |days to )?(expiry|expiries|expiration|maturity|maturities|tenor|term)( date)?|t",
    "strike": r"strikes?( price)?|k",
    "volatility": r"(mid )?(implied ?|imp )?(volatility|volatilities|vols?)( mid)?|iv|sigma",
    "weight": r"weights?",
}
_UNITS = r"\b(in|pct|percent|years?|days|months)\b(?! to)"
_NO_QUOTE = {"", "-", "--", "–", "—", "n/a", "#n/a", "#na", "na", "n.a.", "nan", "null", "none"}
_TENOR_OR_DATE = re.compile(
    r"(\d+([.,]\d+)? ?[DWMY] ?)+|\d+([-/.])\d+\3\d+([ T].*)?"
    r"|(?=.*\d)(.*[^A-Z])?(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC).*",
    re.IGNORECASE,
)
_MOST_TITLE_ROWS = 50


class QuoteCells(NamedTuple):
    expiry: Cell
    strike: Cell
    volatility: Cell
    weight: Cell | None = None


class Table(NamedTuple):
    quotes: list[QuoteCells]
    expiry_label: str
    volatility_label: str
    """Labels may give units."""
    numerals: Numerals


def find_table(rows: list[Row], delimiter: str, spot: float | None) -> Table | None:
    """None if no row is a header. Whatever stands above the header is a title."""
    for i, header in enumerate(rows[:_MOST_TITLE_ROWS]):
        texts = [cell.text for cell in header]
        body = [row for row in rows[i + 1 :] if not _is_remark(row) and [cell.text for cell in row] != texts]
        if {"expiry", "strike", "volatility"} <= {_meaning(cell) for cell in header}:
            return _list(header, body, delimiter)
        left = min((next(cell.column for cell in row if cell.text) for row in body), default=1) - 1
        if body and _heads_a_matrix(header[left:], max(map(len, body)) - left):
            return _matrix(header[left:], [row[left:] for row in body], delimiter, spot)
    return None


def blame_header(rows: list[Row]) -> None:
    """Where no header is found, refuse the one cell that keeps a row from heading a matrix, if there is one."""
    for corner, *labels in rows[:_MOST_TITLE_ROWS]:
        faulty = [cell for cell in labels if cell.text and not (is_numeral(cell) or _is_time(cell))]
        if len(faulty) == 1 < len(labels) and not (is_numeral(corner) or _is_time(corner)):
            raise faulty[0].refused("a matrix's header must hold strikes, or else expiries")


def _meaning(cell: Cell) -> str | None:
    words = re.sub(_UNITS, " ", re.sub(r"\(.*\)|\[.*\]|[^a-z]", " ", cell.text.lower()))
    return next((name for name, spelt in _NAMES.items() if re.fullmatch(spelt, " ".join(words.split()))), None)


def _is_time(cell: Cell) -> bool:
    return not is_numeral(cell) and len(cell.text) <= 64 and bool(_TENOR_OR_DATE.fullmatch(cell.text))


def _is_remark(row: Row) -> bool:
    """Such as a source under the table."""
    texts = [cell.text for cell in row if cell.text]
    return len(texts) == 1 and bool(re.match(r"[^\W\d]{3}", texts[0]))


def _heads_a_matrix(header: Row, width: int) -> bool:
    labels = [cell for cell in header[1:] if cell.text]
    if not labels or is_numeral(header[0]) or _is_time(header[0]) or (len(header) == 2 and width > 2):
        return False
    return all(map(is_numeral, labels)) or all(is_numeral(cell) or _is_time(cell) for cell in labels)


def _padded(header: Row, body: list[Row]) -> Iterator[Row]:
    for row in body:
        if len(row) > len(header):
            raise row[-1].refused("its column has no header. If a comma is a decimal mark here, put the cell in quotes")
        yield row + [Cell("", row[0].line, cell.column) for cell in header[len(row) :]]


def _list(header: Row, body: list[Row], delimiter: str) -> Table:
    columns: dict[str, int] = {}
    for i, cell in enumerate(header):
        if (name := _meaning(cell)) and columns.setdefault(name, i) != i:
            raise cell.refused(f"it is ambiguous whether this or column {columns[name] + 1} is the {name}. Keep one")
    quotes = [QuoteCells(**{name: row[i] for name, i in columns.items()}) for row in _padded(header, body)]
    quotes = [quote for quote in quotes if quote.volatility.text.lower() not in _NO_QUOTE]
    numerals = Numerals((cell for quote in quotes for cell in quote if cell), delimiter)
    return Table(quotes, header[columns["expiry"]].text, header[columns["volatility"]].text, numerals)


def _matrix(header: Row, body: list[Row], delimiter: str, spot: float | None) -> Table:
    corner, *across = header
    numerals = Numerals((cell for row in (across, *body) for cell in row), delimiter)
    quotes = [
        QuoteCells(row[0], above, cell)
        for row in _padded(header, body)
        for above, cell in zip(across, row[1:], strict=True)
        if cell.text.lower() not in _NO_QUOTE
    ]
    if quotes and not _expiries_run_down(corner, quotes, numerals, spot):
        turned = [QuoteCells(quote.strike, quote.expiry, quote.volatility) for quote in quotes]
        quotes = sorted(turned, key=lambda quote: quote.expiry.column)
    return Table(quotes, corner.text, corner.text, numerals)


def _expiries_run_down(corner: Cell, quotes: list[QuoteCells], numerals: Numerals, spot: float | None) -> bool:
    """Dates and tenors show where the expiries are. Between two sides of numbers, the strikes are near the spot."""
    down, across = ({quote[side] for quote in quotes} for side in (0, 1))
    sides = [[cell for cell in side if cell and cell.text] for side in (down, across)]
    if any(dated := [any(map(_is_time, side)) for side in sides]):
        return dated[0]
    middles = [float(median(numerals.read(cell).value for cell in side)) if side else 0 for side in sides]
    near = [bool(spot and middle > 0 and abs(math.log(middle / spot)) < math.log(2)) for middle in middles]
    if near[0] != near[1]:
        return near[1]
    if _meaning(corner._replace(text=re.split(r"[/\\]", corner.text)[0])) == "expiry" or not any(near):
        return True
    raise UnreadableSheet(
        f"line {corner.line}: it is ambiguous which side holds the expiries, since both are near the spot. Put them "
        'down the first column, under the label "expiry", or write them as tenors or dates'
    )
