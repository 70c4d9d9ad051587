"""A list of times given by a rule: `start` + `every`, `start` + 2 × `every`, … up to and including `end`."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import count, pairwise
from typing import Any, TypeVar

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
        dates = _on_the_calendar(every, start, end, calendar, clock, most)
        times = _as_years(dates, clock, end if rule.get("end") is None else None)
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


def _on_the_calendar(
    every: Tenor, start: Moment, end: float | Moment, calendar: str | None, clock: Clock, most: int
) -> list[Moment]:
    today = clock.today
    assert today is not None
    longest = every.months * 31 + every.days
    last_day = (end - today).days if isinstance(end, Moment) else 360 * end
    _check_size((last_day - max((start - today).days, 0)) / longest * (_LEAST_OPEN if calendar else 1), most)

    def in_time(date: Moment) -> bool:
        if isinstance(end, Moment):
            return date <= end or date.date() == end.date()
        return years_between(today, date, clock.day_count) <= end + _ROUNDING

    def dates() -> Iterator[Moment]:
        # No roll is as long as a fortnight, so earlier dates than that have passed for certain.
        for step in count(max(((today - start).days - 14) // longest, 1)):
            date = unrolled = every.after(start, step)
            if calendar and every == _DAILY:
                if in_time(date) and date >= today and not is_open(calendar, date):
                    continue
            elif calendar and (today - date).days <= 14 and in_time(Tenor(0, -14).after(date)):
                date = rolled(calendar, date)
            if not (in_time(unrolled) or in_time(date)):
                return
            if date >= today:
                yield min(date, end) if isinstance(end, Moment) and in_time(date) else date

    return list(dict.fromkeys(dates()))


def _as_years(dates: list[Moment], clock: Clock, maturity: float | Moment | None) -> list[float]:
    times = [clock.years(date) for date in dates]
    for (earlier, first), (later, second) in pairwise(zip(dates, times, strict=True)):
        if second < first + SHORTEST:
            raise ValueError(
                f"{clock.day_count} counts no time from {shown(earlier)} to {shown(later)}, which are both in the "
                "schedule; use an ACT day_count"
            )
    if times and maturity is not None and times[-1] > (last := clock.years(maturity)):
        if times[-1] > last + _ROUNDING:
            raise ValueError(
                f"the schedule's last date rolls to {shown(dates[-1])}, after the maturity; make that date the "
                "maturity, or give the schedule an earlier end"
            )
        times[-1] = last
    return times
