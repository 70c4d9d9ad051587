"""A change to a job, stated as the arguments of lua/update.lua."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pricer.job import Problem, Status
from pricing.result import CalibratedModel, Result
from pricing.runs.run import Run

SHORT_JOB_SECONDS = 2.0
"""A job with less work left than this goes ahead of the others."""


@dataclass(frozen=True)
class Update:
    """`runs` holds the run after each newly merged chunk. A stopped last run, or an error, ends the job."""

    if_merged: int | None
    """Apply only if this many chunks are merged in the store; None applies in any case."""
    runs: Sequence[Run] = ()
    error: Problem | None = None
    cancel: bool = False
    answer: CalibratedModel | Result | None = None
    """A last result that comes from no run, such as a calibration's."""

    @property
    def ending(self) -> Status | None:
        if self.error:
            return "failed"
        if self.cancel:
            return "cancelled"
        return "succeeded" if self.answer or (self.runs and self.runs[-1].stopped_by) else None

    def script_arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {"if_merged": self.if_merged, "estimates": []}
        result = None
        for run in self.runs:
            result = run.result()
            assert result is not None, "a run reaches the store only after its first chunk"
            estimate = {
                "merged": run.merged,
                "progress": repr(run.progress),
                "result": result.model_dump_json(),
            }
            if not run.stopped_by:
                arguments["estimates"].append(estimate)
        if result is not None:
            arguments["run"] = estimate | _schedule(self.runs[-1], result)
        if self.ending:
            arguments["ending"] = {"status": self.ending, "unreliable": bool(result and not result.reliable)}
        if self.answer:
            arguments["ending"]["result"] = self.answer.model_dump_json()
        if self.error:
            arguments["ending"] |= {"error": self.error.model_dump_json(), "error_code": self.error.code}
        return arguments


def _schedule(run: Run, result: Result) -> dict[str, Any]:
    return {
        "state": "" if run.stopped_by else run.model_dump_json(),
        "scheduled": run.scheduled,
        "stage": run.stage,
        "paths": result.paths,
        "queue": "short" if run.remaining_seconds < SHORT_JOB_SECONDS else "long",
    }
