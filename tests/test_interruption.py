"""A test run that is cut short, in any way, leaves no process behind."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.deployment import Process, environment, eventually, gone

ROOT = Path(__file__).parents[1]

UNENDING_TEST = """
import json, os, signal, subprocess, time
import pytest
from tests.service.cluster import RedisServer

@pytest.fixture(scope="session")
def _compiled_driver():
    pass

def test_unending(tmp_path):
    frozen = RedisServer(tmp_path).start()
    os.kill(frozen.pid, signal.SIGSTOP)
    orphan = subprocess.check_output("sleep 200 >/dev/null & echo $!", shell=True, start_new_session=True)
    started = {"pids": [os.getpid(), frozen.pid, int(orphan)]}
    with open(os.environ["TEST_LOG"], "a") as log:
        print("\\n" + json.dumps(started), file=log)
    time.sleep(200)
"""


@pytest.fixture
def run(tmp_path):
    """A run under way, and the processes that its test is in or has started."""
    (tmp_path / "test_unending.py").write_text(UNENDING_TEST)
    # A shell starts background jobs, such as the run that this test is in, with SIGINT ignored.
    script = "import signal, pytest; signal.signal(signal.SIGINT, signal.default_int_handler); pytest.console_main()"
    command = [sys.executable, "-c", script, tmp_path, "--basetemp", tmp_path / "temp", "-n", 1]
    command += ["-p", "xdist.plugin", "-p", "tests.conftest", "--max-worker-restart", 0]
    variables = {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "TEST_LOG": str(tmp_path / "log")}
    with Process(command, tmp_path / "log", environment() | variables) as run:
        (started,) = eventually(run.logged)
        yield run, [psutil.Process(pid) for pid in started["pids"]]


@pytest.mark.parametrize(
    ("send", "how"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL), (os.killpg, signal.SIGKILL)],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL", "SIGKILL to the group"],
)
def test_an_interrupted_run_leaves_nothing_behind(run, send, how):
    controller, started = run
    processes = [*controller.family(), *started]
    send(controller.pid, how)
    eventually(lambda: gone(processes), seconds=30)


def test_a_killed_xdist_worker_takes_its_processes_with_it_while_the_run_goes_on(run):
    controller, (worker, *servers) = run
    psutil.Process(controller.pid).suspend()
    worker.kill()
    eventually(lambda: gone(servers), seconds=30)
    psutil.Process(controller.pid).resume()
