"""From a sheet to the `volatility` of a request: the one way in for the library, the command line and the page."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from pricer.sheets.cells import UnreadableSheet
from pricer.sheets.quotes import Sheet, Unit, read_sheet
from pricing import limits
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.calendars import read_calendar
from pricing.inputs.clock import clock_of
from pricing.inputs.dates import read_moment
from pricing.inputs.messages import field_errors, show
from pricing.inputs.numbers import read_number
from pricing.market.quotes import QuoteList

_MOST_CELLS_PER_QUOTE = 4
"""A matrix with more blanks than this is harder to read than a list."""


class Reading(NamedTuple):
    """How a sheet is to be read. The values are as a user gave them, and any may be empty."""

    spot: Any = None
    """It only helps to tell a matrix's strikes from its expiries."""
    unit: str | None = None
    valuation_date: Any = None
    calendar: str | None = None
    prices: bool = False


def read_quotes(
    source: str | os.PathLike[str] | bytes | Any,
    *,
    prices: bool = False,
    spot: float | None = None,
    volatility_unit: Unit | None = None,
    valuation_date: Any = None,
    calendar: str | None = None,
) -> dict[str, Any]:
    """A model's `volatility`, from a CSV file's path or bytes, or from a data frame with a vendor's column names.

    With `prices`, a chain's prices are read even if it has volatilities. The other options are those of
    `pricer calibrate`. Raises `InvalidRequest`, with the line and the column of a faulty cell.
    """
    if hasattr(source, "to_csv"):
        source = source.to_csv(index=False).encode()
    elif not isinstance(source, bytes):
        with Path(source).open("rb") as file:
            source = file.read(limits.MAX_SHEET_BYTES + 1)
    reading = Reading(spot, volatility_unit, valuation_date, calendar, prices)
    return volatility_of(sheet_of(source, reading, "source", "volatility_unit"), valuation_date)[0]


def sheet_of(body: bytes, reading: Reading, name: str, unit_option: str) -> Sheet:
    """`name` and `unit_option` are what the user calls the sheet, and the option for its unit."""
    unit: Unit | None = next((known for known in get_args(Unit) if known == reading.unit), None)
    if reading.unit and not unit:
        raise InvalidRequest([FieldError("unit", f"got {show(reading.unit)}; it must be decimal or percent")])
    spot = None
    with suppress(ValueError, OverflowError):  # The request reports a spot that is no number.
        spot = abs(float(read_number(reading.spot, percent=False)))
    options: dict[str, Any] = {}
    for option, field, read in (("today", "valuation_date", read_moment), ("calendar", "calendar", read_calendar)):
        try:
            options[option] = read(value) if (value := getattr(reading, field)) else None
        except ValueError as error:
            raise InvalidRequest([FieldError(field, str(error))]) from None
    try:
        return read_sheet(body, spot, unit, unit_option, prices=reading.prices, **options)
    except UnreadableSheet as error:
        raise InvalidRequest([FieldError(name, str(error))]) from None


def volatility_of(sheet: Sheet, valuation_date: Any, *, compact: bool = False) -> tuple[dict[str, Any], Sheet]:
    """With the sheet's quotes in the order that it gives them. It is a list, unless they are by moneyness, which only
    a matrix can be, or unless it is to be `compact` and a matrix would hold them well."""
    if sheet.listed or (sheet.axis == "strikes" and not compact):
        return {"quotes": sheet.quotes}, sheet
    try:
        with clock_of({"valuation_date": valuation_date or None}):
            years = [quote.expiry for quote in QuoteList.model_validate({"quotes": sheet.quotes}).quotes]
    except ValidationError as failure:
        errors = (FieldError(f"model.volatility.{error.field}", error.message) for error in field_errors(failure))
        raise InvalidRequest(map(sheet.located, errors)) from None
    order = sorted(range(len(years)), key=lambda i: (years[i], sheet.quotes[i]["strike"]))
    ordered = sheet._replace(quotes=[sheet.quotes[i] for i in order], cells=[sheet.cells[i] for i in order])
    if matrix := _matrix(ordered, sorted(years)):
        return matrix, ordered
    if sheet.axis != "strikes":
        message = "quotes by moneyness must fill most of a matrix, each once and with no weight. Give their strikes"
        raise InvalidRequest([FieldError(sheet.cells[0].strike.place, message)])
    return {"quotes": sheet.quotes}, sheet


def _matrix(sheet: Sheet, years: list[float]) -> dict[str, Any] | None:
    """The same quotes with a row per expiry, unless that would lose a weight, a quote or an expiry's spelling."""
    quotes = sheet.quotes
    expiries = list({time: quote["expiry"] for time, quote in zip(years, quotes, strict=True)}.values())
    strikes = sorted({quote["strike"] for quote in quotes})
    cells = {(quote["expiry"], quote["strike"]): quote["volatility"] for quote in quotes}
    most_cells = _MOST_CELLS_PER_QUOTE * len(quotes) if sheet.axis == "strikes" else 20 * limits.MAX_QUOTES
    if (
        any("weight" in quote for quote in quotes)
        or len(cells) < len(quotes)
        or {quote["expiry"] for quote in quotes} != set(expiries)
        or len(expiries) * len(strikes) > most_cells
    ):
        return None
    rows = [[cells.get((expiry, strike)) for strike in strikes] for expiry in expiries]
    return {"expiries": expiries, sheet.axis: strikes, "volatilities": rows}
