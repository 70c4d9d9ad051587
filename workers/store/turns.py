"""The workers' side of the store: taking turns, handing in work, and recovering what was dropped."""

import base64
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pydantic import BaseModel
from redis import Redis

from pricer.job import Kind, Problem
from pricing.pieces import Piece
from pricing.result import Stage
from pricing.runs.run import Run, Summary
from workers.settings import Settings
from workers.store import keys, record
from workers.store.engine import engine_digest
from workers.store.fits import FitStore
from workers.store.jobs import JobStore
from workers.store.scripts import Scripts, Send
from workers.store.update import SHORT_JOB_SECONDS, Update

log = logging.getLogger(__name__)

MAX_DEATHS = 5
"""A job fails when one piece of its work has been in the hands of this many processes that died."""


class Turn(NamedTuple):
    """The right to work on a job for a while. A job has up to one open turn per worker process."""

    job_id: str
    number: int

    @classmethod
    def of(cls, turn_id: str) -> Self:
        job_id, _, number = turn_id.rpartition(":")
        return cls(job_id, int(number))


class Outcome(BaseModel):
    """What came of a chunk. An error waits its place in the merge order, like a summary."""

    summary: Summary | None = None
    error: Problem | None = None

    @classmethod
    def failure(cls, code: str, detail: str) -> Self:
        return cls(error=Problem.of(code, detail))


class Saved(NamedTuple):
    """What there is of a step that was put aside."""

    state: bytes | None = None
    stalls: int = 0
    """How often it was put aside with nothing gained."""


class CheckIn(NamedTuple):
    wanted: bool
    """Whether the turn is still open."""
    others_wait: bool
    """Whether work that is at least as urgent is waiting for a process."""


@dataclass(frozen=True)
class Start:
    """Fit any quotes, compile, run the pilot and make the first estimate."""

    elapsed: float
    """Seconds since a worker first took the job."""
    saved: Saved = field(default_factory=Saved)


@dataclass(frozen=True)
class Compute:
    run: Run
    chunk: int
    elapsed: float = field(compare=False)
    saved: Saved = field(default_factory=Saved)


@dataclass(frozen=True)
class Merge:
    """Fold in the outcomes that follow on from the merged prefix."""

    elapsed: float
    run: Run
    outcomes: list[Outcome]


Step = Start | Compute | Merge


class Taken(NamedTuple):
    """What a turn starts with."""

    request: str
    step: Step
    kind: Kind
    fits: str | None
    """The job's fitted surfaces, once it has any."""


class TurnStore:
    """The methods that hand in work return the turn's next step, or None once the turn is over."""

    def __init__(self, redis: Redis, settings: Settings, send: Send, engine: str | None = None) -> None:
        self.jobs = JobStore(redis, settings, send)
        self._redis = redis
        self._scripts = Scripts(redis, send)
        self._engine = engine or engine_digest()
        self.fits = FitStore(self._scripts, self._engine)
        self._lease = round(settings.lease * 1000)
        self.task_timeout = settings.task_timeout

    def take(self, turn: Turn) -> Taken | None:
        """Lease a turn, and return the job's request and first step. None if there is nothing to do."""
        reply = self._run("take", turn, lease=self._lease, format=record.FORMAT, just_taken=True)
        if reply.get("restarted"):
            log.info("job begun by another engine; starting it again", extra={"job_id": turn.job_id})
        step = _next_step(reply)
        return Taken(reply["request"], step, reply.get("kind", "price"), reply.get("fits")) if step else None

    def check_in(self, turn: Turn, stage: Stage) -> CheckIn:
        reply = self._run("check_in", turn, stage=stage)
        return CheckIn(reply.get("wanted", False), reply.get("others_wait", False))

    def put_aside(self, turn: Turn, piece: Piece, stalls: int, elapsed: float) -> None:
        """End the turn, and queue another that will take up its step. A job with no estimate yet is no longer new."""
        saved, queue = base64.b64encode(piece.save()).decode(), "short" if elapsed < SHORT_JOB_SECONDS else "long"
        self._run("check_in", turn, stage=piece.stage, saved=saved, advanced=piece.advanced, stalls=stalls, queue=queue)

    def deposit(self, turn: Turn, chunk: int, outcome: Outcome, *, time_is_up: bool) -> Step | None:
        text = outcome.model_dump_json()
        return _next_step(self._run("deposit", turn, chunk=chunk, outcome=text, time_is_up=time_is_up))

    def update(self, turn: Turn, update: Update, *, time_is_up: bool) -> Step | None:
        holder = {"turn": turn.number, "engine": self._engine, "time_is_up": time_is_up}
        return _next_step(self.jobs.apply(turn.job_id, update, **holder))

    def renew(self, turn: Turn) -> None:
        self._run("renew", turn, lease=self._lease)

    def reclaim(self, turn: Turn, *, died: bool, if_overdue: bool = False) -> None:
        """Queue a turn's work again. `died` counts the loss against that work."""
        reply = self._run("reclaim", turn, died=died, if_overdue=if_overdue, max_deaths=MAX_DEATHS)
        if reply.get("reclaimed"):
            log.warning("interrupted work queued again", extra={"job_id": turn.job_id})
        if reply.get("poisoned"):
            detail = (
                f"{MAX_DEATHS} worker processes died on the same part of this job, most likely for lack of "
                "memory. Try a smaller model or fewer Greeks, or give the workers more memory."
            )
            self.jobs.fail(turn.job_id, Problem.of("worker_lost", detail))

    def time_out(self, turn: Turn) -> None:
        """Fail a turn's job, unless the turn has passed to others: then its machine stalled, not its work."""
        if self._redis.zscore(keys.LEASES, f"{turn.job_id}:{turn.number}") is not None:
            detail = (
                f"Compiling the model, or another piece of work that cannot be cut short, took more than "
                f"{self.task_timeout:g} seconds. Simplify the model, lower its intensity or steps, or raise "
                "PRICER_TASK_TIMEOUT."
            )
            self.jobs.fail(turn.job_id, Problem.of("task_timeout", detail))

    def heartbeat(self, consuming: Sequence[str], absent: Sequence[str] = ()) -> None:
        """Say which of a pool's processes consume, and recover the overdue and lost turns of all pools."""
        reply = self._scripts.run(
            "heartbeat", lease=self._lease, engine=self._engine, consuming=consuming, absent=absent
        )
        for turn_id in reply.get("overdue", ()):
            self.reclaim(Turn.of(turn_id), died=True, if_overdue=True)
        for turn_id, queue, sent_by in reply.get("lost", ()):
            self._run("resend", Turn.of(turn_id), queue=queue, sent_by=sent_by)

    def _run(self, script: str, turn: Turn, **args: Any) -> dict[str, Any]:
        return self._scripts.run(script, turn.job_id, turn=turn.number, engine=self._engine, **args)


def _next_step(reply: dict[str, Any]) -> Step | None:
    step = reply.get("step")
    if step is None:
        return None
    saved = Saved(base64.b64decode(step["saved"]) if "saved" in step else None, step.get("stalls", 0))
    if step["kind"] == "start":
        return Start(step["elapsed"], saved)
    run = Run.model_validate_json(step["run"])
    if step["kind"] == "compute":
        return Compute(run, step["chunk"], step["elapsed"], saved)
    return Merge(step["elapsed"], run, [Outcome.model_validate_json(text) for text in step["outcomes"]])
