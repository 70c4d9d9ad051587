"""The lines of a book, as a request gives them."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from pricing import limits
from pricing.inputs.clock import clock_of_line
from pricing.inputs.fields import Input, Length
from pricing.inputs.numbers import Amount
from pricing.products import AnyProduct


class _TooLarge(Exception):
    """Not a `ValueError`, so that it stops the reading: a short schedule stands for thousands of dates."""


@dataclass
class _Size:
    """The size of the lines read so far."""

    lines: int = 0
    numbers: int = 0
    characters: int = 0

    def add(self, part: Any) -> None:
        if isinstance(part, str):
            self.characters += len(part)
        elif isinstance(part, tuple) and part and not isinstance(part[0], Input):
            self.numbers += len(part)
        elif isinstance(part, tuple | dict | Input):
            for each in part if isinstance(part, tuple) else (part if isinstance(part, dict) else vars(part)).values():
                self.add(each)

    def check(self) -> None:
        for count, most, noun in (
            (self.numbers, limits.MAX_BOOK_DATES, "dates and listed values"),
            (self.characters, limits.MAX_BOOK_TEXT, "characters of text"),
        ):
            if count > most:
                raise _TooLarge(
                    f"its lines have {count:,} {noun} by products[{self.lines - 1}]; the limit is {most:,} over all "
                    "the lines. Send it as several books"
                )


_read: ContextVar[_Size | None] = ContextVar("read", default=None)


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
        if size := _read.get():
            size.lines += 1
        with clock_of_line(data):
            line = handler(data)
        if size:
            size.add(line.product)
            size.check()
        return line


def _read_lines(data: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    token = _read.set(_Size())
    try:
        return handler(data)
    except _TooLarge as excess:
        raise ValueError(str(excess)) from None
    finally:
        _read.reset(token)


Lines = Annotated[tuple[Line, ...], Length(1, limits.MAX_LINES), WrapValidator(_read_lines)]
