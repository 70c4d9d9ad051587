"""The README's commands and examples, run as they are written, against `make serve` on a free port."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployment import Process, answers, environment, eventually, free_port

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
# These would run the tests again, take minutes, or need more than this checkout.
NOT_RUN = ("make ", "git ", "cd ", "pip ", "docker ", "pricer ")


def blocks(page):
    """Each fenced block as (language, text)."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands():
    """Each shell command, with the JSON block that follows it if there is one."""
    found = blocks("README.md")
    for (language, text), (next_language, next_text) in zip(found, [*found[1:], ("", "")], strict=True):
        if language == "sh":
            *others, last = [line for line in text.replace("\\\n", " ").splitlines() if line.strip()]
            yield from ((command, None) for command in others)
            yield last, json.loads(next_text) if next_language == "json" else None


def assert_shows(shown, actual, name=""):
    """The README may leave fields out and round numbers. A job's id and times differ at every call."""
    if isinstance(shown, dict):
        for key, value in shown.items():
            assert_shows(value, actual[key], key)
    elif isinstance(shown, list) and shown:
        for value, counterpart in zip(shown, actual, strict=True):
            assert_shows(value, counterpart, name)
    elif isinstance(shown, float):
        assert actual == pytest.approx(shown, rel={"std_error": 0.05, "value": 1e-3}.get(name, 1e-4)), name
    elif name != "id" and not name.endswith("_at"):
        assert actual == shown, name


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a program on a text from the docs, in which port 8000 stands for the service."""
    folder, port = tmp_path_factory.mktemp("readme"), free_port()
    assert any(command.startswith("make serve") for command, _ in commands())
    # The environment that runs this test is already installed, and make must not change it.
    serve = ["make", "-C", ROOT, "--assume-old=.venv/.synced", f"BIN={Path(sys.executable).parent}", "serve"]
    outer_make = {"MAKEFLAGS": "", "ARGS": ""}  # `make test ARGS=…` exports both.
    env = environment(port=port, data_dir=folder) | outer_make | {"no_proxy": "localhost,127.0.0.1"}

    def run(*program, text):
        text = text.replace(":8000", f":{port}").replace(".venv/bin/", f"{Path(sys.executable).parent}/")
        done = subprocess.run([*program, text], cwd=ROOT, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stderr}"
        return done.stdout

    with Process(serve, folder / "log", env):
        eventually(lambda: answers(f"http://127.0.0.1:{port}/readyz"))
        yield run


def test_the_commands_run_and_give_the_answers_shown(run):
    runnable = [(command, shown) for command, shown in commands() if not command.startswith(NOT_RUN)]
    assert any(command.startswith("curl") and shown for command, shown in runnable)
    for command, shown in runnable:
        output = run("sh", "-c", text=command)
        assert output, command
        if shown:
            assert_shows(shown, json.loads(output))


def test_the_make_targets_exist():
    targets = {command.split()[1] for command, _ in commands() if command.startswith("make ")}
    assert {"serve", "test"} <= targets
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(run, page):
    """A page's blocks run as one script, as they would in a notebook."""
    script = "\n".join(text for language, text in blocks(page) if language == "python")
    assert "Client" in script
    run(sys.executable, "-c", text=script)
