"""Business days: Monday to Friday, or those on which an exchange trades."""

import datetime
from functools import cache, lru_cache
from typing import Any

from pricing.inputs.dates import Moment
from pricing.inputs.fields import read_choice
from pricing.inputs.messages import show

WEEKDAYS = "weekdays"
_DAY = datetime.timedelta(days=1)


def read_calendar(value: Any) -> str:
    try:
        return read_choice(value, (WEEKDAYS, *_exchanges()))
    except ValueError:
        codes = ", ".join(code for code in _exchanges() if code.startswith("X"))
        raise ValueError(f"got {show(value)}; it must be {WEEKDAYS}, or an exchange's code: {codes}") from None


def is_open(calendar: str, moment: Moment) -> bool:
    """Whether the exchange is open on the moment's date, at the moment's own offset."""
    return moment.weekday() < 5 if calendar == WEEKDAYS else moment.date() in _open_days(calendar, moment.year)


def rolled(calendar: str, moment: Moment) -> Moment:
    """Modified following: the next business day, or the one before if the next is in another month."""
    later = earlier = moment
    while later.month == moment.month:
        if is_open(calendar, later):
            return later
        later += _DAY
    while not is_open(calendar, earlier):
        earlier -= _DAY
    return earlier


@cache
def _exchanges() -> tuple[str, ...]:
    import holidays  # Slow to load, and few requests need it.

    return tuple(sorted(holidays.list_supported_financial()))


@lru_cache(maxsize=256)
def _open_days(exchange: str, year: int) -> frozenset[datetime.date]:
    import holidays

    closed = holidays.financial_holidays(exchange, years=year)
    if not closed.start_year <= year <= closed.end_year:
        raise ValueError(
            f"the holidays of {exchange} are known from {closed.start_year} to {closed.end_year}, and the schedule "
            f'reaches {year}; use "{WEEKDAYS}", or list the dates'
        )
    days = (datetime.date(year, 1, 1) + count * _DAY for count in range(366))
    return frozenset(day for day in days if day.year == year and day.weekday() not in closed.weekend) - set(closed)
