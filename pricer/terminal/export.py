"""A book as CSV, in which no text can become a spreadsheet's formula."""

import csv
import io
import unicodedata
from typing import Any

from pricing.result import Result

_FORMULA_STARTS = ("=", "+", "-", "@")


def book_csv(result: Result) -> str:
    """A row per line, with every digit.

    Text is always quoted, and the caller's own comes first in its row. A spreadsheet that splits on semicolons
    or tabs then still sees the opening quote at the start of a cell, and keeps that text in one piece.
    """
    rows, text = result.book_rows(), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_inert, row.values()) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """Behind an apostrophe, unless it is sure to be taken for text. One that starts with an apostrophe gets
    another, so that dropping the first always gives back what was sent."""
    if not isinstance(cell, str) or not cell:
        return cell
    first = unicodedata.normalize("NFKC", cell[0])
    harmless = first.isprintable() and not first.startswith((*_FORMULA_STARTS, "'", " "))
    return cell if harmless else f"'{cell}"
