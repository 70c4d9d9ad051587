"""Fits the quotes in a JSON request or a CSV file, and turns the outcome into output and an exit code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import click

import pricing
from pricer.client import Client
from pricer.sheets.cells import UnreadableSheet, decoded
from pricer.sheets.quotes import Sheet
from pricer.sheets.volatility import Reading, sheet_of, volatility_of
from pricer.terminal.export import quotes_csv, save
from pricer.terminal.outcomes import FAILURES, SUCCEEDED, explain
from pricer.terminal.sources import FIRST_CONTACT_SECONDS
from pricing.errors import FieldError, InvalidRequest
from pricing.inputs.body import decode
from pricing.limits import MAX_BODY_BYTES, MAX_SHEET_BYTES

_OF_THE_REQUEST = ("valuation_date", "day_count")
_OF_THE_QUOTES = ("smoothness", "exercise")
_OF_A_PRICE = ("product", "products", "simulation", "greeks")
"""No fit depends on these, so a file that prices can also be calibrated."""
_MORE = "--json gives the fitted model and the whole report, and --csv a row for each quote."
_VOLATILITIES_READ = "The file's volatilities were read. --prices reads its prices, and finds the forwards from them."


def calibrate_file(
    file: IO[bytes],
    *,
    as_json: bool,
    csv: Path | None,
    print_request: bool,
    url: str | None,
    api_key: str | None,
    **for_sheet: Any,
) -> int:
    """`for_sheet` are the options that only a CSV file takes."""
    given = {name: value for name, value in for_sheet.items() if value is not None and value is not False}
    try:
        client = None if url is None else Client(url, api_key=api_key, retry_seconds=FIRST_CONTACT_SECONDS)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    sheet = Sheet([], [])
    try:
        body = file.read(MAX_SHEET_BYTES + 1)  # One byte over is enough to be refused.
        if not decoded(body).lstrip().startswith("{"):
            request, sheet = _around_sheet(body, given)
        elif given:
            raise click.UsageError("FILE is a JSON request, which holds its own market; those options are for CSV.")
        else:
            request = decode(body)
        if print_request:
            click.echo(json.dumps(request, separators=(",", ":")))
            return SUCCEEDED
        request = {name: part for name, part in request.items() if name not in _OF_A_PRICE}
        answer = client.calibrate(request) if client else pricing.calibrate(request)
    except UnreadableSheet as error:
        return explain(InvalidRequest([FieldError("FILE", str(error))]), "Calibration")
    except FAILURES as failure:
        return explain(failure, "Calibration", sheet.located)
    if csv != Path("-"):
        click.echo(answer.model_dump_json(indent=2).encode() if as_json else f"{answer}\n\n{_MORE}")
    if csv:
        save(quotes_csv(answer, sheet), csv)
    return SUCCEEDED


def _around_sheet(body: bytes, given: dict[str, Any]) -> tuple[dict[str, Any], Sheet]:
    """The request for a sheet's quotes. Flags override the market's file."""
    request = _market(given.pop("market", None))
    request |= {name: given.pop(name) for name in _OF_THE_REQUEST if name in given}
    settings = {name: given.pop(name) for name in _OF_THE_QUOTES if name in given}
    unit, calendar, prices = (given.pop(name, None) for name in ("volatility_unit", "calendar", "prices"))
    model = {"type": "local_volatility", **request["model"], **given}
    if missing := [f"--{name}" for name in ("spot", "rate") if name not in model]:
        raise click.UsageError(f"A CSV file holds only quotes: give {' and '.join(missing)}, or --market.")
    reading = Reading(model["spot"], unit, request.get("valuation_date"), calendar, bool(prices))
    volatility, sheet = volatility_of(sheet_of(body, reading, "FILE", "--volatility-unit"), reading.valuation_date)
    if "exercise" in settings and not sheet.priced:
        raise click.UsageError("--exercise is for prices, and the file's volatilities were read. Add --prices.")
    if sheet.listed and not sheet.priced:
        click.echo(_VOLATILITIES_READ, err=True)
    if sheet.priced and model.get("dividend_yield") is None and model.get("forwards") is None:
        model["forwards"] = "implied"
    return {**request, "model": {**model, "volatility": settings | volatility}}, sheet


def _market(file: IO[bytes] | None) -> dict[str, Any]:
    request = decode(file.read(MAX_BODY_BYTES + 1)) if file else {"model": {}}
    if not isinstance(request, Mapping) or not isinstance(request.get("model"), Mapping):
        raise InvalidRequest([FieldError("--market", "it must hold an object with a model")])
    if request["model"].get("volatility") is not None:
        raise InvalidRequest([FieldError("model.volatility", "the CSV file gives this; leave it out of --market")])
    return dict(request)
