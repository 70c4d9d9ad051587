"""Long work in short pieces: it can be watched, stopped, or put aside and taken up again by another process.

The engine calls `checkpoint` often, and whoever drives it may raise there. Costly loops keep their state in arrays,
through `resume`, under a key that says what is being computed. A driver that puts work aside saves those arrays. The
work is later simply run again from its start: it is deterministic, so each loop finds its state and goes on from there.
No result can depend on where the work was cut. With no driver, none of this does anything.
"""

import io
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.result import Result, Stage

_WORTH_SAVING = 0.02
"""Seconds. A loop that is quicker than this is run again."""


class Interrupted(BaseException):
    """What a driver raises at a checkpoint. It is no `Exception`, so that nothing takes it for a fault."""


class Piece:
    """A driver's hold on the work that one thread does."""

    def __init__(self, watch: Callable[["Piece"], None], saved: bytes | None = None) -> None:
        """`watch` is called at every checkpoint, so it must be quick. `saved` is from an earlier piece's `save`."""
        self.watch = watch
        self.stage: Stage = "planning"
        self.advanced = False
        """Whether it has done anything that will last: what `save` keeps, or a kernel in the cache."""
        self.rough_estimate: Callable[[], Result] | None = None
        """Gives the pilot's price, once there is one."""
        self._states: dict[str, Sequence[NDArray[Any]]] = _unpacked(saved) if saved else {}
        self._compiled = np.array(self._states.setdefault("compiled", [np.zeros(1)])[0])
        self._states["compiled"] = [self._compiled]

    @property
    def compile_seconds(self) -> float:
        """Over this piece and those before it."""
        return float(self._compiled[0])

    @contextmanager
    def running(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def save(self) -> bytes:
        named: dict[str, Any] = {
            f"{key} {i}": part for key, parts in self._states.items() for i, part in enumerate(parts)
        }
        np.savez_compressed(packed := io.BytesIO(), **named)
        return packed.getvalue()


def _unpacked(saved: bytes) -> dict[str, Sequence[NDArray[Any]]]:
    states: dict[str, list[NDArray[Any]]] = {}
    for name, part in np.load(io.BytesIO(saved), allow_pickle=False).items():
        states.setdefault(name.rpartition(" ")[0], []).append(part)
    return dict(states)


_current: ContextVar[Piece | None] = ContextVar("piece", default=None)


def checkpoint() -> None:
    if piece := _current.get():
        piece.watch(piece)


@contextmanager
def stage(name: Stage) -> Iterator[None]:
    """Say what the work within is."""
    if not (piece := _current.get()):
        yield
        return
    before, piece.stage, began = piece.stage, name, time.monotonic()
    try:
        piece.watch(piece)
        yield
    finally:
        piece.stage = before
        if name == "compiling":
            piece._compiled += time.monotonic() - began
            piece.advanced = True


def offer_estimate(estimate: Callable[[], Result]) -> None:
    """For a driver to fall back on, if time runs out before the run's own first estimate."""
    if piece := _current.get():
        piece.rough_estimate = estimate


def resume(key: Callable[[], str], state: Sequence[NDArray[Any]], advance: Callable[[], bool]) -> None:
    """Call `advance` until it says that it is done, with a checkpoint before each call.

    Between calls, all that it has done must be in the `state` arrays, which it changes in place. They are first filled
    with what was saved under the key, if anything was. The key must cover all that they depend on.
    """
    piece, began, done = _current.get(), time.monotonic(), False
    saved = piece._states.get(key()) if piece and len(piece._states) > 1 else None
    for part, earlier in zip(state, saved or (), strict=False):
        part[...] = earlier
    while not done:
        checkpoint()
        called = time.monotonic()
        done, now = advance(), time.monotonic()
        if piece and now - began > _WORTH_SAVING:
            piece._states[key()] = [part.copy() for part in state] if done else state
            piece.advanced |= not done or now - called > _WORTH_SAVING
