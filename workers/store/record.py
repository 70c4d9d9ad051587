"""The part of a job's Redis hash that outlives the work, and its versioned format."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime

from pydantic import TypeAdapter

from pricer.job import Job, Problem
from pricing.result import CalibratedModel, Result

FORMAT = 2
"""Raise this when a stored field changes its meaning, and keep reading the older formats.

Format 2 ties a running job to an engine. Workers that know only format 1 would ignore the tie, and leave it alone.
"""
ENDED_FORMAT = 1
"""An ended job has lost all that format 2 adds, so every release can read it."""

FIELDS = (
    "format",
    "owner",
    "status",
    "progress",
    "result",
    "error",
    "client_reference",
    "created_at",
    "started_at",
    "ended_at",
)

_RESULT: TypeAdapter[Result | CalibratedModel] = TypeAdapter(Result | CalibratedModel)


class UnknownJob(Exception):
    """The job never existed, has expired, or belongs to another owner."""


class NewerFormat(Exception):
    """The record was written by a later release."""


def read_job(job_id: str, owner: str, values: Sequence[str | None], stage: str | None = None) -> Job:
    """Build a job from the values of FIELDS, in their order. Its stage is a working field."""
    record = {name: value for name, value in zip(FIELDS, values, strict=True) if isinstance(value, str)}
    if record.get("owner") != owner:
        raise UnknownJob
    if int(record["format"]) > FORMAT:
        raise NewerFormat
    return Job.model_validate(
        {
            "id": job_id,
            "status": record["status"],
            "stage": stage if record["status"] == "running" else None,
            "progress": record["progress"],
            "result": _RESULT.validate_json(record["result"]) if "result" in record else None,
            "error": Problem.model_validate_json(record["error"]) if "error" in record else None,
            "client_reference": json.loads(record["client_reference"]),
            **{name: _time(record.get(name)) for name in ("created_at", "started_at", "ended_at")},
        }
    )


def _time(milliseconds: str | None) -> datetime | None:
    return None if milliseconds is None else datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
