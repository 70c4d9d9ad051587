"""From cells pasted into the page to the `volatility` of a request."""

from contextlib import suppress
from typing import Any, get_args

from pydantic import ValidationError

from pricer.sheets.cells import UnreadableSheet
from pricer.sheets.quotes import Unit, read_sheet
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.clock import clock_of
from pricing.inputs.messages import Refusal, field_errors, show
from pricing.inputs.numbers import read_number
from pricing.market.quotes import QuoteList

_MOST_CELLS_PER_QUOTE = 4
"""A matrix with more blanks than this is harder to read than a list."""


def pasted_volatility(cells: bytes, spot: str, unit: str, valuation_date: str) -> dict[str, Any]:
    """Any but the cells may be empty. Raises `InvalidRequest`, with the line and column of each faulty cell."""
    known_unit: Unit | None = next((name for name in get_args(Unit) if name == unit), None)
    if unit and not known_unit:
        raise InvalidRequest([FieldError("unit", f"got {show(unit)}; it must be decimal or percent")])
    level = None
    with suppress(ValueError, OverflowError):  # It only helps to tell a matrix's strikes from its expiries.
        level = abs(float(read_number(spot, percent=False)))
    try:
        sheet = read_sheet(cells, level, known_unit, unit_option="the menu above")
    except UnreadableSheet as error:
        raise InvalidRequest([FieldError("body", str(error))]) from None
    try:
        with clock_of({"valuation_date": valuation_date or None}):
            checked = QuoteList.model_validate({"quotes": sheet.quotes})
    except ValidationError as failure:
        errors = (FieldError(f"model.volatility.{error.field}", error.message) for error in field_errors(failure))
        raise InvalidRequest(map(sheet.located, errors)) from None
    except Refusal as refusal:
        raise InvalidRequest([FieldError(refusal.field, str(refusal))]) from None
    return _matrix(sheet.quotes, [quote.expiry for quote in checked.quotes]) or {"quotes": sheet.quotes}


def _matrix(quotes: list[dict[str, Any]], years: list[float]) -> dict[str, Any] | None:
    """The same quotes with a row per expiry, unless that would lose a weight, a quote or an expiry's spelling."""
    spelt = {time: quote["expiry"] for time, quote in zip(years, quotes, strict=True)}
    expiries = [spelt[time] for time in sorted(spelt)]
    strikes = sorted({quote["strike"] for quote in quotes})
    cells = {(quote["expiry"], quote["strike"]): quote["volatility"] for quote in quotes}
    if (
        any("weight" in quote for quote in quotes)
        or len(cells) < len(quotes)
        or {quote["expiry"] for quote in quotes} != set(expiries)
        or len(expiries) * len(strikes) > _MOST_CELLS_PER_QUOTE * len(quotes)
    ):
        return None
    rows = [[cells.get((expiry, strike)) for strike in strikes] for expiry in expiries]
    return {"expiries": expiries, "strikes": strikes, "volatilities": rows}
