"""How a worker attends to one step of a job: it reports the stage, and knows when to stop or to make way for others."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pricing.pieces import Interrupted, Piece
from pricing.runs.deadline import is_overdue, last_word
from workers.store.turns import Compute, Start, Turn, TurnStore
from workers.store.update import Update

CHECK_IN_SECONDS = 0.25
"""A usual chunk is over before its first check-in."""
PIECE_SECONDS = 0.5
"""A step that has got on for this long makes way, if other work waits."""
_SHARE_OF_TIMEOUT = 0.25
"""A step makes way after this share of the task timeout in any case."""


class _Unwanted(Interrupted):
    """The job has ended, or the turn has passed to others."""


class _OutOfTime(Interrupted):
    pass


class _MakeWay(Interrupted):
    pass


class TurnOver(Exception):
    """The step did not finish, and the store knows all that it needs to."""


class _Watch:
    def __init__(self, store: TurnStore, turn: Turn, step: Start | Compute, time_limit: float | None) -> None:
        self._store, self._turn, self._step, self._time_limit = store, turn, step, time_limit
        self._began = self._checked_in = time.monotonic()
        self._advancing_since, self._stage = math.inf, ""

    @property
    def elapsed(self) -> float:
        return self._step.elapsed + time.monotonic() - self._began

    def __call__(self, piece: Piece) -> None:
        if is_overdue(piece, self.elapsed, self._time_limit, has_estimate=isinstance(self._step, Compute)):
            raise _OutOfTime
        now, is_compiling = time.monotonic(), piece.stage == "compiling"
        self._advancing_since = min(self._advancing_since, now if piece.advanced else math.inf)
        # The compiler has no checkpoints, so its stage is reported as it starts.
        if now - self._checked_in < CHECK_IN_SECONDS and not (is_compiling and piece.stage != self._stage):
            return
        wanted, others_wait = self._store.check_in(self._turn, piece.stage)
        self._checked_in, self._stage = now, piece.stage
        if not wanted:
            raise _Unwanted
        if not is_compiling and self._has_had_its_turn(now, others_wait):
            raise _MakeWay

    def _has_had_its_turn(self, now: float, others_wait: bool) -> bool:
        """A step that is taken up again must first find its way back to where it was. Each time that it fails to, it is
        given twice as long, so that it always finishes."""
        allowed = PIECE_SECONDS if others_wait else _SHARE_OF_TIMEOUT * self._store.task_timeout
        if self._advancing_since < math.inf:
            return now - (self._advancing_since if others_wait else self._began) > allowed
        return now - self._began > allowed * 2.0**self._step.saved.stalls


@contextmanager
def attending(store: TurnStore, turn: Turn, step: Start | Compute, time_limit: float | None) -> Iterator[None]:
    """Run a step's work within this. Raises `TurnOver` if that is cut short."""
    watch = _Watch(store, turn, step, time_limit)
    piece = Piece(watch, step.saved.state)
    try:
        with piece.running():
            yield
        return
    except _Unwanted:
        pass
    except _MakeWay:
        store.put_aside(turn, piece, step.saved.stalls + (not piece.advanced), watch.elapsed)
    except _OutOfTime:
        if isinstance(step, Start):
            store.update(turn, Update(0, answer=last_word(piece)), time_is_up=True)
        else:
            store.jobs.stop(turn.job_id, "time_limit")
    raise TurnOver
