import signal
import socket
import stat
import subprocess

import psutil
import pytest

from app.client import Client
from tests.service.samples import medium
from tests.support.deployment import PRICER, Serve, environment, eventually, gone

pytestmark = pytest.mark.long


def under_way(client):
    job_id = client.submit(medium()).id
    assert not next(client.stream(job_id)).ended
    return job_id


def refusal(*arguments, **settings):
    run = subprocess.run(
        [*PRICER, *map(str, arguments)],
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert run.returncode != 0 and "Traceback" not in run.stderr
    return run.stderr


def test_serve_is_private_restarts_its_parts_and_stops_without_a_trace(tmp_path, medium_result):
    with Serve(tmp_path / "a b", workers=2, lease=2) as serve, Client(serve.url) as client:
        job_id = under_way(client)
        for name in ("worker", "redis", "api"):
            serve.part(name).kill()
        assert client.wait(job_id, 60).result == medium_result

        family = serve.family()
        listening = {c.laddr for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN}
        assert listening == {("127.0.0.1", serve.port)}
        assert stat.S_IMODE((tmp_path / "a b" / "redis").stat().st_mode) == 0o700
        assert "another `pricer serve`" in refusal("serve", "--port", 0, "--data-dir", tmp_path / "a b")
        assert serve.stop(signal.SIGINT) == 0
        assert gone(family)


def test_serve_resumes_its_jobs_after_being_killed_outright(tmp_path, medium_result):
    too_deep_for_a_socket = tmp_path / ("deep" * 30)
    with Serve(too_deep_for_a_socket, workers=2, lease=2) as serve, Client(serve.url) as client:
        job_id, family = under_way(client), serve.family()
        serve.stop(signal.SIGKILL)
        eventually(lambda: gone(family))
        assert not serve.logged(message="job succeeded")
        serve.start()
        assert client.wait(job_id, 60).result == medium_result
        assert serve.stop(signal.SIGTERM) == 0


def test_a_busy_port_or_an_unusable_folder_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    (tmp_path / "file").touch()
    assert "--data-dir" in refusal("serve", "--port", 0, "--data-dir", tmp_path / "file")


def test_the_parts_alone_ask_for_a_redis_url():
    assert "PRICER_REDIS_URL" in refusal("api")
    assert "PRICER_REDIS_URL" in refusal("worker")
