"""Dates, timestamps and tenors, in any spelling that can mean only one thing."""

import datetime
import re
from calendar import monthrange
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from pricing import limits
from pricing.inputs.messages import show

Moment = datetime.datetime
"""Always with an offset. A bare date is its midnight in UTC."""

_LONGEST = 64
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d{1,2})[-/. ](\d{1,2})(?!\d)", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_COMPACT = re.compile(r"\d{8}(?:T.+)?", re.ASCII)
_YEAR = re.compile(r"(?<![\d:+])\d{4}(?![\d:])", re.ASCII)
_ZONE_AND_OFFSET = re.compile(r"(?:UTC|GMT)\s*[+-]", re.IGNORECASE)
_TENOR_PART = re.compile(r"(\d{1,6}(?:\.\d{1,6})?) ?([DWMY])", re.ASCII | re.IGNORECASE)
_TENOR = re.compile(f"(?:{_TENOR_PART.pattern} ?){{1,4}}", re.ASCII | re.IGNORECASE)
_MONTHS_AND_DAYS = {"D": (0, 1), "W": (0, 7), "M": (1, 0), "Y": (12, 0)}
_FILLERS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2)
"""They differ in each part, so a part that the text leaves out shows."""


class Tenor(NamedTuple):
    """A span of the calendar."""

    months: int
    days: int

    def years(self, count: int = 1) -> float:
        """So many of it, where there is no calendar to count on."""
        return count * self.months / 12 + count * self.days / 365

    def after(self, start: Moment, count: int = 1) -> Moment:
        """So many of it later, clipped to the month's end."""
        try:
            return start + datetime.timedelta(self.day_after(start, count) - start.toordinal())
        except (OverflowError, ValueError):
            raise ValueError("it runs past the year 9999") from None

    def day_after(self, start: Moment, count: int) -> int:
        """The ordinal of the date that `after` gives."""
        if not self.months:
            return start.toordinal() + count * self.days
        year, month = divmod(12 * start.year + start.month - 1 + count * self.months, 12)
        day = start.day if start.day < 29 else min(start.day, monthrange(year, month + 1)[1])
        try:
            return datetime.date(year, month + 1, day).toordinal() + count * self.days
        except (OverflowError, ValueError):
            raise ValueError("it runs past the year 9999") from None


def read_tenor(value: Any) -> Tenor | None:
    """Such as 10D, 2W, 3M, 1Y or 1Y6M; None for anything that does not look like one."""
    if not isinstance(value, str) or len(value) > _LONGEST or not _TENOR.fullmatch(value.strip()):
        return None
    parts = [(Fraction(count), _MONTHS_AND_DAYS[unit.upper()]) for count, unit in _TENOR_PART.findall(value)]
    months, days = (sum(count * unit[i] for count, unit in parts) for i in range(2))
    if months % 1 or days % 1:
        raise ValueError(f"got {show(value)}; a tenor must come to whole months or days")
    if (tenor := Tenor(int(months), int(days))).years() > limits.MAX_YEARS:
        raise ValueError(f"got {show(value)}; it must be at most {limits.MAX_YEARS} years")
    return tenor


def is_compact_date(text: str) -> bool:
    """Whether it is such as 20261220, which is far too large for a number of years."""
    return bool(_COMPACT.fullmatch(text.strip())) and text.strip()[0] != "0"


def read_moment(value: Any) -> Moment:
    """A date or a timestamp, from text, Python or NumPy."""
    if isinstance(value, datetime.date):
        value = value.isoformat()
    elif isinstance(value, np.datetime64):
        value = str(value)
    text = " ".join(value.split()) if isinstance(value, str) and len(value) <= _LONGEST else ""
    try:
        moment = _parse(text)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
        moment.astimezone(datetime.UTC)
    except _Unclear as error:
        raise ValueError(f"got {show(value)}, {error}; write a date as YYYY-MM-DD") from None
    except (ValueError, ArithmeticError) as error:
        cause = str(error).partition(":")[0]
        raise ValueError(f"got {show(value)}, which is not in the calendar: {cause}") from None
    return moment


def shown(moment: Moment) -> str:
    return plain(moment).isoformat()


def plain(moment: Moment) -> datetime.date:
    """The bare date, if that says as much."""
    return moment if moment.time() != datetime.time() or moment.utcoffset() else moment.date()


class _Unclear(Exception):
    """Text that is no date, or could be more than one."""


def _parse(text: str) -> datetime.datetime:
    if _ISO_DATE.fullmatch(text) or is_compact_date(text):
        return datetime.datetime.fromisoformat(text)
    if not _YEAR.search(text):
        spelt = len(re.findall(r"\d+|[A-Za-z]{3,}", text)) >= 3
        raise _Unclear("which is ambiguous without a year of four digits" if spelt else "which is not a date")
    if _ZONE_AND_OFFSET.search(text):
        raise _Unclear("whose offset is ambiguous in sign; put it straight after the time, as in 16:00-05:00")
    if match := _YEAR_FIRST.match(text):
        datetime.date(*map(int, match.groups()))  # The parser would swap a month above 12 with the day.
        orders = [False]
    else:
        orders = [False, True]
    try:
        readings = [
            [parser.parse(text, default=f, dayfirst=order, tzinfos=_zone) for f in _FILLERS] for order in orders
        ]
    except parser.ParserError as error:
        if "range" in str(error) or "must be in" in str(error):
            raise
        raise _Unclear("which is not a date") from None
    if any(first != second for first, second in readings):
        raise _Unclear("which is ambiguous without its day, month and year")
    month_first, day_first = readings[0][0], readings[-1][0]
    if month_first != day_first:
        raise _Unclear(f"which is ambiguous: it could be {day_first.date()} or {month_first.date()}")
    return month_first


def _zone(name: str | None, seconds: int | None) -> datetime.tzinfo | None:
    if seconds is None and name:
        raise _Unclear(f"whose time zone, {name}, is ambiguous; give an offset, as in 16:00-05:00")
    return None if seconds is None else datetime.timezone(datetime.timedelta(seconds=seconds))
