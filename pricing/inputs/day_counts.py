"""Day counts: the years between two moments. A time of day counts as its share of 86,400 seconds, in UTC."""

import calendar
import datetime
from collections.abc import Callable
from typing import Literal

from pricing.inputs.dates import Moment

DayCount = Literal["ACT/365F", "ACT/360", "ACT/ACT", "30/360", "30E/360"]

_DAY = datetime.timedelta(days=1)


def years_between(start: Moment, end: Moment, day_count: str) -> float:
    return _RULES[day_count](start.astimezone(datetime.UTC), end.astimezone(datetime.UTC))


def _actual_actual(start: Moment, end: Moment) -> float:
    """ISDA's: each day counts in its own year."""

    def share_of_year(moment: Moment) -> float:
        new_year = Moment(moment.year, 1, 1, tzinfo=datetime.UTC)
        return (moment - new_year) / _DAY / (365 + calendar.isleap(moment.year))

    return end.year - start.year + (share_of_year(end) - share_of_year(start))


def _thirty(start: Moment, end: Moment, last_day: int) -> float:
    days = 360 * (end.year - start.year) + 30 * (end.month - start.month) + last_day - min(start.day, 30)
    hours = end.replace(start.year, start.month, start.day) - start
    return (days + hours / _DAY) / 360


_RULES: dict[str, Callable[[Moment, Moment], float]] = {
    "ACT/365F": lambda start, end: (end - start) / _DAY / 365,
    "ACT/360": lambda start, end: (end - start) / _DAY / 360,
    "ACT/ACT": _actual_actual,
    # On the bond basis a last day of 31 is cut to 30 only if the first day is 30 or 31.
    "30/360": lambda start, end: _thirty(start, end, min(end.day, 30) if start.day >= 30 else end.day),
    "30E/360": lambda start, end: _thirty(start, end, min(end.day, 30)),
}
