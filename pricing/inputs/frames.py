"""What a notebook holds, as plain data: NumPy arrays, pandas frames and series, dates and spans of days.

They are told by their attributes, so that neither library is imported, and the client can use this too.
"""

import datetime
import math
from collections.abc import Mapping
from typing import Any

from pricing import limits
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.messages import field_path

_Location = tuple[str | int, ...]

_LISTS_OF_OBJECTS = ("quotes", "dividends", "assets", "events", "products")
_BY_NAME = ("state", "parameters", "drift", "variables")
_OF_A_LINE = ("quantity", "client_reference")
_SCALARS = frozenset({float, int, str, bool, type(None)})
_MOST_CELLS = 2**21
"""Several times what any field takes."""


def plain(value: Any, location: _Location = ()) -> Any:
    """A request, or the part of one at this location. What is not known stays as it is, for its field to judge."""
    if type(value) in _SCALARS or len(location) >= limits.MAX_NESTING:
        return value
    if isinstance(value, Mapping):
        return {key: plain(part, (*location, str(key))) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        _check_size(len(value), location)
        return [part if type(part) in _SCALARS else plain(part, (*location, i)) for i, part in enumerate(value)]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return _tenor(value, location)
    if hasattr(value, "shape") and (hasattr(value, "tolist") or hasattr(value, "itertuples")):
        _check_size(math.prod(value.shape), location)
        return plain(_frame(value, location) if hasattr(value, "itertuples") else _array(value, location), location)
    return value


def _array(array: Any, location: _Location) -> Any:
    if hasattr(array, "isna"):  # A series or an index.
        cells = _cells(array)
        named = location and location[-1] in _BY_NAME and hasattr(array, "index")
        return dict(zip(array.index, cells, strict=True)) if named else cells
    kind = array.dtype.kind
    if kind == "M":  # tolist would turn the finer kinds of date, and of span, into integers.
        return array.astype(str).tolist()
    if kind == "m":
        if array.dtype.name.endswith(("[Y]", "[M]")):
            raise _refuse("NumPy's months and years have no fixed length; send a tenor such as 3M", location)
        return array.astype("timedelta64[us]").tolist() if array.shape or array == array else str(array)
    # An empty cell of a matrix is a missing quote. Any other NaN stays, since null could select a default.
    cells = (array.astype(float) if kind == "f" else array).tolist()
    if array.ndim == 2:
        return list(map(_with_gaps, cells))
    return _with_gaps(cells) if array.ndim == 1 and location[-2:-1] == ("volatilities",) else cells


def _with_gaps(row: list[Any]) -> list[Any]:
    return [None if cell != cell else cell for cell in row]


def _cells(series: Any) -> list[Any]:
    return [None if missing else cell for cell, missing in zip(series.tolist(), series.isna(), strict=True)]


def _frame(frame: Any, location: _Location) -> Any:
    """Rows as objects, columns by name, or a matrix, as the field needs. The index is never read."""
    field, names = location[-1] if location else None, [str(name) for name in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    in_event = field == "values" and "events" in location
    if field == "volatility" and not (
        {"expiry", "strike"} <= set(names) and {"volatility", "option_type"} & set(names)
    ):
        raise _refuse(
            "got a frame without the columns expiry, strike and volatility. Read a vendor's chain with "
            "pricer.read_quotes(frame), and send a matrix of quotes as "
            "{'expiries': frame.index, 'strikes': frame.columns, 'volatilities': frame}",
            location,
        )
    if not in_event and field not in (*_LISTS_OF_OBJECTS, "volatility"):
        return [list(row) for row in zip(*columns, strict=True)]
    if repeated := [name for name, again in zip(names, frame.columns.duplicated(), strict=True) if again]:
        raise _refuse("this column comes more than once; keep one", (*location, repeated[0]))
    if in_event:
        return dict(zip(names, columns, strict=True))
    rows = [
        {name: cell for name, cell in zip(names, row, strict=True) if cell is not None}
        for row in zip(*columns, strict=True)
    ]
    if field == "products" and "product" not in names:
        return [{**{name: row.pop(name) for name in _OF_A_LINE if name in row}, "product": row} for row in rows]
    return {"quotes": rows} if field == "volatility" else rows


def _tenor(span: datetime.timedelta, location: _Location) -> str:
    if span.days < 0 or span != datetime.timedelta(span.days):
        raise _refuse(f"got the span {span}; it must be a whole number of days ahead, or else a timestamp", location)
    return f"{span.days}D"


def _check_size(cells: int, location: _Location) -> None:
    if cells > _MOST_CELLS:
        raise _refuse(f"got {cells:,} entries, far more than any field takes", location)


def _refuse(message: str, location: _Location) -> InvalidRequest:
    return InvalidRequest([FieldError(field_path(location), message)])
