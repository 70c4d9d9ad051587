"""The routes that start, read, follow and cancel jobs."""

from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from app.api import inputs
from app.api.access import Owner
from app.api.backend import Backend, BackendDependency, Parser
from app.api.problems import RETRY_SOON, STORE_AWAY, documented
from pricer.job import Job
from pricing.request import parse_calibration, parse_request
from workers.store.record import UnknownJob

router = APIRouter(
    tags=["jobs"],
    responses=documented(
        {
            401: "API keys are on, and none or a wrong one was sent.",
            403: "A page of another origin made the call, or `Host` is not a name of this service.",
            422: "The request or a header is invalid; `errors` names each field.",
            503: "The job store is unavailable; see `Retry-After`.",
        }
    ),
)
_UNKNOWN = documented({404: "The job is unknown, has expired, or belongs to another key."})

JobId = Annotated[str, Path(alias="id", description="The `id` of a job.")]

_ANSWER_HEADERS = {
    "Location": "Where to read the job.",
    "Retry-After": "Seconds until it is worth asking again. Absent once the job has ended.",
    "Preference-Applied": "`wait=N`, if the call waited for up to N seconds.",
}


def _with_headers(*names: str) -> dict[str, Any]:
    return {"headers": {name: {"description": _ANSWER_HEADERS[name], "schema": {"type": "string"}} for name in names}}


class NoMoreEvents(Exception):
    """The caller has had the job's last event."""


async def no_more_events(*_: object) -> Response:
    """This status is what stops a browser's EventSource from reconnecting."""
    return Response(status_code=204, headers={"Cache-Control": "no-store"})


_STARTS_A_JOB: dict[str, Any] = {
    "status_code": 202,
    "response_model": Job,
    "response_description": "The job is stored and will run. Read it at `Location`.",
    "responses": {
        200: {"model": Job, "description": "The job has ended.", **_with_headers("Location", "Preference-Applied")},
        202: _with_headers("Location", "Retry-After", "Preference-Applied"),
        **documented(
            {
                408: "The body came too slowly.",
                413: "The body is too large.",
                429: "The queue is full; see `Retry-After`.",
            }
        ),
    },
    "openapi_extra": {"parameters": inputs.documented_headers("Prefer", "Idempotency-Key")},
}


@router.post("/price", **_STARTS_A_JOB)
async def price(request: Request, backend: BackendDependency, owner: Owner) -> Response:
    """Start a pricing job."""
    return await _start(parse_request, request, backend, owner)


@router.post("/calibrate", **_STARTS_A_JOB)
async def calibrate(request: Request, backend: BackendDependency, owner: Owner) -> Response:
    """Start a job that fits a local volatility grid to each set of implied quotes in a model."""
    return await _start(parse_calibration, request, backend, owner)


async def _start(parse: Parser, request: Request, backend: Backend, owner: str) -> Response:
    wait, key = inputs.wait_seconds(request), inputs.idempotency_key(request)
    job = await backend.submit(parse, await inputs.read_body(request), owner, key)
    if wait and not job.ended:
        with suppress(*STORE_AWAY):  # The job is accepted, so the caller must learn its id come what may.
            job = await backend.reader.wait(job.id, owner, wait, request.is_disconnected)
    location = f"{request.scope['root_path']}/jobs/{job.id}"
    return _answer(job, 200 if job.ended else 202, {"Location": location, **_applied(wait)})


@router.get(
    "/jobs/{id}",
    response_model=Job,
    responses={200: _with_headers("Retry-After", "Preference-Applied"), **_UNKNOWN},
    openapi_extra={"parameters": inputs.documented_headers("Prefer")},
)
async def read_job(job_id: JobId, request: Request, backend: BackendDependency, owner: Owner) -> Response:
    """Read a job, with its latest estimate."""
    wait = inputs.wait_seconds(request)
    return _answer(await backend.reader.wait(job_id, owner, wait, request.is_disconnected), headers=_applied(wait))


@router.delete("/jobs/{id}", response_model=Job, responses=_UNKNOWN)
async def cancel_job(job_id: JobId, backend: BackendDependency, owner: Owner) -> Response:
    """Cancel a job. It keeps its last estimate. A job that has already ended is returned unchanged."""
    await backend.reader.get(job_id, owner)
    await backend.cancel(job_id)
    return _answer(await backend.reader.get(job_id, owner))


async def _resume_point(job_id: JobId, request: Request, backend: BackendDependency, owner: Owner) -> int:
    """A dependency, because any other answer must come before the stream's status line."""
    after = inputs.last_event_id(request, (await backend.reader.get(job_id, owner)).ended)
    if after is None:
        raise NoMoreEvents
    return after


@router.get(
    "/jobs/{id}/events",
    response_class=EventSourceResponse,
    response_description="Server-sent events, each with a `Job` as its data.",
    responses={204: {"description": "`Last-Event-ID` is that of the `end` event."}, **_UNKNOWN},
    openapi_extra={"parameters": inputs.documented_headers("Last-Event-ID")},
)
async def follow_job(
    job_id: JobId, after: Annotated[int, Depends(_resume_point)], backend: BackendDependency, owner: Owner
) -> AsyncIterator[ServerSentEvent]:
    """Follow a job: an `estimate` event for each partial estimate from the first, then one `end` event.

    Each holds the job as it was then. If the stream closes before `end`, reconnect with `Last-Event-ID`.
    """
    with suppress(UnknownJob, *STORE_AWAY):
        async for number, job in backend.reader.follow(job_id, owner, after):
            name, event_id = ("end", inputs.END_EVENT_ID) if number is None else ("estimate", str(number))
            yield ServerSentEvent(event=name, id=event_id, raw_data=job.model_dump_json())


def _applied(wait: float) -> dict[str, str]:
    return {"Preference-Applied": f"wait={wait:g}"} if wait else {}


def _answer(job: Job, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    headers = {"Cache-Control": "no-store", **({} if job.ended else RETRY_SOON), **(headers or {})}
    return Response(job.model_dump_json(), status, headers, "application/json")
