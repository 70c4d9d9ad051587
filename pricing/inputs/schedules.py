"""A list of times given by a rule: `start` + `every`, `start` + 2 × `every`, … up to and including `end`."""

import datetime
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from itertools import count
from typing import Any, TypeVar

import numpy as np

from pricing.inputs.calendars import is_open, read_calendar, rolled
from pricing.inputs.clock import SHORTEST, Clock
from pricing.inputs.dates import Moment, Tenor, read_tenor, shown
from pricing.inputs.day_counts import years_between
from pricing.inputs.messages import Refusal, printable, show, suggestion
from pricing.inputs.numbers import looks_numeric

FIELDS = ("every", "start", "end", "calendar")
_ROUNDING = 1e-9
_DAILY = Tenor(0, 1)
_LEAST_OPEN = 0.6
"""No exchange trades on a smaller share of a year's days."""

T = TypeVar("T")


_LAST_DAY = datetime.date.max.toordinal() - 1


def expand(rule: Mapping[str, Any], clock: Clock, most: int) -> list[float]:
    """The rule's times in years, without those that have passed. One with far more than `most` is never expanded."""
    for name in rule:
        if name not in FIELDS:
            raise Refusal(printable(str(name)), f"a schedule has no such field; {suggestion(str(name), FIELDS)}")
    every = _field(rule, "every", lambda value: _read_step(value, clock))
    if every is None:
        raise Refusal("every", 'this field is required, and was missing or null; it is a tenor such as "3M"')
    start = _field(rule, "start", clock.locate) or clock.today or 0.0
    end = _read_end(rule, clock)
    calendar = _field(rule, "calendar", read_calendar)
    if not (clock.today and isinstance(every, Tenor)):
        if calendar:
            raise Refusal(
                "calendar", "a calendar needs a valuation_date at the top of the request, and a tenor in every"
            )
        first = _field(rule, "start", lambda _: clock.years(start)) or 0.0
        times = _in_years(every, first, clock.years(end), most)
    elif isinstance(start, Moment):
        days = _days_like(
            start.timetz(), start.utcoffset(), clock.today, clock.today.utcoffset(), clock.day_count, calendar
        )
        times = _as_years(_on_the_calendar(every, start, end, days, most), days, end, rule.get("end") is None)
    else:
        raise Refusal("start", f"got {start:g} years, which is no date to count from; send a date or a tenor")
    if not times:
        raise ValueError("the schedule has no date from today to its end; its first date is start + every")
    return times


def _field(rule: Mapping[str, Any], name: str, read: Callable[[Any], T]) -> T | None:
    try:
        return None if rule.get(name) is None else read(rule[name])
    except ValueError as error:
        raise Refusal(name, str(error)) from None


def _read_step(value: Any, clock: Clock) -> Tenor | float:
    step = read_tenor(value) or (clock.years(clock.locate(value)) if looks_numeric(value) else None)
    if not step or step == Tenor(0, 0):
        raise ValueError(f'got {show(value)}; it must be a tenor such as "1D" or "3M", or years, and above 0')
    return step


def _read_end(rule: Mapping[str, Any], clock: Clock) -> float | Moment:
    def read(value: Any) -> float | Moment:
        clock.years(end := clock.locate(value))
        return end

    if (end := _field(rule, "end", read)) is not None:
        return end
    try:
        return read(clock.maturity)
    except ValueError:
        raise Refusal("end", "this field is required where there is no valid maturity to end on") from None


def _check_size(dates: float, most: int) -> None:
    if dates > most + 1:
        raise ValueError(
            f"the schedule has {int(dates):,} dates or more; the limit is {most:,}. Space them wider, or end sooner"
        )


def _in_years(every: Tenor | float, start: float, end: float, most: int) -> list[float]:
    span = every.years if isinstance(every, Tenor) else lambda steps: steps * every
    steps = math.floor((end - start + _ROUNDING) / span(1))
    _check_size(steps, most)
    times = [start + span(step) for step in range(1, steps + 1)]
    return [end if abs(time - end) <= _ROUNDING else time for time in times]


class _Days:
    """Days by their ordinals, at one time of day. A book's schedules have the same few thousand, many times over."""

    def __init__(self, time: datetime.time, clock: Clock, calendar: str | None) -> None:
        self.time, self.clock, self.calendar = time, clock, calendar
        self.years = cache(lambda day: clock.years(self.moment(day)))
        self.is_open = cache(lambda day: is_open(calendar or "", self.moment(day)))
        self.rolled = cache(lambda day: rolled(calendar or "", self.moment(day)).toordinal())

    def moment(self, day: int) -> Moment:
        return Moment.combine(datetime.date.fromordinal(day), self.time)

    def first(self, holds: Callable[[Moment], bool]) -> int:
        """The first day on which a condition holds, that then does for good."""
        return 2 + bisect_left(range(2, _LAST_DAY), True, key=lambda day: holds(self.moment(day)))


@lru_cache(maxsize=16)
def _days_like(
    time: datetime.time, _: object, today: Moment, __: object, day_count: str, calendar: str | None
) -> _Days:
    """Times at different offsets can be equal, so the offsets are part of the key."""
    return _Days(time, Clock(today, day_count), calendar)


def _on_the_calendar(every: Tenor, start: Moment, end: float | Moment, days: _Days, most: int) -> list[int]:
    today, calendar, longest = days.clock.today, days.calendar, every.months * 31 + every.days
    assert today is not None
    last_day = (end - today).days if isinstance(end, Moment) else 360 * end
    _check_size((last_day - max((start - today).days, 0)) / longest * (_LEAST_OPEN if calendar else 1), most)

    def is_late(date: Moment) -> bool:
        if isinstance(end, Moment):
            return date > end and date.date() != end.date()
        return date > today and years_between(today, date, days.clock.day_count) > end + _ROUNDING

    first, stop = days.first(lambda date: date >= today), days.first(is_late)
    if calendar and every == _DAILY:
        return list(filter(days.is_open, range(max(first, start.toordinal() + 1), stop)))
    found = []
    # No roll is as long as a fortnight, so earlier dates than that have passed for certain.
    for step in count(max(((today - start).days - 14) // longest, 1)):
        day = unrolled = every.day_after(start, step)
        if calendar and first - 15 <= day < stop + 14:
            day = days.rolled(day)
        if min(day, unrolled) >= stop:
            break
        if day >= first:
            found.append(day)
    return list(dict.fromkeys(found))


def _as_years(dates: list[int], days: _Days, end: float | Moment, is_maturity: bool) -> list[float]:
    """A date on the last day is no later than the end, whatever its time of day."""
    clock, times = days.clock, list(map(days.years, dates[:-1]))
    for last in map(days.moment, dates[-1:]):
        last = min(last, end) if isinstance(end, Moment) and last.date() == end.date() else last
        times.append(clock.years(last))
    for i in np.flatnonzero(np.diff(times) < SHORTEST)[:1]:
        raise ValueError(
            f"{clock.day_count} counts no time from {shown(days.moment(dates[i]))} to "
            f"{shown(days.moment(dates[i + 1]))}, which are both in the schedule; use an ACT day_count"
        )
    if times and is_maturity and times[-1] > (maturity := clock.years(end)):
        if times[-1] > maturity + _ROUNDING:
            raise ValueError(
                f"the schedule's last date rolls to {shown(days.moment(dates[-1]))}, after the maturity; make that "
                "date the maturity, or give the schedule an earlier end"
            )
        times[-1] = maturity
    return times
