"""Expiries as a sheet writes them, in the forms that a request takes."""

import datetime
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache

from pricer.sheets.cells import Cell
from pricer.sheets.labels import time_unit
from pricer.sheets.numerals import is_numeral
from pricer.sheets.table import Table
from pricing import limits
from pricing.inputs.calendars import is_open
from pricing.inputs.dates import Moment, shown

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b(.*)", re.ASCII)
_NAMED_MONTH = re.compile(r"(\d{1,2})[- ]?([A-Za-z]{3})[- ]?(\d\d|\d{4})", re.ASCII)
_MOST_WHOLE_YEARS = 30
"""Beyond this, expiries that are all whole numbers are as likely to be days or months."""
_COMPACT_DATES, _UNIX_SECONDS, _UNIX_MILLISECONDS = 10**7, 10**9, 10**12
"""From these on, a number is such as 20261218, or a time since 1970."""
_YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12}
_DAY = datetime.timedelta(days=1)


def expiry_reader(table: Table, today: Moment | None, calendar: str | None) -> Callable[[Cell], float | str]:
    """Numbers are years unless their label says otherwise. One date with a day above 12 gives the order of all."""
    cells = {quote.expiry.text: quote.expiry for quote in reversed(table.quotes)}
    numbers = {text: table.numerals.read(cell).value for text, cell in cells.items() if is_numeral(cell)}
    counts = {text: number for text, number in numbers.items() if number < _COMPACT_DATES}
    unit = time_unit(table.labels["expiry"]) if counts else None
    whole = counts and not unit and not any(count % 1 for count in counts.values())
    if whole and counts[last := max(counts, key=counts.__getitem__)] > _MOST_WHOLE_YEARS:
        raise cells[last].refused(
            'its unit is ambiguous. Write tenors such as "30D", format dates as dates, or put days, months '
            "or years in the label"
        )
    if unit == "B" and not (today and calendar):
        raise table.labels["expiry"].refused("trading days need a calendar and a valuation date. Give both, or dates")
    dates = [match for text in cells if (match := _DAY_AND_MONTH.fullmatch(text))]
    day_places = [place for place in (1, 2) if any(int(date[place]) > 12 for date in dates)]

    @cache
    def read(text: str) -> float | str:
        if text.startswith("#") or (text in numbers and table.numerals.read(cells[text]).percent):
            raise cells[text].refused("it must be an expiry")
        if text in counts and unit == "B":
            assert today and calendar
            return _after_trading_days(cells[text], counts[text], today, calendar)
        if text in counts:
            return _span(counts[text], unit)
        if _UNIX_SECONDS <= numbers.get(text, 0) < 10 * _UNIX_MILLISECONDS:
            seconds = numbers[text] / (1000 if numbers[text] >= _UNIX_MILLISECONDS else 1)
            return shown(Moment.fromtimestamp(min(float(seconds), 1e11), datetime.UTC))
        return _date(text, day_places)

    return lambda cell: read(cell.text)


def _span(count: Decimal, unit: str | None) -> float | str:
    """A tenor, or years if the count is not one that a tenor can hold."""
    if unit in (None, "Y"):
        return float(count)
    return f"{int(count)}{unit}" if count % 1 == 0 and count >= 0 else float(count) * _YEARS[unit]


def _date(text: str, day_places: list[int]) -> str:
    """A year of two digits is read only where it can be nothing else, and is in this century."""
    if named := _NAMED_MONTH.fullmatch(text):
        return f"{named[1]} {named[2]} {_year(named[3])}"
    date = _DAY_AND_MONTH.fullmatch(text)
    if date and (day_places == [2] or (day_places == [1] and len(date[3]) == 4)):
        (day,) = day_places
        return f"{_year(date[3])}-{date[3 - day]:0>2}-{date[day]:0>2}{date[4]}"
    return text


def _year(digits: str) -> str:
    return digits if len(digits) == 4 else f"20{digits}"


def _after_trading_days(cell: Cell, count: Decimal, today: Moment, calendar: str) -> str:
    if count % 1 or not 0 <= count <= 260 * limits.MAX_YEARS:
        raise cell.refused("it must be a whole number of trading days")
    day, left = today, int(count)
    try:
        while left:
            day += _DAY
            left -= is_open(calendar, day)
    except (ValueError, OverflowError) as error:
        raise cell.refused(str(error)) from None
    return shown(day)
