"""Error messages that give the field, the value received, the rule and the remedy."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pydantic import ValidationError

from pricing.errors import FieldError
from pricing.inputs.spelling import intended

MISSING = "this field is required, and was missing or null"
_MAX_ERRORS = 20


class Refusal(ValueError):
    """Raised by a validator to blame a field below the object that it checks."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class UnknownField(NamedTuple):
    """Stands in for the value of a field that does not exist, to carry the advice to the error."""

    advice: str


def printable(text: str, length: int = 80) -> str:
    """Text cut to a length, with no lone surrogates to upset an encoder."""
    text = text if len(text) <= length else f"{text[:length]}…"
    return text.encode(errors="backslashreplace").decode()


def show(value: Any) -> str:
    """A received value, briefly."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, str):
        return printable(json.dumps(value[:200], ensure_ascii=False))
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of more than 60 digits"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return printable(json.dumps(value, default=str))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The known word that this one misspells, or else all of them."""
    names = list(known)
    meant = intended(word, names)
    return f"did you mean {show(meant)}?" if meant else f"use one of: {printable(', '.join(names), 400)}"


def field_path(location: Iterable[str | int]) -> str:
    """Such as model.assets[0].spot."""
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{printable(part)}" for part in location if part != "")
    return path.replace(".[", "[").removeprefix(".") or "body"


def field_errors(failure: ValidationError) -> Iterator[FieldError]:
    """Pydantic's errors in our words."""
    for error in failure.errors(include_url=False)[:_MAX_ERRORS]:
        # Angle brackets mark the branch of a union, which is not a field.
        location = [part for part in error["loc"][:-1] if not str(part).startswith("<")]
        received, cause = error["input"], error.get("ctx", {}).get("error")
        if error["loc"] and (isinstance(received, UnknownField) or not str(error["loc"][-1]).startswith("<")):
            location.append(error["loc"][-1])
        if isinstance(cause, Refusal):
            location.append(cause.field)
        if isinstance(received, UnknownField):
            message = f"there is no such field; {received.advice}"
        elif cause is not None:
            message = str(cause)
        elif error["type"] == "missing":
            message = MISSING
        else:
            expected = {"tuple": "a list", "model": "an object", "dict": "an object", "string": "valid text"}
            rule = None if error["type"].endswith("too_long") else expected.get(error["type"].split("_")[0])
            message = f"got {show(received)}; " + (f"it must be {rule}" if rule else error["msg"].lower())
        yield FieldError(field_path(location), message)
