"""Where the command's estimates come from: this process, or a service."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol

from pricer.client import Client
from pricing.errors import PricingError
from pricing.result import Result, Stage

if TYPE_CHECKING:
    from pricing.runs.local import Overdue
    from pricing.runs.run import Run

# A mistyped address should fail soon, but a job under way is worth waiting out a restart for.
FIRST_CONTACT_SECONDS, _OUTAGE_SECONDS = 5, 60


class Source(Protocol):
    def estimates(self, on_stage: Callable[[Stage], object]) -> Iterator[tuple[float, Result]]:
        """Yield the progress and the estimate, again and again; the last estimate is the result."""

    def cancel(self) -> Result | None:
        """Stop, and return the estimate so far."""


class InProcess:
    def __init__(self, body: bytes, workers: int | None) -> None:
        self._body = body
        self._workers = workers
        self._run: Run | Overdue | None = None

    def estimates(self, on_stage: Callable[[Stage], object]) -> Iterator[tuple[float, Result]]:
        from pricing.request import parse_request

        request = parse_request(self._body)
        from pricing.runs.local import followed  # Slow to import, so a bad request is refused first.

        for run in followed(request, self._workers, on_stage):
            self._run = run
            if (result := run.result()) is not None:
                yield run.progress, result

    def cancel(self) -> Result | None:
        if self._run is None:
            return None
        return self._run.stop(self._run.stopped_by or "cancelled").result()


class Remote:
    def __init__(self, body: bytes, url: str, api_key: str | None) -> None:
        self._body = body
        self._client = Client(url, api_key=api_key, retry_seconds=FIRST_CONTACT_SECONDS)
        self._job_id: str | None = None

    def estimates(self, on_stage: Callable[[Stage], object]) -> Iterator[tuple[float, Result]]:
        self._job_id = self._client.submit(self._body).id
        self._client.retry_seconds = _OUTAGE_SECONDS
        for job in self._client.follow(self._job_id, on_stage):
            if job.error is not None:
                raise PricingError(job.error.code, job.error.detail)
            if isinstance(job.result, Result):
                yield job.progress, job.result
        if job.status == "cancelled":
            raise PricingError("cancelled", f"Someone else cancelled job {job.id}.")

    def cancel(self) -> Result | None:
        result = None if self._job_id is None else self._client.cancel(self._job_id).result
        return result if isinstance(result, Result) else None
