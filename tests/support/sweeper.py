"""Ends every process that descends from this one, however this one ends.

A variable in the environment marks the descendants, so they are found even once they are orphans or in sessions of
their own. A separate process does the sweep when its pipe from this one closes, which even SIGKILL brings about.
A program that writes its title over its environment is found only through a marked ancestor.
"""

import os
import subprocess
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def swept() -> Iterator[None]:
    """No process started inside this block outlives it."""
    mark = f"TEST_RUN_{uuid.uuid4().hex}"
    # A session of its own keeps the sweeper out of reach of Ctrl-C, and of a signal to the process group.
    command = [sys.executable, "-P", __file__, mark]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True) as sweeper:
        os.register_at_fork(after_in_child=sweeper.stdin.close)
        os.environ[mark] = "1"
        try:
            yield
        finally:
            del os.environ[mark]


def _marked(mark: str) -> set[psutil.Process]:
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if mark in process.environ():
                found |= {process, *process.children(recursive=True)}
    return found


def _sweep(mark: str) -> None:
    sys.stdin.read()
    while processes := _marked(mark):  # Again, since a supervisor may have replaced a part meanwhile.
        for process in processes:
            with suppress(psutil.Error):
                process.kill()


if __name__ == "__main__":
    _sweep(sys.argv[1])
