"""The cells of a sheet that hold its quotes, whichever way they were laid out."""

from collections.abc import Mapping
from typing import NamedTuple

from pricer.sheets.cells import Cell
from pricer.sheets.numerals import Numerals

_NO_QUOTE = {"", "-", "--", "–", "—", "n/a", "#n/a", "#na", "na", "n.a.", "<na>", "nan", "null", "none", "#nv", "#n/d"}


class QuoteCells(NamedTuple):
    """One quote's. Its fields are named as a request's are."""

    expiry: Cell
    strike: Cell
    volatility: Cell | None = None
    weight: Cell | None = None
    option_type: Cell | None = None
    bid: Cell | None = None
    ask: Cell | None = None
    price: Cell | None = None
    root: Cell | None = None


class Table(NamedTuple):
    quotes: list[QuoteCells]
    labels: Mapping[str, Cell]
    """By meaning. They may give units."""
    numerals: Numerals
    listed: bool = False
    """Whether it is a chain of calls and puts, in which a quote may lack its numbers."""


def is_missing(cell: Cell) -> bool:
    text = cell.text.lower()
    return text in _NO_QUOTE or text.startswith("#n/a ")
