"""A pricing request: the one definition behind the library, the API and its schema."""

import json
import secrets
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, ValidationInfo, model_validator

from pricing import limits
from pricing.errors import InvalidRequest
from pricing.inputs.body import decode
from pricing.inputs.fields import AnyCase, Input, Length, read_choice
from pricing.inputs.messages import Refusal, field_errors
from pricing.inputs.times import Calendar, Date, calendar, read_date
from pricing.methods.problem import Problem
from pricing.methods.simulation import Simulation
from pricing.models import AnyModel
from pricing.products import AnyProduct
from pricing.risk.recipes import check_greeks

_DAYS_PER_YEAR = {"ACT/365F": 365, "ACT/360": 360}
_ALREADY_CHECKED = object()
_Greek = Annotated[Literal["delta", "gamma", "vega", "rho", "theta"], AnyCase]


class PriceRequest(Input):
    """A model, a product, and how to simulate them. Once read, every date is a year fraction."""

    model: AnyModel
    product: AnyProduct
    simulation: Simulation = Simulation()
    greeks: Annotated[tuple[_Greek, ...], Length(0, 16)] = ()
    valuation_date: Date | None = None
    """Today, for requests that give times as dates."""
    day_count: Annotated[Literal["ACT/365F", "ACT/360"], AnyCase] = "ACT/365F"
    client_reference: Annotated[str, Field(max_length=limits.MAX_REFERENCE_LENGTH)] | None = None
    """Any text, echoed in the job."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_calendar(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        token = calendar.set(_calendar(data) if isinstance(data, Mapping) else None)
        try:
            return handler(data)
        finally:
            calendar.reset(token)

    @model_validator(mode="after")
    def _check_together(self, info: ValidationInfo) -> Self:
        if info.context is not _ALREADY_CHECKED:
            check_greeks(self.problem(), self.greeks)
        return self

    def problem(self) -> Problem:
        """The request with its method chosen."""
        return Problem.pose(self.model, self.product, self.simulation)

    def to_json(self) -> str:
        """The canonical form, which `parse_request` reads back to an equal request."""
        return self.model_dump_json(exclude_none=True)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote, without checking again that its parts fit together."""
        return cls.model_validate(json.loads(text), context=_ALREADY_CHECKED)

    def seeded(self) -> Self:
        """With a seed, drawn if there is none. A drawn seed is small enough for JavaScript to read."""
        if self.simulation.seed is not None:
            return self
        simulation = self.simulation.model_copy(update={"seed": secrets.randbits(53)})
        return self.model_copy(update={"simulation": simulation})


def _calendar(data: Mapping[str, Any]) -> Calendar | None:
    if data.get("valuation_date") is None:
        return None
    try:
        today = read_date(data["valuation_date"])
    except ValueError as error:
        raise Refusal("valuation_date", str(error)) from None
    day_count = "ACT/365F"
    with suppress(ValueError):  # The field itself reports a day count that is not known.
        day_count = read_choice(data.get("day_count"), tuple(_DAYS_PER_YEAR))
    return Calendar(today, _DAYS_PER_YEAR[day_count])


RequestLike = bytes | str | Mapping[str, Any] | PriceRequest


def parse_request(source: RequestLike) -> PriceRequest:
    """Read a request from JSON or from plain data, or raise `InvalidRequest` naming each faulty field."""
    if isinstance(source, PriceRequest):
        return source
    try:
        return PriceRequest.model_validate(decode(source) if isinstance(source, bytes | str) else source)
    except ValidationError as failure:
        raise InvalidRequest(field_errors(failure)) from None
