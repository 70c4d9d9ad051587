"""What a pool process is doing, in memory that it shares with the pool's parent."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.sharedctypes import RawValue

from workers.store.turns import Turn


class _Shared(ctypes.Structure):
    _fields_ = (
        ("job_id", ctypes.c_char * 64),
        ("number", ctypes.c_int64),
        ("busy_since", ctypes.c_double),
        ("listening_at", ctypes.c_double),
    )


class Slot:
    """The process writes and its parent reads. There is no lock, which a killed process could take with it."""

    def __init__(self) -> None:
        self._shared = RawValue(_Shared)

    @contextmanager
    def holding(self, turn: Turn) -> Iterator[None]:
        shared = self._shared
        shared.job_id, shared.busy_since = turn.job_id.encode(), time.monotonic()
        shared.number = turn.number  # Written last and cleared first: turns are numbered from 1.
        try:
            yield
        finally:
            self.mark_listening()
            shared.number = 0

    def mark_listening(self) -> None:
        self._shared.listening_at = time.monotonic()

    @property
    def turn(self) -> Turn | None:
        number = self._shared.number
        return Turn(self._shared.job_id.decode(), number) if number else None

    def busy_for(self, seconds: float) -> bool:
        return bool(self._shared.number and time.monotonic() - self._shared.busy_since > seconds)

    def consumed_within(self, seconds: float) -> bool:
        listened = self._shared.listening_at
        return bool(self._shared.number or (listened and time.monotonic() - listened < seconds))
