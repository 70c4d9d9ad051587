"""Real processes that crash, on a clock that the test moves."""

import logging
from types import SimpleNamespace

import pytest

from app.serve import supervisor
from tests.support.deployment import eventually


@pytest.fixture
def crash_after(monkeypatch, caplog):
    """Lets a part run for so many seconds and crash. Returns how long it then had to wait."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(supervisor, "time", SimpleNamespace(monotonic=lambda: clock.now))
    caplog.set_level(logging.INFO, supervisor.log.name)
    part = supervisor.Part("part", ["sh", "-c", "exit 3"])
    part.keep_running()

    def logs(message):
        caplog.clear()
        part.keep_running()
        return message in caplog.messages

    def crash_after(seconds):
        clock.now = crashed_at = clock.now + seconds
        eventually(lambda: logs("part exited; starting it again"))
        while not logs("part started"):
            clock.now += 0.01
        return clock.now - crashed_at

    yield crash_after
    supervisor.stop_together([part])


@pytest.mark.parametrize("lifetime", [0, 8, 40])
def test_a_part_that_keeps_crashing_waits_ever_longer_however_slowly_it_starts(crash_after, lifetime):
    pauses = [crash_after(lifetime) for _ in range(11)]
    assert pauses == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8, 25.6, 30, 30], abs=0.02)


def test_a_part_that_has_run_steadily_is_restarted_at_once(crash_after):
    pauses = [crash_after(lifetime) for lifetime in (1, 1, 1, 61, 1)]
    assert pauses == pytest.approx([0.1, 0.2, 0.4, 0.1, 0.2], abs=0.02)
