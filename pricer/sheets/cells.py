"""From a file's bytes to its cells."""

import codecs
import csv
import io
import json
from collections.abc import Iterator
from typing import NamedTuple

from pricing.inputs.messages import show

_DELIMITERS = "\t;|,"
"""The comma is last, since it also stands inside numbers."""


class UnreadableSheet(ValueError):
    """The message says where, and how to put it right."""


class Cell(NamedTuple):
    text: str
    line: int
    column: int
    """Both count from 1."""

    def refused(self, reason: str) -> UnreadableSheet:
        return UnreadableSheet(f"line {self.line}, column {self.column}: got {show(self.text)}; {reason}")


Row = list[Cell]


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
        try:
            rows = [[Cell(_bare(t), reader.line_num, i) for i, t in enumerate(texts, 1)] for texts in reader]
        except csv.Error as error:
            raise UnreadableSheet(f"line {reader.line_num}: it is not CSV ({error}); look for an open quote") from None
        for row in rows:
            while row and not row[-1].text:
                row.pop()
        yield delimiter, [row for row in rows if row and not row[0].text.startswith("#")]


def _bare(text: str) -> str:
    """Without padding, and without the marks by which a spreadsheet keeps a value as text."""
    text = " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
