"""Finds a sheet's header, and so its layout. Whatever stands above the header is a title."""

import re

from pricer.sheets.cells import Row, UnreadableSheet, decoded, splittings
from pricer.sheets.columns import Header, table_under
from pricer.sheets.matrices import blame_header, matrix_under
from pricer.sheets.table import Table

_MOST_TITLE_ROWS = 50
_MOST_COLUMNS = 500
"""Of a row that names its columns."""
_TOTAL = re.compile(r"(grand |sub ?)?totals?:?|sum|average|mean|count", re.IGNORECASE)


def find_table(body: bytes, spot: float | None, *, prices: bool) -> Table:
    tried = []
    for delimiter, rows in splittings(decoded(body)):
        if table := _table(rows, delimiter, spot, prices):
            return table
        tried.append(rows)
    for rows in tried:
        _blame_columns(rows)
    for rows in tried[:1]:
        blame_header(rows[:_MOST_TITLE_ROWS])
    raise UnreadableSheet(
        "it has no header. That is a row that names the columns expiry, strike and volatility, or a chain's expiry, "
        "strike, option_type, bid and ask; or, for a matrix, a label or a blank and then the strikes. Cells are parted "
        "by commas, semicolons or tabs"
    )


def _table(rows: list[Row], delimiter: str, spot: float | None, prices: bool) -> Table | None:
    quoting = [(i, row) for i, row in enumerate(rows) if not _is_remark(row)]
    headers = _headers(rows)
    # A vendor's title may have numbers that look like a matrix's header, so named columns are looked for first.
    for i, header in headers.items():
        if not header.lacking(rows[i + 1 : i + 21]):
            body = [row for j, row in quoting if j > i and row.texts != header.row.texts]
            return table_under(header, body, delimiter, prices=prices)
    starts = {i: row.first().column - 1 for i, row in quoting}
    for i, top in enumerate(rows[:_MOST_TITLE_ROWS]):
        if i in headers and len(headers[i].names) > 2:
            break
        below = [j for j, row in quoting if j > i and row.texts != top.texts]
        left = min((starts[j] for j in below), default=0)
        if table := matrix_under(top, [rows[j] for j in below], left, delimiter, spot):
            if prices:
                raise UnreadableSheet(f"line {top.line}: a matrix holds volatilities. Prices need named columns")
            return table
    return None


def _headers(rows: list[Row]) -> dict[int, Header]:
    """The first rows, each as if it named the columns."""
    narrow = [row for row in rows[:_MOST_TITLE_ROWS] if len(row.texts) <= _MOST_COLUMNS]
    return {rows.index(row): Header.of(row, above) for row, above in zip(narrow, [None, *narrow], strict=False)}


def _blame_columns(rows: list[Row]) -> None:
    """Name the column that a header lacks, if it has most of the others."""
    for i, header in sorted(_headers(rows).items(), key=lambda item: -len(item[1].names))[:1]:
        if len(header.names) > 1:
            lacking = " and the ".join(header.lacking(rows[i + 1 : i + 21]))
            raise UnreadableSheet(f"line {header.row.line}: the header has no column for the {lacking}")


def _is_remark(row: Row) -> bool:
    """Such as a source or a row of totals under the table."""
    first = row.first()
    return bool(
        _TOTAL.fullmatch(first.text) or (first.column == len(row.texts) and re.match(r"[^\W\d]{3}", first.text))
    )
