"""How the request being read turns its dates and tenors into year fractions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, get_args

from pricing import limits
from pricing.inputs.dates import Moment, is_compact_date, read_moment, read_tenor, shown
from pricing.inputs.day_counts import DayCount, years_between
from pricing.inputs.fields import read_choice
from pricing.inputs.messages import Refusal, show
from pricing.inputs.numbers import Range, looks_numeric

SHORTEST = 1e-12
"""Years. Times closer than this are one time."""

_YEARS = Range(0, limits.MAX_YEARS, "A time is in years from the valuation date, a tenor such as 3M, or a date")


class Clock(NamedTuple):
    today: Moment | None = None
    day_count: str = "ACT/365F"
    maturity: Any = None
    """As it was sent. Schedules end there unless they say otherwise."""

    def locate(self, value: Any) -> float | Moment:
        """A moment if the value names one, past or future; else years."""
        if tenor := read_tenor(value):
            return tenor.after(self.today) if self.today else tenor.years()
        if looks_numeric(value) and not (isinstance(value, str) and is_compact_date(value)):
            years = _YEARS.read(value)
            if 0 < years < SHORTEST:
                raise ValueError(f"got {show(value)}; a time must be 0 or at least {SHORTEST:g} years")
            return years
        moment = read_moment(value)
        if self.today is None:
            raise ValueError(f"got the date {shown(moment)}, which needs a valuation_date at the top of the request")
        return moment

    def years(self, time: float | Moment) -> float:
        """From today, which it must not be before."""
        if not isinstance(time, Moment):
            return time
        assert self.today is not None
        years = years_between(self.today, time, self.day_count)
        if time < self.today or years > limits.MAX_YEARS:
            raise ValueError(
                f"got {shown(time)}; it must be from the valuation date, {shown(self.today)}, to {limits.MAX_YEARS} "
                "years after it. Leave out dates that have passed"
            )
        if years < 0:
            raise ValueError(f"got {shown(time)}, which {self.day_count} puts before now; use an ACT day_count")
        return years


_clock: ContextVar[Clock | None] = ContextVar("clock", default=None)


def current_clock() -> Clock:
    return _clock.get() or Clock()


@contextmanager
def clock_of(request: Any) -> Iterator[None]:
    """Read times by this request's `valuation_date` and `day_count`, and its product's maturity."""
    token = _clock.set(_read_clock(request) if isinstance(request, Mapping) else None)
    try:
        yield
    finally:
        _clock.reset(token)


@contextmanager
def clock_of_line(line: Any) -> Iterator[None]:
    """Within a book, by the maturity of this line's product."""
    token = _clock.set(current_clock()._replace(maturity=_maturity(line) if isinstance(line, Mapping) else None))
    try:
        yield
    finally:
        _clock.reset(token)


def _maturity(holder: Mapping[str, Any]) -> Any:
    product = holder.get("product")
    return product.get("maturity") if isinstance(product, Mapping) else getattr(product, "maturity", None)


def _read_clock(request: Mapping[str, Any]) -> Clock:
    clock = Clock(maturity=_maturity(request))
    if request.get("valuation_date") is None:
        return clock
    try:
        clock = clock._replace(today=read_moment(request["valuation_date"]))
    except ValueError as error:
        raise Refusal("valuation_date", str(error)) from None
    with suppress(ValueError):  # The field itself reports a day count that is not known.
        clock = clock._replace(day_count=read_choice(request.get("day_count"), get_args(DayCount)))
    return clock
