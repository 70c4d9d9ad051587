"""A job as its owner sees it. The API, its schema and the client share these types."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from pricing.errors import FieldError
from pricing.result import CalibratedModel, Result, Stage

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Kind = Literal["price", "calibrate"]


class Problem(BaseModel):
    """An RFC 9457 problem: why a job failed, or why a call was refused."""

    model_config = ConfigDict(frozen=True)

    type: str = Field(description="A URI for the kind of problem. It ends in `code`.")
    title: str
    code: str = Field(description="The kind of problem, for programs to branch on.")
    detail: str = Field(description="The cause, and what to try.")
    status: int | None = Field(None, description="The HTTP status; null in a failed job's `error`.")
    errors: list[FieldError] = Field([], description="The fields at fault, if any.")

    @classmethod
    def of(cls, code: str, detail: str, status: int | None = None, errors: list[FieldError] | None = None) -> Self:
        return cls(
            type=f"urn:unbiased-pricer:problem:{code}",
            title=code.replace("_", " ").capitalize(),
            code=code,
            detail=detail,
            status=status,
            errors=errors or [],
        )


class Job(BaseModel):
    """A job, with its latest estimate or its fitted model."""

    model_config = ConfigDict(frozen=True)

    id: str
    status: Status
    stage: Stage | None = Field(
        None,
        description="What a running job is doing: fitting quotes, compiling, planning with a pilot run, regressing an "
        "exercise rule, or simulating. Null unless it is running.",
    )
    progress: float = Field(ge=0, le=1)
    result: Result | CalibratedModel | None = Field(
        description="The latest estimate or, for a calibration, the fitted model. Null before, and after a failure."
    )
    error: Problem | None = Field(description="Why the job failed.")
    client_reference: str | None
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")
