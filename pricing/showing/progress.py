"""A long run's progress, on one line that a notebook and a terminal both redraw."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pricing.showing.tables import interval

if TYPE_CHECKING:
    from pricing.result import Result

Watcher = Callable[[float, "Result"], object]
"""Called with the share of the run that is done, and the estimate so far."""
_BAR, _REDRAW_SECONDS = 24, 0.1


@contextmanager
def watching(progress: bool | Watcher) -> Iterator[Watcher | None]:
    """The caller's own watcher; or for True one that draws on standard error, and wipes its line at the end."""
    if callable(progress) or not progress:
        yield progress or None
        return
    width, drawn_at = 0, -_REDRAW_SECONDS

    def draw(done: float, estimate: "Result") -> None:
        nonlocal width, drawn_at
        if time.monotonic() - drawn_at >= _REDRAW_SECONDS:
            line = f"{'#' * round(_BAR * done):.<{_BAR}} {done:4.0%}  {interval(estimate)}"
            width, drawn_at = max(width, len(line)), time.monotonic()
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
