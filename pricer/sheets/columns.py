"""Quotes under named columns: one to a row, or a call and a put side by side."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from pricer.sheets.cells import Cell, Row, UnreadableSheet, check_widths
from pricer.sheets.labels import Meaning, Side, meaning, side_named
from pricer.sheets.numerals import Numerals
from pricer.sheets.symbols import read_symbol
from pricer.sheets.table import QuoteCells, Table, is_missing
from pricing.inputs.messages import show

_Columns = dict[str, int]
"""The index of the column that is read for each meaning."""

OPTION_TYPES: Mapping[str, Side] = {
    **dict.fromkeys(("c", "call", "calls", "ce"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe"), "put"),
}
_OF_A_SIDE = ("bid", "ask", "price", "volatility", "symbol")
_WHOLE = re.compile(r"\d+(,\d{3})*(\.0)?")
_NUMBERS = ("strike", "volatility", "weight", "bid", "ask", "price")


class Header(NamedTuple):
    row: Row
    meanings: dict[int, Meaning]
    """By the column's index."""
    sides: list[Side]
    """In the order in which the row, or the one above it, names them."""

    @classmethod
    def of(cls, row: Row, above: Row | None) -> "Header":
        found = {cell.column - 1: meaning(cell.text) for cell in row.cells()}
        meanings = {column: each for column, each in found.items() if each}
        named = [side for each in (row, above) if each for cell in each.cells() if (side := side_named(cell.text))]
        # Some exchanges head the column of each side's symbols with the side alone.
        for cell in row.cells():
            if side := side_named(cell.text):
                meanings[cell.column - 1] = Meaning("symbol", 2, side)
        return cls(row, meanings, list(dict.fromkeys(named)))

    @property
    def names(self) -> set[str]:
        return {each.name for each in self.meanings.values()}

    def lacking(self, body: list[Row]) -> list[str]:
        """The columns that it would need as well. A symbol holds an expiry and a strike."""
        names = self.names | ({"expiry", "strike"} if self._has_symbols(body) else set())
        lacking = [name for name in ("expiry", "strike") if name not in names]
        has_quotes = {"volatility", "price"} & names or {"bid", "ask"} <= names
        return lacking if has_quotes else [*lacking, "volatility, or else a bid and an ask, or a price"]

    def _has_symbols(self, body: list[Row]) -> bool:
        columns = [column for column, each in self.meanings.items() if each.name == "symbol"]
        return any(read_symbol(row.cell(column).text) for column in columns for row in body[:20])

    def without_volumes(self, body: list[Row]) -> "Header":
        """Beside bids and asks, a column of whole numbers under "Vol" is how many options were traded."""

        def is_volume(column: int) -> bool:
            cells = (row.cell(column) for row in body)
            short = re.fullmatch(r"((c|p|call|put)[ _.]?)?vol\.?", self.row.cell(column).text.lower())
            return bool(short) and all(is_missing(cell) or _WHOLE.fullmatch(cell.text) for cell in cells)

        volatilities = [column for column, each in self.meanings.items() if each.name == "volatility"]
        volumes = set(filter(is_volume, volatilities)) if {"bid", "ask"} <= self.names else set()
        return self._replace(meanings={c: each for c, each in self.meanings.items() if c not in volumes})

    def columns(self, wanted: set[str]) -> dict[Side | None, _Columns]:
        """For each side, if calls and puts stand side by side. Otherwise there is one set, under None."""
        meanings = {column: each for column, each in self.meanings.items() if each.name in wanted}
        if len(self.sides) == 2:
            for name in _OF_A_SIDE:
                meanings |= self._paired(meanings, name)
        sides = dict.fromkeys(each.side for each in meanings.values() if each.side and each.name != "symbol")
        return {side: self._best(meanings, side) for side in sides or [None]}

    def _paired(self, meanings: dict[int, Meaning], name: str) -> dict[int, Meaning]:
        """A label that comes twice is for the sides in their order."""
        ranks = [each.rank for each in meanings.values() if each.name == name and not each.side]
        same = [column for column, each in meanings.items() if ranks and each == (name, min(ranks), None)]
        paired = zip(same, self.sides, strict=True) if len(same) == 2 else ()
        return {column: meanings[column]._replace(side=side) for column, side in paired}

    def _best(self, meanings: dict[int, Meaning], side: Side | None) -> _Columns:
        best: _Columns = {}
        own = {column: each for column, each in meanings.items() if each.side in (side, None)}
        for column, each in sorted(own.items(), key=lambda item: (item[1].side != side, item[1].rank)):
            first = best.setdefault(each.name, column)
            if first != column and own[first] == each and each.name in (*_NUMBERS, "expiry"):
                raise self.row.cell(column).refused(
                    f"it is ambiguous whether this or column {first + 1} is the {each.name}. Keep one; or, for calls "
                    'and puts side by side, write "calls" and "puts" above them'
                )
        return best


