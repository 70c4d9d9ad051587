"""A book or a fit as CSV, in which no text can become a spreadsheet's formula."""

import csv
import io
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pricing.result import CalibratedModel, Result

if TYPE_CHECKING:
    from pricer.sheets.quotes import Sheet

_FORMULA_STARTS = ("=", "+", "-", "@")


def book_csv(result: Result) -> str:
    """A row per line, with every digit."""
    return _csv(result.book_rows())


def quotes_csv(answer: CalibratedModel, sheet: "Sheet") -> str:
    """A row per quote. If they came from a sheet, each has its line there, and its fields as they were read."""
    rows = answer.fit_rows()
    if sheet.quotes:
        fields = [name for name in ("option_type", "bid", "ask", "price") if any(name in q for q in sheet.quotes)]
        rows = [
            {"line": cells.strike.line, **{f"sent_{name}": quote.get(name) for name in ("expiry", "strike", *fields)}}
            | row
            for row, quote, cells in zip(rows, sheet.quotes, sheet.cells, strict=True)
        ]
    return _csv(rows)


def save(text: str, file: Path) -> None:
    """To standard output, if the file is "-"."""
    if file == Path("-"):
        click.echo(text.encode(), nl=False)
        return
    try:
        file.write_bytes(text.encode())
    except OSError as error:
        raise click.FileError(str(file), error.strerror) from None


def _csv(rows: list[dict[str, Any]]) -> str:
    """Text is always quoted, and a caller's own comes first in its row. A spreadsheet that splits on semicolons
    or tabs then still sees the opening quote at the start of a cell, and keeps that text in one piece."""
    text = io.StringIO()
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
