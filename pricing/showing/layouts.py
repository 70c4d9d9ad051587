"""Tables set for a terminal, and for a notebook. Whatever a cell holds stays text."""

from collections.abc import Sequence
from html import escape

from pricing.showing.numerals import escaped
from pricing.showing.tables import Table

_NOTEBOOK_ROWS = 60
"""Of a table with a header. A summary is never cut, since its warnings come last."""
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def as_text(tables: Sequence[Table]) -> str:
    return "\n\n".join(map(_text, tables))


def _text(table: Table) -> str:
    rows = [[escaped(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([escaped(table.title), *lines] if table.title else lines)


def as_html(tables: Sequence[Table]) -> str:
    """The summary first, as a page is read from the top."""
    return f'<div class="{_NO_MATHS}">{"".join(map(_html, [tables[-1], *tables[:-1]]))}</div>'


def _html(table: Table) -> str:
    title, rows = table.title, table.rows
    if table.header and len(rows) > _NOTEBOOK_ROWS:
        title, rows = f"{title}: the first {_NOTEBOOK_ROWS} of {len(rows):,}", rows[:_NOTEBOOK_ROWS]
    caption = f'<caption style="text-align:left">{escape(title)}</caption>' if title else ""
    header = f"<thead><tr>{''.join(_cell('th', name) for name in table.header)}</tr></thead>" if table.header else ""
    body = "".join(f"<tr>{_cell('th', first)}{''.join(_cell('td', c) for c in rest)}</tr>" for first, *rest in rows)
    return f"<table>{caption}{header}<tbody>{body}</tbody></table>"


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align:left">{escape(escaped(text))}</{tag}>'
