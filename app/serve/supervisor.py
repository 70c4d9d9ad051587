"""Keeps a set of processes running, and stops them in order."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

_STOP_SECONDS = 30
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 30.0
_STEADY_SECONDS = 60.0
"""A part that ran this long is forgiven its earlier exits. A worker can take half of it just to start and fail."""
_PR_SET_PDEATHSIG = 1


@dataclass
class Part:
    """A process that is started again whenever it exits: at once, or ever more slowly if it keeps failing."""

    name: str
    command: Sequence[str]
    environment: Mapping[str, str] | None = None
    inherited_fds: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _started_at: float = field(default=0.0, init=False)
    _restart_at: float = field(default=0.0, init=False)
    _pause: float = field(default=0.0, init=False)

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process is not None and self._process.poll() is not None:
            steady = now - self._started_at > _STEADY_SECONDS
            self._pause = _FIRST_PAUSE if steady or not self._pause else min(2 * self._pause, _LONGEST_PAUSE)
            self._restart_at = now + self._pause
            details = {"exit_code": self._process.returncode, "pause_seconds": self._pause}
            log.error(f"{self.name} exited; starting it again", extra=details)
            self._clear_up()
        if self._process is None and now >= self._restart_at:
            # A session of its own keeps Ctrl-C away: the supervisor decides the order of stopping.
            self._process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                pass_fds=self.inherited_fds,
                start_new_session=True,
                preexec_fn=_stop_with_parent,
            )
            self._started_at = now
            log.info(f"{self.name} started", extra={"child_pid": self._process.pid})

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def await_stop(self) -> None:
        if self._process is not None:
            try:
                self._process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                log.warning(f"{self.name} did not stop in {_STOP_SECONDS} seconds; killing it")
            self._clear_up()

    def _clear_up(self) -> None:
        """Kill whatever is left of the part's process group, such as a dead worker's pool."""
        assert self._process is not None
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._process = None


def stop_together(parts: Sequence[Part]) -> None:
    for part in parts:
        part.ask_to_stop()
    for part in parts:
        part.await_stop()


def _stop_with_parent() -> None:
    """On Linux, a part outlives not even a supervisor that is killed outright."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
