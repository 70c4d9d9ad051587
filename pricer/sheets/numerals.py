"""Numbers as a sheet writes them. One decimal mark holds for the whole file."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from pricer.sheets.cells import Cell

_SHAPE = re.compile(r"[$€£¥]? ?([+-]?)([\d.,'’ ]*?\d[.,]?)([eE][+-]?\d{1,3})? ?([%$€£¥]?)", re.ASCII)
_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}", re.ASCII)
"""India's grouping, as in 1,00,000."""
_OTHER = {".": ",", ",": "."}


class Numeral(NamedTuple):
    value: Decimal
    percent: bool


def is_numeral(cell: Cell) -> bool:
    return any(_read(cell.text, mark) for mark in _OTHER)


class Numerals:
    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        """A number that can be read with only one of the marks settles which the file uses."""
        witnesses: dict[str, Cell] = {}
        self._readings: dict[str, dict[str, Numeral | None]] = {}
        """By text and by mark. A chain repeats most of its numbers."""
        for cell in cells:
            if cell.text not in self._readings:
                marks = [mark for mark, reading in self._under_each_mark(cell.text).items() if reading]
                if len(marks) == 1:
                    witnesses.setdefault(marks[0], cell)
        if len(witnesses) > 1:
            raise witnesses[","].refused(
                f"it has a decimal comma, and line {witnesses['.'].line} a decimal point. Use one of them throughout"
            )
        self._marks = list(witnesses) or (["."] if delimiter == "," else list(_OTHER))

    def _under_each_mark(self, text: str) -> dict[str, Numeral | None]:
        if text not in self._readings:
            self._readings[text] = {mark: _read(text, mark) for mark in _OTHER}
        return self._readings[text]

    def read(self, cell: Cell) -> Numeral:
        readings = {self._under_each_mark(cell.text)[mark] for mark in self._marks}
        if len(readings) > 1:
            raise cell.refused(
                "it is ambiguous whether that mark is for decimals or thousands. Write it without either"
            )
        if (reading := readings.pop()) is None:
            raise cell.refused("it must be a number")
        return reading


def _read(text: str, mark: str) -> Numeral | None:
    if len(text) > 60 or not (match := _SHAPE.fullmatch(text.replace("\N{MINUS SIGN}", "-"))):
        return None
    sign, digits, exponent, suffix = match.groups("")
    whole, _, decimals = digits.partition(mark)
    grouped = re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}'’ ]\d{{3}})+", whole)
    grouped = grouped or (_LAKHS.fullmatch(whole) if mark == "." else None)
    if not (grouped or re.fullmatch(r"\d*", whole)) or not re.fullmatch(r"\d*", decimals):
        return None
    whole = re.sub(r"\D", "", whole)
    return Numeral(Decimal(f"{sign}{whole}.{decimals}{exponent}"), suffix == "%")
