"""The lines of a book, as a request gives them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from pricing import limits
from pricing.inputs.clock import clock_of_line
from pricing.inputs.fields import Input, Length
from pricing.inputs.numbers import Amount
from pricing.products import AnyProduct


class _TooManyDates(Exception):
    """Not a `ValueError`, so that it stops the reading: a short schedule stands for thousands of dates."""


@dataclass
class _Count:
    lines: int = 0
    dates: int = 0


_read: ContextVar[_Count | None] = ContextVar("read", default=None)


class Line(Input):
    """A holding of one product."""

    product: AnyProduct
    quantity: Amount = 1.0
    """Negative for a short position. It weighs the line in the total; the line's own figures are for one unit."""
    client_reference: Annotated[str, Field(max_length=limits.MAX_REFERENCE_LENGTH)] | None = None
    """Any text, echoed in the line's result."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_by_its_maturity(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        count = _read.get() or _Count()
        count.lines += 1
        with clock_of_line(data):
            line = handler(data)
        count.dates += _listed(line.product)
        if count.dates > limits.MAX_BOOK_DATES:
            raise _TooManyDates
        return line


def _listed(part: Any) -> int:
    """The entries of all its lists of numbers, most of which are dates."""
    if isinstance(part, Input | dict):
        return sum(map(_listed, (part if isinstance(part, dict) else vars(part)).values()))
    if not isinstance(part, tuple) or not part:
        return 0
    return sum(map(_listed, part)) if isinstance(part[0], Input) else len(part)


@contextmanager
def _counting() -> Iterator[None]:
    token = _read.set(count := _Count())
    try:
        yield
    except _TooManyDates:
        raise ValueError(
            f"its lines list {count.dates:,} dates and values by products[{count.lines - 1}]; the limit is "
            f"{limits.MAX_BOOK_DATES:,} over all the lines. Send it as several books"
        ) from None
    finally:
        _read.reset(token)


def _read_lines(data: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    with _counting():
        return handler(data)


Lines = Annotated[tuple[Line, ...], Length(1, limits.MAX_LINES), WrapValidator(_read_lines)]
