"""A Python client for the service. It imports neither the engine nor the server."""

import json
import ssl
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import cache
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar
from urllib.parse import quote

import httpx
from httpx_sse import EventSource
from pydantic import ValidationError

from pricer.job import Job, Problem
from pricer.retry import Backoff, retry_after
from pricing.errors import InvalidRequest
from pricing.inputs.frames import plain
from pricing.result import CalibratedModel, Result, Stage
from pricing.showing.progress import Display, Watcher

if TYPE_CHECKING:
    from pricing.request import CalibrationRequest, PriceRequest

__all__ = ["Client", "Job", "ServiceError"]

Request: TypeAlias = "Mapping[str, Any] | str | bytes | PriceRequest | CalibrationRequest"
_Answer = TypeVar("_Answer", Result, CalibratedModel)

_STAGE_SECONDS = 0.25
_POLL_SECONDS = 30.0
# Read time on top of any wait that was asked for. An idle event stream is pinged every 15 seconds.
_TIMEOUT_SECONDS = 30.0
_RETRIED_STATUSES = frozenset({408, 429, 502, 503, 504})


class ServiceError(Exception):
    """A call was refused, the service stayed out of reach, or a job gave no result."""

    def __init__(self, problem: Problem) -> None:
        super().__init__("\n".join([problem.detail, *(f"  {e.field}: {e.message}" for e in problem.errors)]))
        self.problem = problem


