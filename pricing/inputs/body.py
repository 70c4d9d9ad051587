"""From the bytes of a request to plain data."""

import json
from collections import Counter
from typing import Any

from pricing import limits
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.messages import field_path, show


class _Ambiguous(dict[str, Any]):
    """An object in which a key came twice."""

    repeated: str


def decode(body: bytes | str) -> Any:
    """Read JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if len(body) > limits.MAX_BODY_BYTES:
        raise _refuse(f"it has {len(body):,} bytes; the limit is {limits.MAX_BODY_BYTES:,}")
    try:
        text = body if isinstance(body, str) else body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise _refuse(f"byte {error.start} is not valid {error.encoding}; save the request as UTF-8") from None
    if not text.strip():
        raise _refuse("it is empty; send a JSON object with a model and a product")
    try:
        data = json.loads(text.lstrip("\ufeff"), object_pairs_hook=_object, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise _refuse(
            f"it is not JSON at line {error.lineno}, column {error.colno}, near "
            f"{show(error.doc[max(error.pos - 20, 0) : error.pos + 20])}: {error.msg}. JSON has straight double "
            "quotes, decimal points, no comments and no comma before a closing bracket"
        ) from None
    except RecursionError:
        raise _too_deep(()) from None
    _check(data, ())
    return data


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        fields = _Ambiguous(fields)
        fields.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return fields


def _integer(digits: str) -> int | float:
    """Python refuses to read a very long integer; as a real it is infinite, and its field refuses it by name."""
    return int(digits) if len(digits) < 400 else float(digits)


def _check(data: Any, location: tuple[str | int, ...]) -> None:
    if len(location) >= limits.MAX_NESTING:
        raise _too_deep(location)
    if isinstance(data, _Ambiguous):
        raise _refuse(f"duplicate key: {show(data.repeated)} comes more than once; keep one", *location, data.repeated)
    if isinstance(data, dict | list):
        for key, part in data.items() if isinstance(data, dict) else enumerate(data):
            if part and isinstance(part, dict | list):
                _check(part, (*location, key))


def _too_deep(location: tuple[str | int, ...]) -> InvalidRequest:
    return _refuse(f"its nesting is deeper than the limit of {limits.MAX_NESTING} levels", *location)


def _refuse(message: str, *location: str | int) -> InvalidRequest:
    return InvalidRequest([FieldError(field_path(location), message)])
