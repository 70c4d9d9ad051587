"""Reading a call's headers and body, within limits."""

import asyncio
import re
from typing import Any

from fastapi import Request

from app.api.problems import Refusal
from pricing.limits import MAX_BODY_BYTES

MAX_WAIT_SECONDS = 3600
MAX_IDEMPOTENCY_KEY_LENGTH = 255
MAX_UPLOAD_SECONDS = 60
END_EVENT_ID = "end"

# A quotation that is never closed runs to the end, so that no text is scanned twice.
_PREFERENCE = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*+"?)++')
_WAIT = re.compile(r"\s*wait\s*(?:=([^;]*))?(?:;.*)?", re.IGNORECASE)
_SECONDS = re.compile(r'("?)([0-9]+(?:\.[0-9]+)?)\1')
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])*+)"')

_HEADERS = {
    "Prefer": f"`wait=N` waits up to N seconds (at most {MAX_WAIT_SECONDS}) for the job to end.",
    "Idempotency-Key": "Any unique text, quoted or not. The same key and request always give the same job.",
    "Last-Event-ID": "Resume after the event with this id.",
}


def documented_headers(*names: str) -> list[dict[str, Any]]:
    """OpenAPI's `parameters` for the headers that a route reads."""
    return [{"name": n, "in": "header", "description": _HEADERS[n], "schema": {"type": "string"}} for n in names]


def wait_seconds(request: Request) -> float:
    """The first `wait` preference, up to the limit, or 0. What is not understood is ignored, as RFC 7240 asks."""
    for line in request.headers.getlist("prefer"):
        for preference in _PREFERENCE.findall(line):
            if wait := _WAIT.fullmatch(preference):
                seconds = _SECONDS.fullmatch((wait[1] or "").strip())
                return min(float(seconds[2]), MAX_WAIT_SECONDS) if seconds else 0.0
    return 0.0


def idempotency_key(request: Request) -> str | None:
    """The key, which the IETF's draft sends as a quoted string (RFC 9651) and most callers send bare."""
    key = request.headers.get("idempotency-key")
    if key is None:
        return None
    if quoted := _QUOTED.fullmatch(key):
        key = re.sub(r"\\(.)", r"\1", quoted[1])
    if not 1 <= len(key) <= MAX_IDEMPOTENCY_KEY_LENGTH:
        raise _bad_header("Idempotency-Key", key, f"use 1 to {MAX_IDEMPOTENCY_KEY_LENGTH} characters, such as a UUID")
    return key


def last_event_id(request: Request, job_ended: bool) -> int | None:
    """The number of the last estimate that the caller has, or None if it has the end too."""
    value = request.headers.get("last-event-id") or "0"
    if value == END_EVENT_ID and job_ended:
        return None
    if not re.fullmatch(r"[0-9]{1,15}", value):
        raise _bad_header("Last-Event-ID", value, "send the id of an event of this job, or leave the header out")
    return int(value)


async def read_body(request: Request) -> bytes:
    """The body, whatever its declared type. An oversized one is refused before it is held in memory."""
    _check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()
    try:
        async with asyncio.timeout(MAX_UPLOAD_SECONDS):
            async for piece in request.stream():
                body += piece
                _check_size(len(body))
    except TimeoutError:
        detail = f"The body took more than {MAX_UPLOAD_SECONDS} seconds to arrive. Send it again."
        raise Refusal(408, "slow_body", detail, field="body") from None
    return bytes(body)


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        detail = f"The body has {size:,} bytes or more; the limit is {MAX_BODY_BYTES:,}. Use a coarser grid."
        raise Refusal(413, "body_too_large", detail, field="body")


def _bad_header(name: str, value: str, rule: str) -> Refusal:
    return Refusal(422, "invalid_header", f"Got {value[:40]!r}: {rule}.", field=name)
