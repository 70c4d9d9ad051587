"""A long run's progress, on one line that a notebook and a terminal both redraw."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from pricing.showing.tables import interval

if TYPE_CHECKING:
    from pricing.result import Result, Stage

Watcher = Callable[[float, "Result"], object]
"""Called with the share of the run that is done, and the estimate so far."""
_BAR, _REDRAW_SECONDS = 24, 0.1


class Display:
    """Passes estimates to the caller's own watcher, or draws them and the job's stage on standard error."""

    def __init__(self, progress: bool | Watcher) -> None:
        self._watcher, self._draws = progress if callable(progress) else None, progress is True
        self._width, self._drawn_at, self._done, self._estimate = 0, -_REDRAW_SECONDS, 0.0, ""
        self._stage: Stage | None = None

    def estimate(self, done: float, estimate: "Result") -> None:
        if self._watcher:
            self._watcher(done, estimate)
        is_first, self._done, self._estimate = not self._estimate, done, interval(estimate)
        self._draw("simulating", at_once=is_first)

    def stage(self, stage: "Stage") -> None:
        self._draw(stage, at_once=stage == "compiling" != self._stage)  # A compile gives no later chance.

    def _draw(self, stage: "Stage", *, at_once: bool) -> None:
        if self._draws and (at_once or time.monotonic() - self._drawn_at >= _REDRAW_SECONDS):
            line = f"{'#' * round(_BAR * self._done):.<{_BAR}} {self._done:4.0%}  {stage:<10}  {self._estimate}"
            self._width, self._drawn_at, self._stage = max(self._width, len(line)), time.monotonic(), stage
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Wipe the line."""
        if self._draws:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
