"""A pricing request: the one definition behind the library, the API and its schema."""

import json
import secrets
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, ValidationInfo, field_validator, model_validator

from pricing import limits
from pricing.errors import InvalidRequest
from pricing.inputs.body import decode
from pricing.inputs.clock import clock_of
from pricing.inputs.day_counts import DayCount
from pricing.inputs.fields import AnyCase, Input, Length
from pricing.inputs.frames import plain
from pricing.inputs.messages import MISSING, Refusal, field_errors
from pricing.inputs.times import Date
from pricing.methods.books.book import Book
from pricing.methods.books.lines import Lines
from pricing.methods.bumped import ModelFamily
from pricing.methods.problem import Problem
from pricing.methods.simulation import GreekName, Simulation
from pricing.models import AnyModel
from pricing.models.quoted import check_quotes, sources
from pricing.models.yields import with_yields
from pricing.products import AnyProduct
from pricing.risk.books import check_book_greeks
from pricing.risk.checks import check_greeks

_ALREADY_CHECKED = object()
_Greek = Annotated[GreekName, AnyCase]
_Reference = Annotated[str, Field(max_length=limits.MAX_REFERENCE_LENGTH)]


class _Request(Input):
    """A whole body. Once read, every date in it is a year fraction."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_by_its_clock(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        with clock_of(data):
            return handler(data)

    def to_json(self) -> str:
        """The canonical form, which reads back to an equal request."""
        return self.model_dump_json(exclude_none=True)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote, without checking again that its parts fit together."""
        return cls.model_validate(json.loads(text), context=_ALREADY_CHECKED)


class PriceRequest(_Request):
    """A model, a product or a book of them, and how to simulate them. Once read, every date is a year fraction."""

    model: AnyModel
    products: Lines | None = None
    """A book, in place of product. Its lines are priced on the same paths, and a target applies to their total."""
    product: AnyProduct | None = Field(None, validate_default=True)
    """Required, unless products is sent."""
    simulation: Simulation = Simulation()
    greeks: Annotated[tuple[_Greek, ...], Length(0, 16)] = ()
    valuation_date: Date | None = None
    """Today, as a date or a timestamp, for requests that give times as dates."""
    day_count: Annotated[DayCount, AnyCase] = "ACT/365F"
    client_reference: _Reference | None = None
    """Any text, echoed in the job."""

    @field_validator("product")
    @classmethod
    def _check_one_of_two(cls, product: Any, info: ValidationInfo) -> Any:
        has_book = info.data.get("products", "sent, with faults of its own") is not None
        if product is None and not has_book:
            raise ValueError(MISSING)
        if product is not None and has_book:
            raise ValueError("got products as well; send one or the other, or make this a line of the book")
        return product

    @model_validator(mode="after")
    def _check_together(self, info: ValidationInfo) -> Self:
        if info.context is not _ALREADY_CHECKED:
            check_quotes(self.model)
            for name in (name for name in self.simulation.greek_targets or () if name not in self.greeks):
                raise Refusal(f"simulation.greek_targets.{name}", f'add "{name}" to greeks, or drop its target')
            if self.products:
                check_book_greeks(self.book(), self.greeks)
            else:
                check_greeks(self.problem(), self.greeks)
        return self

    def problem(self) -> Problem:
        """The request with its method chosen."""
        if self.product is None:
            raise ValueError("a book has a problem for each line: call book()")
        return Problem.pose(ModelFamily(with_yields(self.model)), self.product, self.simulation)

    def book(self) -> Book:
        """A request with `products`, with its method chosen."""
        if self.products is None:
            raise ValueError("the request has one product: call problem()")
        return Book.pose(ModelFamily(with_yields(self.model)), self.products, self.simulation)

    def seeded(self) -> Self:
        """With a seed, drawn if there is none. A drawn seed is small enough for JavaScript to read."""
        if self.simulation.seed is not None:
            return self
        simulation = self.simulation.but(seed=secrets.randbits(53))
        return self.but(simulation=simulation)


class CalibrationRequest(_Request):
    """A model with implied quotes, to each set of which a local volatility grid is fitted."""

    model: AnyModel
    valuation_date: Date | None = None
    """Today, as a date or a timestamp, for requests that give times as dates."""
    day_count: Annotated[DayCount, AnyCase] = "ACT/365F"
    client_reference: _Reference | None = None
    """Any text, echoed in the job."""

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if info.context is not _ALREADY_CHECKED:
            check_quotes(self.model)
        if not sources(self.model):
            raise Refusal(
                "model",
                "it has no implied quotes to fit. Send them as the volatility of a local_volatility model or of an "
                "asset: {expiries, strikes, volatilities} or {quotes}",
            )
        return self


RequestLike = bytes | str | Mapping[str, Any] | PriceRequest
CalibrationLike = bytes | str | Mapping[str, Any] | CalibrationRequest
_Kind = TypeVar("_Kind", bound=_Request)


def parse_request(source: RequestLike) -> PriceRequest:
    """Read a request from JSON or from plain data, or raise `InvalidRequest` naming each faulty field."""
    return _parse(PriceRequest, source)


def parse_calibration(source: CalibrationLike) -> CalibrationRequest:
    """Read a calibration request, as `parse_request` reads one for a price."""
    return _parse(CalibrationRequest, source)


def _parse(kind: type[_Kind], source: Any) -> _Kind:
    if isinstance(source, kind):
        return source
    try:
        return kind.model_validate(decode(source) if isinstance(source, bytes | str) else plain(source))
    except ValidationError as failure:
        raise InvalidRequest(field_errors(failure)) from None
