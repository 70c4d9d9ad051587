"""Every error leaves the API as an RFC 9457 problem."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pricer.job import Problem
from pricing.errors import FieldError, InvalidRequest
from workers.store.jobs import IdempotencyKeyReused, StoreFull
from workers.store.record import NewerFormat, UnknownJob

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}
STORE_AWAY = (RedisError, TimeoutError)


class Refusal(Exception):
    """Raise to answer with a problem."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.problem = Problem.of(code, detail, status, [FieldError(field, detail)] if field else None)
        self.headers = headers

    def response(self) -> Response:
        return _response(self.problem, self.headers)


def install_problem_handlers(app: FastAPI) -> None:
    expected = (Refusal, InvalidRequest, HTTPException, ClientDisconnect, *STORE_AWAY)
    from_store = (UnknownJob, NewerFormat, IdempotencyKeyReused, StoreFull)
    for kind in (*expected, *from_store, Exception):
        app.add_exception_handler(kind, _respond)


def documented(descriptions: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's `responses` for the problems that a route can answer with."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": text, "content": content} for status, text in descriptions.items()}


async def _respond(_: Request, error: Exception) -> Response:
    if isinstance(error, InvalidRequest):
        fields = ", ".join(dict.fromkeys(fault.field for fault in error.errors))
        return _response(Problem.of("invalid_request", f"Correct these fields: {fields}.", 422, error.errors))
    return _as_refusal(error).response()


def _response(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(problem.model_dump_json(), problem.status or 500, headers, MEDIA_TYPE)


def _as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case UnknownJob():
            return Refusal(404, "unknown_job", "There is no such job: check its id. Ended jobs also expire.")
        case IdempotencyKeyReused():
            detail = "This key was used with a different request. Send the same request, or a new key."
            return Refusal(422, "idempotency_key_reused", detail, field="Idempotency-Key")
        case StoreFull():
            return Refusal(429, "queue_full", f"{error} Try again shortly.", headers=RETRY_SOON)
        case NewerFormat():
            detail = "A newer release stored this job. Try again once this server has been upgraded."
            return Refusal(503, "newer_record", detail, headers=RETRY_SOON)
        case RedisError() | TimeoutError():
            log.warning("job store unavailable", extra={"cause": str(error) or "timed out"})
            detail = "The job store is unavailable. Accepted jobs are safe; try again shortly."
            return Refusal(503, "store_unavailable", detail, headers=RETRY_SOON)
        case ClientDisconnect():
            return Refusal(400, "incomplete_body", "The connection closed before the body was complete.")
        case HTTPException(status_code=status):
            detail = f"{error.detail}. The routes are listed at /docs."
            return Refusal(status, HTTPStatus(status).name.lower(), detail, headers=error.headers)
    return Refusal(500, "internal_error", "The server hit an unexpected error. Its log has the details.")