class Client:
    """Repeats any call, safely, for up to `retry_seconds` while the service is away or busy."""

    def __init__(
        self, url: str = "http://127.0.0.1:8000", *, api_key: str | None = None, retry_seconds: float = 30
    ) -> None:
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise ValueError("the API key must be printable ASCII")
        headers = {"Authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._http = httpx.Client(base_url=_checked(url), headers=headers, timeout=_TIMEOUT_SECONDS, verify=_trust())
        self.retry_seconds = retry_seconds

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def price(self, request: Request, *, progress: bool | Watcher = False) -> Result:
        """Submit a request and wait for its result. Raises ServiceError if the job fails or is cancelled.

        `progress` is as for `pricer.price`.
        """
        if not progress:
            return self._answer(self.submit(request, wait=_POLL_SECONDS), Result)
        with closing(Display(progress)) as display:
            for job in self.follow(self.submit(request).id, display.stage):
                if isinstance(job.result, Result):
                    display.estimate(job.progress, job.result)
        return self._answer(job, Result)

    def calibrate(self, request: Request) -> CalibratedModel:
        """The same for a calibration. The answer's `model` is ready to price."""
        return self._answer(self.submit_calibration(request, wait=_POLL_SECONDS), CalibratedModel)

    def _answer(self, job: Job, kind: type[_Answer]) -> _Answer:
        job = job if job.ended else self.wait(job.id)
        if job.status != "succeeded" or not isinstance(job.result, kind):
            raise ServiceError(job.error or Problem.of("cancelled", f"Job {job.id} was cancelled."))
        return job.result

    def submit(self, request: Request, *, wait: float = 0, idempotency_key: str | None = None) -> Job:
        """Start a job, and wait up to `wait` seconds for its end. Retries never start a second one."""
        return self._start("/price", request, wait, idempotency_key)

    def submit_calibration(self, request: Request, *, wait: float = 0, idempotency_key: str | None = None) -> Job:
        """The same for a calibration."""
        return self._start("/calibrate", request, wait, idempotency_key)

    def _start(self, path: str, request: Request, wait: float, idempotency_key: str | None) -> Job:
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": idempotency_key or str(uuid.uuid4()),
        }
        return self._job("POST", path, wait, headers, _encoded(request))

    def get(self, job_id: str) -> Job:
        return self._job("GET", _path(job_id))

    def wait(self, job_id: str, timeout: float | None = None) -> Job:
        """Return the job once it has ended, or as it stands after `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            job = self._job("GET", _path(job_id), min(_POLL_SECONDS, max(0, deadline - time.monotonic())))
            if job.ended or time.monotonic() >= deadline:
                return job

    def follow(self, job_id: str, on_stage: Callable[[Stage], object]) -> Iterator[Job]:
        """As `stream`, and until the first estimate it says which stage the job is in."""
        job = self.get(job_id)
        while not (job.result or job.ended):
            if job.stage:
                on_stage(job.stage)
            job = self.wait(job_id, _STAGE_SECONDS)
        return self.stream(job_id)

    def stream(self, job_id: str) -> Iterator[Job]:
        """Yield the job at each partial estimate from the first, then at its end. Resumes after a break."""
        headers: dict[str, str] = {}
        backoff = Backoff(self.retry_seconds)
        while True:
            response = self._send(self._http.build_request("GET", f"{_path(job_id)}/events", headers=headers), True)
            opened = time.monotonic()
            try:
                for event in EventSource(response).iter_sse():
                    if event.event in ("estimate", "end"):
                        yield Job.model_validate_json(event.data)
                        if event.event == "end":
                            return
                        headers["Last-Event-ID"] = event.id
                        backoff = Backoff(self.retry_seconds)
            except httpx.TransportError:
                pass
            finally:
                response.close()
            if time.monotonic() - opened > self.retry_seconds:  # A long quiet stream was a healthy one.
                backoff = Backoff(self.retry_seconds)
            if not backoff.pause():
                raise ServiceError(Problem.of("unreachable", "The event stream keeps closing before the job's end."))

    def cancel(self, job_id: str) -> Job:
        """Cancel a job. It keeps its last estimate."""
        return self._job("DELETE", _path(job_id))

    def _job(
        self,
        method: str,
        path: str,
        wait: float = 0,
        headers: dict[str, str] | None = None,
        body: bytes | None = None,
    ) -> Job:
        headers = {**(headers or {}), "Prefer": f"wait={wait:.3f}"}
        timeout = httpx.Timeout(_TIMEOUT_SECONDS, read=_TIMEOUT_SECONDS + max(wait, 0))
        response = self._send(self._http.build_request(method, path, headers=headers, content=body, timeout=timeout))
        try:
            return Job.model_validate_json(response.content)
        except ValidationError:
            raise ServiceError(_problem(response)) from None

    def _send(self, request: httpx.Request, stream: bool = False) -> httpx.Response:
        backoff = Backoff(self.retry_seconds)
        while True:
            try:
                response = self._http.send(request, stream=stream)
                if response.is_success:
                    return response
                response.read()
            except httpx.LocalProtocolError:  # Our own message is malformed, and would be again.
                raise
            except httpx.TransportError as error:
                if backoff.pause():
                    continue
                detail = f"No answer from {_origin(request.url)}: {error}"
                raise ServiceError(Problem.of("unreachable", detail)) from error
            if response.status_code not in _RETRIED_STATUSES or not backoff.pause(retry_after(response)):
                raise ServiceError(_problem(response))


@cache
def _trust() -> ssl.SSLContext:
    """Shared between clients, because loading the certificates takes longer than a small job."""
    return httpx.create_ssl_context()


def _checked(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise ValueError(f"the URL must look like http://127.0.0.1:8000; got {url!r}")
    return parsed


def _origin(url: httpx.URL) -> str:
    return f"{url.scheme}://{url.netloc.decode()}"


def _path(job_id: str) -> str:
    return f"/jobs/{quote(job_id, safe='')}"


def _encoded(request: Request) -> bytes:
    if isinstance(request, bytes):
        return request
    if isinstance(request, Mapping):
        try:
            return json.dumps(plain(request), default=str).encode()
        except InvalidRequest as refusal:
            problem = Problem.of("invalid_request", "The request was not sent.", 422, refusal.errors)
            raise ServiceError(problem) from None
    return (request if isinstance(request, str) else request.to_json()).encode()


def _problem(response: httpx.Response) -> Problem:
    try:
        return Problem.model_validate_json(response.content)
    except ValidationError:
        detail = f"HTTP {response.status_code} from {_origin(response.url)} is no answer of a pricer."
        return Problem.of("unexpected_answer", detail, response.status_code)
