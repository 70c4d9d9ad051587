"""Any term sheet, written as events. docs/scripts.md gives the language."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, WithJsonSchema, model_validator

from pricing import limits
from pricing.inputs.clock import Clock, current_clock
from pricing.inputs.fields import Input, Length, check_count
from pricing.inputs.messages import Refusal, printable, show
from pricing.inputs.numbers import Real
from pricing.inputs.schedules import expand
from pricing.inputs.statements import size
from pricing.inputs.times import Schedule, check_not_after
from pricing.models.base import Model, Process
from pricing.products.base import Product
from pricing.products.exercise.scripted import ExercisableScript
from pricing.products.scripts.reading import Source, read
from pricing.products.scripts.scripted import Scripted, Written
from pricing.products.scripts.timetable import Timetable


def _read_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"got {show(value)}; it must be text, with new lines or ; between its statements")
    if len(value) > limits.MAX_EXPRESSION_LENGTH:
        raise ValueError(f"got {len(value):,} characters; the limit is {limits.MAX_EXPRESSION_LENGTH:,}")
    return value


_Text = Annotated[
    str, BeforeValidator(_read_text), WithJsonSchema({"type": "string", "maxLength": limits.MAX_EXPRESSION_LENGTH})
]
_Numbers = Annotated[tuple[Real, ...], Length(1, limits.MAX_DATES)]


class Event(Input):
    """Statements that run on each of some dates."""

    dates: Schedule
    script: _Text
    """name = expression; pay expression [at time]; stop; if condition then … [else …] end; and exercise expression
    or redeem expression, with which the holder or the issuer may end it for that amount."""
    values: Annotated[dict[str, _Numbers], Length(0, limits.MAX_SCRIPT_VARIABLES)] = Field(default_factory=dict)
    """Names that this event can read, each with a number for every one of its dates."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, numbers in self.values.items():
            check_count(f"values.{printable(name)}", numbers, len(self.dates), "date")
        return self


def _screen_events(events: Any) -> Any:
    """Count the dates before any are read, since a few bytes of schedule can stand for thousands."""
    if not isinstance(events, list | tuple) or len(events) > limits.MAX_EVENTS:
        return events
    turns = 0
    for index, event in enumerate(events):
        dates = event.get("dates") if isinstance(event, Mapping) else getattr(event, "dates", None)
        try:
            dates = expand(dates, current_clock(), limits.MAX_DATES) if isinstance(dates, Mapping) else dates
        except ValueError:
            return events[: index + 1]  # The event itself reports it.
        turns += min(len(dates), limits.MAX_DATES) if isinstance(dates, list | tuple) else 0
        if turns > limits.MAX_TURNS:
            raise ValueError(f"their dates number more than the limit of {limits.MAX_TURNS:,} in all")
    return events


class Script(Written):
    """Events that run in time order, and in list order on one date."""

    type: Literal["script"]
    events: Annotated[tuple[Event, ...], Length(1, limits.MAX_EVENTS), BeforeValidator(_screen_events)]
    variables: Annotated[dict[str, Real], Length(0, limits.MAX_SCRIPT_VARIABLES)] = Field(default_factory=dict)
    """Start values."""
    _clock: Clock | None = PrivateAttr(None)
    """For a date or a tenor after `at`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for index, event in enumerate(self.events):
            check_not_after(f"events[{index}].dates", event.dates, self.maturity)
        characters = sum(len(event.script) for event in self.events)
        _check_limit(characters, limits.MAX_SCRIPT_TEXT, "characters in all", "Give one event several dates")
        dates = len({date for event in self.events for date in event.dates})
        _check_limit(dates, limits.MAX_DATES, "different dates", "Space them wider")
        self._clock = self._clock or current_clock()._replace(maturity=None)
        return self

    def resolved(self, model: Model, process: Process) -> Product:
        scripted = self.scripted(model, process)
        if not scripted.whole.choice:
            return scripted
        return ExercisableScript.of(self, scripted, model, process, "events")

    def written(self, model: Model, process: Process) -> Scripted:
        clock, sources = (
            self._clock or Clock(),
            [Source(event.dates, event.script, event.values) for event in self.events],
        )
        script = read(
            sources,
            self.maturity,
            self.variables,
            model.names,
            model.constants,
            read_time=lambda text: clock.years(clock.locate(text)),
            most_work=limits.MAX_SCRIPT_WORK,
        )
        _check_size(script[0])
        return Scripted.of(script, self.maturity, model, process)


def _check_size(timetable: Timetable) -> None:
    if not len(timetable.payments):
        raise Refusal("events", "none of them pays anything; write pay and an amount")
    remedy = "Events that differ only in their numbers count once"
    _check_limit(len(timetable.routines), limits.MAX_ROUTINES, "different scripts", remedy)
    _check_limit(sum(size(routine.body) for routine in timetable.routines), limits.MAX_SCRIPT_SIZE, "terms", remedy)
    _check_limit(len(timetable.payments), limits.MAX_DATES, "different payment times", "Pay on fewer")


def _check_limit(count: int, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise Refusal("events", f"they have {count:,} {what}; the limit is {most:,}. {remedy}")
