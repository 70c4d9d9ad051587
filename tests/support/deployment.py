"""The service as real processes on loopback, for the benchmarks and the service tests to start and kill."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

T = TypeVar("T")

PRICER = (sys.executable, "-m", "app")
PATIENCE_SECONDS = 90
# Redis would write its title over its environment, by which the sweeper knows it.
KEEP_ENVIRONMENT = ("--set-proc-title", "no")

_reservations: list[socket.socket] = []


def eventually(check: Callable[[], T | None], seconds: float = PATIENCE_SECONDS) -> T:
    """Return the first true value of `check`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{check} stayed false for {seconds} seconds")
        time.sleep(0.02)
    return value


def free_port() -> int:
    """On Linux the port stays reserved: a server can bind it, and bind it again, but nobody else is handed it."""
    probe = socket.socket()
    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    probe.bind(("127.0.0.1", 0))
    port = int(probe.getsockname()[1])
    if sys.platform == "linux":
        _reservations.append(probe)
    else:
        probe.close()
    return port


def environment(**settings: object) -> dict[str, str]:
    """This process's environment with exactly these settings. The kernel cache stays shared."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith("PRICER_") or k == "PRICER_CACHE_DIR"}
    return kept | {f"PRICER_{name.upper()}": str(value) for name, value in settings.items()}


def answers(url: str) -> bool:
    try:
        return httpx.get(url, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def gone(processes: Sequence[psutil.Process]) -> bool:
    def alive(process: psutil.Process) -> bool:
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command: Sequence[object], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.command = [str(word) for word in command]
        self.log = log
        self._env = env
        self._popen: subprocess.Popen[bytes] | None = None
        self._entries: list[dict[str, Any]] = []
        self._bytes_read = 0

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        assert self._popen is not None
        return self._popen.pid

    @property
    def running(self) -> bool:
        return self._popen is not None and self._popen.poll() is None

    def start(self) -> Self:
        """Start, unless it is running."""
        if not self.running:
            with self.log.open("ab") as log:
                self._popen = subprocess.Popen(
                    self.command,
                    env=self._env,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                )
        return self

    def family(self) -> list[psutil.Process]:
        """The process, then all its descendants."""
        root = psutil.Process(self.pid)
        return [root, *root.children(recursive=True)]

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Signal the process alone, and return its exit code."""
        assert self._popen is not None
        self._popen.send_signal(how)
        return self._popen.wait(PATIENCE_SECONDS)

    def kill(self) -> None:
        """kill -9 the process and its descendants."""
        if self._popen is not None and self.running:
            for process in self.family():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self._popen.wait()

    def logged(self, **fields: object) -> list[dict[str, Any]]:
        """The JSON log entries that have these fields."""
        with self.log.open("rb") as log:
            log.seek(self._bytes_read)
            *lines, unfinished = log.read().split(b"\n")
            self._bytes_read = log.tell() - len(unfinished)
        self._entries += (json.loads(line) for line in lines if line.startswith(b"{"))
        return [entry for entry in self._entries if fields.items() <= entry.items()]


class Serve(Process):
    """`pricer serve` with its embedded Redis."""

    def __init__(self, folder: Path, workers: int, **settings: object) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        flags = ["--port", self.port, "--workers", workers, "--data-dir", folder]
        super().__init__([*PRICER, "serve", *flags], folder / "serve.log", environment(**settings))

    def await_ready(self) -> None:
        eventually(lambda: answers(f"{self.url}/readyz"))

    def part(self, name: str) -> psutil.Process:
        """The latest process of "redis", "api" or "worker"."""
        return psutil.Process(self.logged(message=f"{name} started")[-1]["child_pid"])

    def redis_url(self) -> str:
        return str(self.part("api").environ()["PRICER_REDIS_URL"])
