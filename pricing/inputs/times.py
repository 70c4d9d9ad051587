"""The fields that hold times. Each is read as a year fraction, from a number, a tenor, a date or a schedule."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, WithJsonSchema
from pydantic_core import core_schema

from pricing import limits
from pricing.inputs.clock import SHORTEST, Clock, current_clock
from pricing.inputs.dates import Moment, plain, read_moment
from pricing.inputs.fields import Length
from pricing.inputs.messages import Refusal
from pricing.inputs.schedules import expand

_LONGEST_REMEMBERED = 64


def read_date(value: Any) -> datetime.date:
    """A date, or a `datetime` if it has a time of day or an offset."""
    return plain(read_moment(value))


def _read_time(value: Any) -> float:
    if type(value) is float and SHORTEST <= value <= limits.MAX_YEARS:  # A book has a quarter of a million.
        return value
    clock = current_clock()
    if isinstance(value, str) and len(value) <= _LONGEST_REMEMBERED and (years := _remembered(clock, value)) > 0:
        return years
    return clock.years(clock.locate(value))


def _read_signed_time(value: Any) -> float:
    if type(value) in (int, float) and -limits.MAX_YEARS <= value < 0:
        return float(value)
    clock = current_clock()
    if not isinstance(value, str) or len(value) > _LONGEST_REMEMBERED:
        return _signed(clock, value)
    return _remembered(clock, value)


def _remembered(clock: Clock, text: str) -> float:
    return _read_signed_text(text, clock.today, clock.today and clock.today.utcoffset(), clock.day_count)


@lru_cache(maxsize=16384)
def _read_signed_text(text: str, today: Moment | None, offset: object, day_count: str) -> float:
    """A chain or a book repeats each of its dates hundreds of times, and a date is slow to parse. Moments at different
    offsets can be equal, and yet count months differently."""
    return _signed(Clock(today, day_count), text)


def _signed(clock: Clock, value: Any) -> float:
    time = clock.locate(value)
    if isinstance(time, Moment) and clock.today and time < clock.today:
        return -Clock(time, clock.day_count).years(clock.today)
    return clock.years(time)


def _increasing(times: tuple[float, ...]) -> tuple[float, ...]:
    for i, (earlier, later) in enumerate(pairwise(times), 1):
        if later < earlier + SHORTEST:
            raise Refusal(f"[{i}]", f"got {later:g} years after {earlier:g}; list times in order, each once")
    return times


def check_not_after(field: str, times: tuple[float, ...], maturity: float) -> None:
    """Refuse a product's dates if they run past its maturity."""
    if times and times[-1] > maturity:
        raise Refusal(field, f"got {times[-1]:.10g} years, after the maturity of {maturity:.10g}; it must be no later")


_DATE_SCHEMA = {"type": "string", "examples": ["2026-12-18", "2026-12-18T16:00:00-05:00"]}
_TIME_SCHEMA = {
    "description": "Years from the valuation date; a tenor such as 10D, 2W, 3M or 1Y; a date; or a timestamp.",
    "anyOf": [{"type": "number", "minimum": 0, "maximum": limits.MAX_YEARS}, {"type": "string"}],
}
_SIGNED_TIME_SCHEMA = {
    "description": f"{_TIME_SCHEMA['description']} It may have passed.",
    "anyOf": [{"type": "number", "minimum": -limits.MAX_YEARS, "maximum": limits.MAX_YEARS}, {"type": "string"}],
}
_SCHEDULE_SCHEMA = {
    "title": "Schedule",
    "description": "start + every, start + 2 × every, and so on, up to and including end.",
    "type": "object",
    "properties": {
        "every": {**_TIME_SCHEMA, "description": "A tenor, or years."},
        "start": {**_TIME_SCHEMA, "description": "Today by default. Dates that have passed are left out."},
        "end": {**_TIME_SCHEMA, "description": "Maturity by default."},
        "calendar": {
            "type": "string",
            "description": "weekdays, or an exchange's code such as XNYS. Dates roll modified following, and 1D "
            "means each business day.",
        },
    },
    "required": ["every"],
    "additionalProperties": False,
}


@dataclass(frozen=True)
class InOrder(Length):
    """Annotates a list of times, which may also be sent as a schedule."""

    def _check(self, value: Any) -> Any:
        return super()._check(expand(value, current_clock(), self.most) if isinstance(value, Mapping) else value)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        listed = super().__get_pydantic_core_schema__(source, handler)
        return core_schema.no_info_after_validator_function(_increasing, listed)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [super().__get_pydantic_json_schema__(schema, handler), _SCHEDULE_SCHEMA]}


@dataclass(frozen=True)
class AnyOrder(InOrder):
    """Annotates a list of times that need not increase."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return Length.__get_pydantic_core_schema__(self, source, handler)


Date = Annotated[
    datetime.date,
    PlainValidator(read_date),
    PlainSerializer(lambda date: date.isoformat(), when_used="json"),
    WithJsonSchema(_DATE_SCHEMA),
]
Time = Annotated[float, BeforeValidator(_read_time), WithJsonSchema(_TIME_SCHEMA)]
SignedTime = Annotated[float, BeforeValidator(_read_signed_time), WithJsonSchema(_SIGNED_TIME_SCHEMA)]
"""A time that may have passed, and is then negative."""
Pillars = Annotated[tuple[Time, ...], InOrder(1, limits.MAX_PILLARS)]
Schedule = Annotated[tuple[Time, ...], InOrder(1, limits.MAX_DATES)]
