"""Fits the quotes in a JSON request or a CSV file, and turns the outcome into output and an exit code."""

from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any

import click

import pricing
from pricer.client import Client
from pricer.sheets.cells import UnreadableSheet, decoded
from pricer.sheets.quotes import Sheet, Unit, read_sheet
from pricer.terminal.outcomes import FAILURES, SUCCEEDED, explain
from pricer.terminal.sources import FIRST_CONTACT_SECONDS
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.body import decode
from pricing.inputs.numbers import read_number
from pricing.limits import MAX_BODY_BYTES

_OF_THE_REQUEST = ("valuation_date", "day_count")
_OF_A_PRICE = ("product", "products", "simulation", "greeks")
"""No fit depends on these, so a file that prices can also be calibrated."""
_MORE = "--json gives the fitted model, every quote and every arbitrage."


def calibrate_file(
    file: IO[bytes],
    *,
    market: IO[bytes] | None,
    volatility_unit: Unit | None,
    as_json: bool,
    url: str | None,
    api_key: str | None,
    **fields: str | None,
) -> int:
    """`fields` are those of the request that flags can give."""
    given = {name: value for name, value in fields.items() if value is not None}
    try:
        client = None if url is None else Client(url, api_key=api_key, retry_seconds=FIRST_CONTACT_SECONDS)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    sheet = Sheet([], [])
    try:
        body = file.read(MAX_BODY_BYTES + 1)  # One byte over is enough to be refused.
        if not decoded(body).lstrip().startswith("{"):
            request, sheet = _around_sheet(body, market, given, volatility_unit)
        elif given or market or volatility_unit:
            raise click.UsageError("FILE is a JSON request, which holds its own market; those options are for CSV.")
        else:
            request = decode(body)
        request = {name: part for name, part in request.items() if name not in _OF_A_PRICE}
        answer = client.calibrate(request) if client else pricing.calibrate(request)
    except UnreadableSheet as error:
        return explain(InvalidRequest([FieldError("FILE", str(error))]), "Calibration")
    except FAILURES as failure:
        return explain(failure, "Calibration", sheet.located)
    click.echo(answer.model_dump_json(indent=2).encode() if as_json else f"{answer}\n\n{_MORE}")
    return SUCCEEDED


def _around_sheet(
    body: bytes, market: IO[bytes] | None, given: dict[str, str], unit: Unit | None
) -> tuple[dict[str, Any], Sheet]:
    """The request for a sheet's quotes. Flags override the market's file."""
    request = decode(market.read(MAX_BODY_BYTES + 1)) if market else {"model": {}}
    if not isinstance(request, Mapping) or not isinstance(request.get("model"), Mapping):
        raise InvalidRequest([FieldError("--market", "it must hold an object with a model")])
    if request["model"].get("volatility") is not None:
        raise InvalidRequest([FieldError("model.volatility", "the CSV file gives this; leave it out of --market")])
    top = {name: given.pop(name) for name in _OF_THE_REQUEST if name in given}
    smoothness, spot = given.pop("smoothness", None), None
    model = {"type": "local_volatility", **request["model"], **given}
    if missing := [f"--{name}" for name in ("spot", "rate") if name not in model]:
        raise click.UsageError(f"A CSV file holds only quotes: give {' and '.join(missing)}, or --market.")
    with suppress(ValueError):  # The request reports a spot that is no number.
        spot = abs(float(read_number(model["spot"], percent=False)))
    sheet = read_sheet(body, spot, unit)
    model["volatility"] = {"quotes": sheet.quotes, "smoothness": smoothness}
    return {**request, **top, "model": model}, sheet
