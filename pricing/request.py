"""A pricing request: the one definition behind the library, the API and its schema."""

import json
import secrets
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, ValidationInfo, model_validator

from pricing import limits
from pricing.errors import InvalidRequest
from pricing.inputs.body import decode
from pricing.inputs.clock import clock_of
from pricing.inputs.day_counts import DayCount
from pricing.inputs.fields import AnyCase, Input, Length
from pricing.inputs.messages import field_errors
from pricing.inputs.times import Date
from pricing.methods.problem import Problem
from pricing.methods.simulation import Simulation
from pricing.models import AnyModel
from pricing.products import AnyProduct
from pricing.risk.recipes import check_greeks

_ALREADY_CHECKED = object()
_Greek = Annotated[Literal["delta", "gamma", "vega", "rho", "theta"], AnyCase]


class PriceRequest(Input):
    """A model, a product, and how to simulate them. Once read, every date is a year fraction."""

    model: AnyModel
    product: AnyProduct
    simulation: Simulation = Simulation()
    greeks: Annotated[tuple[_Greek, ...], Length(0, 16)] = ()
    valuation_date: Date | None = None
    """Today, as a date or a timestamp, for requests that give times as dates."""
    day_count: Annotated[DayCount, AnyCase] = "ACT/365F"
    client_reference: Annotated[str, Field(max_length=limits.MAX_REFERENCE_LENGTH)] | None = None
    """Any text, echoed in the job."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_by_its_clock(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        with clock_of(data):
            return handler(data)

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


RequestLike = bytes | str | Mapping[str, Any] | PriceRequest


def parse_request(source: RequestLike) -> PriceRequest:
    """Read a request from JSON or from plain data, or raise `InvalidRequest` naming each faulty field."""
    if isinstance(source, PriceRequest):
        return source
    try:
        return PriceRequest.model_validate(decode(source) if isinstance(source, bytes | str) else source)
    except ValidationError as failure:
        raise InvalidRequest(field_errors(failure)) from None
