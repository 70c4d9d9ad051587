"""Quotes laid out as a matrix, either way up."""

import math
import re
from statistics import median

from pricer.sheets.cells import Cell, Row, UnreadableSheet, check_widths
from pricer.sheets.labels import BY_DELTA, corner_labels, meaning
from pricer.sheets.numerals import Numerals, is_numeral
from pricer.sheets.table import QuoteCells, Table, is_missing
from pricing import limits

_TENOR_OR_DATE = re.compile(
    r"(\d+([.,]\d+)? ?[DWMY] ?)+|\d+([-/.])\d+\3\d+([ T].*)?"
    r"|(?=.*\d)(.*[^A-Z])?(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC).*",
    re.IGNORECASE,
)
_BY_DELTA = re.compile(r"\d\d ?(D|Δ|delta)? ?(P|C|put|call|RR|BF)|(RR|BF) ?\d\d ?D?", re.IGNORECASE)
_MOST_CELLS = 20 * limits.MAX_QUOTES


def is_time(cell: Cell) -> bool:
    return not is_numeral(cell) and len(cell.text) <= 64 and bool(_TENOR_OR_DATE.fullmatch(cell.text))


def matrix_under(header: Row, body: list[Row], left: int, delimiter: str, spot: float | None) -> Table | None:
    """None unless the row heads a matrix, whose first column is the one with the index `left`."""
    if not (body and len(header.texts) <= limits.MAX_QUOTES and _heads_a_matrix(header.cells(left), body, left)):
        return None
    check_widths(header, body)
    if len(body) * len(header.texts) > _MOST_CELLS:
        raise UnreadableSheet(
            f"its matrix has more than {_MOST_CELLS:,} cells; the limit is {limits.MAX_QUOTES:,} quotes"
        )
    corner, *across = header.cells(left)
    rows = [row.cells(left) for row in body]
    numerals = Numerals((cell for row in (across, *rows) for cell in row), delimiter)
    quotes = [
        QuoteCells(first, above, cell)
        for first, *cells in rows
        for above, cell in zip(across, cells, strict=False)
        if not is_missing(cell)
    ]
    if quotes and not _expiries_run_down(corner, quotes, numerals, spot):
        turned = [QuoteCells(quote.strike, quote.expiry, quote.volatility) for quote in quotes]
        quotes = sorted(turned, key=lambda quote: quote.expiry.column)
    return Table(quotes, corner_labels(corner), numerals)


def blame_header(rows: list[Row]) -> None:
    """Refuse the one cell that keeps a row from heading a matrix, if there is one."""
    for corner, *labels in (row.cells() for row in rows if len(row.texts) <= limits.MAX_QUOTES):
        faulty = [cell for cell in labels if cell.text and not (is_numeral(cell) or is_time(cell))]
        for cell in (cell for cell in faulty if _BY_DELTA.fullmatch(cell.text)):
            raise cell.refused(BY_DELTA)
        if len(faulty) == 1 < len(labels) and not (is_numeral(corner) or is_time(corner)):
            raise faulty[0].refused("a matrix's header must hold strikes, or else expiries")


def _heads_a_matrix(header: list[Cell], body: list[Row], left: int) -> bool:
    labels = [cell for cell in header[1:] if cell.text]
    if not labels or is_numeral(header[0]) or is_time(header[0]):
        return False
    if len(header) == 2 and any(len(row.texts) - left > 2 for row in body):
        return False
    return all(is_numeral(cell) or is_time(cell) for cell in labels)


def _expiries_run_down(corner: Cell, quotes: list[QuoteCells], numerals: Numerals, spot: float | None) -> bool:
    """Dates and tenors show where the expiries are. Between two sides of numbers, the strikes are near the spot, or
    else the corner names first what runs down."""
    down, across = {quote.expiry for quote in quotes}, {quote.strike for quote in quotes}
    sides = [[cell for cell in side if cell.text] for side in (down, across)]
    if any(dated := [any(map(is_time, side)) for side in sides]):
        return dated[0]
    first = meaning(re.split(r"[/\\]", corner.text)[0])
    middles = [float(median(numerals.read(cell).value for cell in side)) if side else 0 for side in sides]
    by_moneyness = re.search(r"moneyness|spot|forward|%", corner_labels(corner)["strike"].text.lower())
    centres = [1.0, 100.0] if by_moneyness else [spot] if spot else []
    near = [any(middle > 0 and abs(math.log(middle / c)) < math.log(2) for c in centres) for middle in middles]
    if near[0] != near[1] and not (by_moneyness and first):
        return near[1]
    if first and (first.name == "expiry" or (by_moneyness and first.name == "strike")):
        return first.name == "expiry"
    if not any(near):
        return True
    raise UnreadableSheet(
        f"line {corner.line}: it is ambiguous which side holds the expiries, since both are near the spot. Put them "
        'down the first column, under the label "expiry", or write them as tenors or dates'
    )
