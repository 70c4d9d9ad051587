"""From a file's bytes to its cells."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from pricing.inputs.messages import show
from pricing.limits import MAX_QUOTES

_DELIMITERS = "\t;|,"
"""The comma is last, since it also stands inside numbers."""
_ERROR = re.compile(r"#(N/[AD].*|N[AV]|[¡¿]?[A-Z][A-Z_/0]*[!?]|#*|\d+)")
_PLAIN = re.compile(r"[\w.:+-]*", re.ASCII)
_MOST_ROWS = 2 * MAX_QUOTES


class UnreadableSheet(ValueError):
    """The message says where, and how to put it right."""


class Cell(NamedTuple):
    text: str
    line: int
    column: int
    """Both count from 1. The column is 0 for a part of an option's symbol."""

    @property
    def place(self) -> str:
        return f"line {self.line}, column {self.column}" if self.column else f"line {self.line}"

    def refused(self, reason: str) -> UnreadableSheet:
        return UnreadableSheet(f"{self.place}: got {show(self.text)}; {reason}")


class Row(NamedTuple):
    """Its cells are made on demand, since most of a vendor's columns are never read."""

    line: int
    texts: list[str]
    """As they are in the file. The last is not blank."""

    def cell(self, index: int) -> Cell:
        """A blank one, beyond the row's end."""
        return Cell(_bare(self.texts[index]) if index < len(self.texts) else "", self.line, index + 1)

    def cells(self, start: int = 0) -> list[Cell]:
        return [self.cell(index) for index in range(start, len(self.texts))]

    def first(self) -> Cell:
        """Of those that are not blank."""
        return self.cell(next(index for index, text in enumerate(self.texts) if text and _bare(text)))


def check_widths(header: Row, body: list[Row]) -> None:
    for row in body:
        if len(row.texts) > len(header.texts):
            last = row.cell(len(row.texts) - 1)
            raise last.refused("its column has no header. If a comma is a decimal mark here, put the cell in quotes")


def decoded(body: bytes) -> str:
    """All that is read is ASCII, so a legacy code page can garble nothing but a title."""
    if body.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UnreadableSheet("it is a workbook; save the sheet as CSV")
    try:
        return body.decode(json.detect_encoding(body)).lstrip("\ufeff")
    except UnicodeDecodeError:
        return body.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def splittings(text: str) -> Iterator[tuple[str, list[Row]]]:
    """The rows under each delimiter that the text has, without empty rows, comments and cells that trail empty."""
    for delimiter in filter(text.__contains__, _DELIMITERS):
        reader = csv.reader(io.StringIO(text.rstrip("\x1a"), newline=None), delimiter=delimiter, skipinitialspace=True)
        rows = []
        try:
            for texts in reader:
                while texts and not (texts[-1] and _bare(texts[-1])):
                    texts.pop()
                if texts and not _is_comment(texts):
                    rows.append(Row(reader.line_num, texts))
                if len(rows) > _MOST_ROWS:
                    raise UnreadableSheet(f"it has over {_MOST_ROWS:,} rows; the limit is {MAX_QUOTES:,} quotes")
        except csv.Error as error:
            raise UnreadableSheet(f"line {reader.line_num}: it is not CSV ({error}); look for an open quote") from None
        yield delimiter, rows


def _is_comment(texts: list[str]) -> bool:
    """A spreadsheet's error starts with the same sign, and so does the label of a column of row numbers."""
    first = _bare(texts[0])
    return first.startswith("#") and not (_ERROR.fullmatch(first) and (len(texts) > 1 or first.strip("#")))


def _bare(text: str) -> str:
    """Without padding, and without the marks by which a spreadsheet keeps a value as text."""
    if _PLAIN.fullmatch(text):  # As most are, in a file that may have a million.
        return text
    text = " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