def table_under(header: Header, body: list[Row], delimiter: str, *, prices: bool) -> Table:
    """With `prices`, or with no column of volatilities, the prices are read."""
    check_widths(header.row, body)
    header = header.without_volumes(body)
    names = header.names
    priced = {"bid", "ask"} if {"bid", "ask"} <= names else {"price"} & names
    if prices and not priced:
        raise UnreadableSheet(f"line {header.row.line}: it has no columns of bids and asks, and none of prices")
    read = priced if prices or "volatility" not in names else {"volatility"}
    # Volatilities that come with prices are a vendor's chain. Alone, they are marks.
    about = {"option_type", "symbol", "root", "underlying", "snapshot"}
    sides = header.columns({"expiry", "strike", "weight", *read, *about})
    listed = bool(priced) and (read == priced or "weight" not in names)
    _check_one_market(body, next(iter(sides.values())), listed=listed)
    quotes = [_quote(row, columns, side, listed) for row in body for side, columns in sides.items()]
    if read == priced and not all(quote.option_type for quote in quotes):
        raise UnreadableSheet(
            f"line {header.row.line}: prices need a column that says which are calls and which puts, such as "
            "option_type or the options' symbols"
        )
    if read != priced:
        listed = listed and all(each.option_type and each.option_type.text.lower() in OPTION_TYPES for each in quotes)
    if not listed:
        quotes = [quote for quote in quotes if quote.volatility and not is_missing(quote.volatility)]
    labels = {name: header.row.cell(column) for columns in sides.values() for name, column in columns.items()}
    cells = (cell for quote in quotes for name in ("expiry", *_NUMBERS) if (cell := getattr(quote, name)))
    return Table(quotes, labels, Numerals((cell for cell in cells if cell.column), delimiter), listed)


def _quote(row: Row, columns: _Columns, side: Side | None, listed: bool) -> QuoteCells:
    cells = {name: row.cell(column) for name, column in columns.items() if name in QuoteCells._fields}
    if side:
        cells["option_type"] = Cell(side, row.line, 0)
    if "symbol" in columns and (listed or not {"expiry", "strike"} <= set(cells)):
        written = row.cell(columns["symbol"])
        if symbol := read_symbol(written.text):
            if "option_type" in cells and cells["option_type"].text.lower() not in OPTION_TYPES:
                del cells["option_type"]
            cells = {name: Cell(str(part), row.line, 0) for name, part in symbol._asdict().items()} | cells
        elif not {"expiry", "strike"} <= set(cells):
            raise written.refused("it must be an option's symbol, since no column has the expiry and the strike")
    return QuoteCells(**cells)


def _check_one_market(body: list[Row], columns: _Columns, *, listed: bool) -> None:
    """A vendor's file may hold many days or many underlyings, whose quotes must not be mixed."""
    for name, what in (
        ("snapshot", "day"),
        ("underlying", "underlying"),
        ("root", "underlying"),
        ("symbol", "underlying"),
    ):
        first = None
        for cell in (row.cell(columns[name]) for row in body) if listed and name in columns else ():
            key = _market_key(name, cell.text)
            first = first or (key and cell)
            if key and first and not _alike(name, key, _market_key(name, first.text)):
                raise cell.refused(f"line {first.line} has {show(first.text)}. Keep the quotes of one {what} only")


def _market_key(name: str, text: str) -> str:
    if name == "snapshot":
        return text[:10]
    symbol = read_symbol(text) if name == "symbol" else None
    return symbol.root if symbol else text if re.fullmatch("[A-Z]{1,8}", text) else ""


def _alike(name: str, one: str, other: str) -> bool:
    """Roots of one underlying differ only in their endings, as SPX and SPXW do."""
    shared = len(one) if name in ("snapshot", "underlying") else min(len(one), len(other), 3)
    return one[:shared] == other[:shared]
