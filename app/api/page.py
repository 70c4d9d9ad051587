"""Serves the page in app/page, and the calls that only it makes."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from app.api.access import Owner
from app.api.examples import example_texts
from app.api.inputs import read_body
from pricer.sheets.volatility import Reading, sheet_of, volatility_of

FOLDER = Path(__file__).parents[1] / "page"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    # A browser must ask whether each file has changed, or an upgrade would leave it with modules of two releases.
    "Cache-Control": "no-cache",
}

router = APIRouter(include_in_schema=False)
_files = StaticFiles(directory=FOLDER)
_sheet_reader = ThreadPoolExecutor(1, "read-sheet")
"""Sheets queue for one thread, as bulky requests do, so that they hold up nothing else."""


@router.get("/")
async def page() -> FileResponse:
    return FileResponse(FOLDER / "index.html", headers=_HEADERS)


@router.get("/page/{path:path}")
async def page_file(path: str, request: Request) -> Response:
    response = await _files.get_response(path, request.scope)
    response.headers.update(_HEADERS)
    return response


@router.get("/examples")
async def examples() -> dict[str, str]:
    """As text, so that the editor shows each as it was written."""
    return example_texts()


@router.post("/quotes")
async def quotes(
    request: Request, _: Owner, spot: str = "", unit: str = "", valuation_date: str = "", prices: bool = False
) -> dict[str, Any]:
    """The body is cells from a spreadsheet, and the answer a request's `volatility`."""
    body = await read_body(request)
    return await asyncio.wrap_future(
        _sheet_reader.submit(_pasted, body, Reading(spot, unit, valuation_date, None, prices))
    )


def _pasted(cells: bytes, reading: Reading) -> dict[str, Any]:
    return volatility_of(sheet_of(cells, reading, "body", "the menu above"), reading.valuation_date, compact=True)[0]
