"""Serves the page in app/page."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from app.api.examples import example_texts

FOLDER = Path(__file__).parents[1] / "page"
_ONLY_OWN_CONTENT = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

router = APIRouter(include_in_schema=False)


@router.get("/")
async def page() -> FileResponse:
    return FileResponse(FOLDER / "index.html", headers={"Content-Security-Policy": _ONLY_OWN_CONTENT})


@router.get("/examples")
async def examples() -> dict[str, str]:
    """As text, so that the editor shows each as it was written."""
    return example_texts()
