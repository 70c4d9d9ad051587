"""Times: year fractions, or dates counted from the request's valuation date."""

import datetime
import re
from contextvars import ContextVar
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from pricing import limits
from pricing.inputs.fields import Length
from pricing.inputs.messages import Refusal, show
from pricing.inputs.numbers import Range, numeral

_ISO_DATE = re.compile(r"(\d{4}-\d{2}-\d{2})(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", re.ASCII)
_YEARS = Range(0, limits.MAX_YEARS, "A time is in years from the valuation date, or a date as YYYY-MM-DD")
_SHORTEST = 1e-12


class Calendar(NamedTuple):
    """How the dates of the request being read become year fractions."""

    valuation_date: datetime.date
    days_per_year: int


calendar: ContextVar[Calendar | None] = ContextVar("calendar", default=None)


def read_date(value: Any) -> datetime.date:
    """An ISO date. Other orders of day and month are ambiguous, and refused."""
    text = value.isoformat() if isinstance(value, datetime.date) else value
    match = _ISO_DATE.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match:
        raise ValueError(f"got {show(value)}; write a date as YYYY-MM-DD, since other forms are ambiguous")
    try:
        return datetime.date.fromisoformat(match[1])
    except ValueError as error:
        raise ValueError(f"got {show(value)}, which is not in the calendar: {error}") from None


def _read_time(value: Any) -> float:
    if not isinstance(value, str | datetime.date) or (isinstance(value, str) and (numeral(value) or "," in value)):
        years = _YEARS.read(value)
        if 0 < years < _SHORTEST:
            raise ValueError(f"got {show(value)}; a time must be 0 or at least {_SHORTEST:g} years")
        return years
    date, today = read_date(value), calendar.get()
    if today is None:
        raise ValueError(f"got the date {date}, which needs a valuation_date at the top of the request")
    years = (date - today.valuation_date).days / today.days_per_year
    if not 0 <= years <= limits.MAX_YEARS:
        raise ValueError(
            f"got {date}; it must be from the valuation date, {today.valuation_date}, to {limits.MAX_YEARS} years "
            "after it. Leave out dates that have passed"
        )
    return years


def _increasing(times: tuple[float, ...]) -> tuple[float, ...]:
    for i, (earlier, later) in enumerate(pairwise(times), 1):
        if later < earlier + _SHORTEST:
            raise Refusal(f"[{i}]", f"got {later:g} years after {earlier:g}; list times in order, each once")
    return times


def check_not_after(field: str, times: tuple[float, ...], maturity: float) -> None:
    """Refuse a product's dates if they run past its maturity."""
    if times and times[-1] > maturity:
        raise Refusal(field, f"got {times[-1]:.10g} years, after the maturity of {maturity:.10g}; it must be no later")


_TIME_SCHEMA = {
    "description": "Years from the valuation date, or an ISO date.",
    "anyOf": [
        {"type": "number", "minimum": 0, "maximum": limits.MAX_YEARS},
        {"type": "string", "format": "date"},
    ],
}

Date = Annotated[datetime.date, BeforeValidator(read_date)]
Time = Annotated[float, BeforeValidator(_read_time), WithJsonSchema(_TIME_SCHEMA)]
Times = Annotated[tuple[Time, ...], AfterValidator(_increasing)]
Pillars = Annotated[Times, Length(1, limits.MAX_PILLARS)]
Schedule = Annotated[Times, Length(1, limits.MAX_DATES)]
