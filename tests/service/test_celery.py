"""Celery's own commands and Flower, against the service."""

import json
import signal
import subprocess
from contextlib import suppress

import httpx
import psutil
import pytest

from pricer import Client
from pricing import price
from tests.service.cluster import CELERY, PASSWORD, PROCESSES
from tests.service.samples import ENDLESS, SMALL, medium
from tests.support.deployment import PRICER, Process, Serve, answers, environment, eventually, free_port, gone
from workers.broker import TASK_NAME, create_celery
from workers.store import keys

pytestmark = pytest.mark.long


def run(*command, env):
    return subprocess.run(list(map(str, command)), env=env, capture_output=True, text=True, timeout=90)


def test_a_busy_worker_answers_inspect(service):
    job_id = service.under_way(ENDLESS)
    node = f"pricer-{service.worker.pid}@*"
    inspect = create_celery(service.redis.least_url).control.inspect(timeout=60, limit=1, pattern=node, matcher="glob")
    (active, *_) = eventually(lambda: next(iter(inspect.active().values())))
    assert (active["name"], active["args"][0]) == (TASK_NAME, job_id)
    (stats,) = inspect.stats().values()
    assert set(stats["pool"]["processes"]) == {process.pid for process in service.worker.family()[1:]}
    assert len(stats["pool"]["processes"]) == PROCESSES
    assert PASSWORD[-4:] not in json.dumps([stats, inspect.conf()])


def test_celerys_own_command_runs_a_full_worker(service, medium_result):
    service.redis.client.acl_log_reset()
    assert service.worker.stop(signal.SIGINT) == 0
    command = [*CELERY, "worker", "--concurrency", 1, "--hostname", "own@here"]
    with Process(command, service.folder / "own.log", service.environment()) as worker:
        eventually(lambda: answers(f"{service.url}/readyz"))
        assert service.http.get("/readyz").json()["worker_processes"] == 1
        ping = run(*CELERY, "inspect", "ping", "-d", "own@here", "-t", 60, "--json", env=service.environment())
        assert json.loads(ping.stdout) == {"own@here": {"ok": "pong"}}

        job_id = service.under_way(medium())
        psutil.Process(worker.logged(message="turn taken", job_id=job_id)[-1]["pid"]).kill()
        assert service.client.wait(job_id, 60).result == medium_result
        family = worker.family()
        assert worker.stop() == 0 and gone(family)
        assert service.http.get("/readyz").json()["code"] == "no_workers"
    denied = {entry["object"] for entry in service.redis.client.acl_log()}
    assert denied <= {"config|get", "client|setinfo", "client|maint_notifications", "client"}


def test_purged_turns_are_sent_again(service):
    assert service.worker.stop() == 0
    job_id = service.client.submit(SMALL).id
    assert create_celery(service.redis.least_url).control.purge() >= 1
    assert not service.redis.client.exists(keys.queue("new"))
    service.heal()
    assert service.client.wait(job_id, 60).result == price(SMALL)


def test_inspect_and_flower_find_the_workers_of_pricer_serve(tmp_path):
    env, port = environment(data_dir=tmp_path) | {"FLOWER_UNAUTHENTICATED_API": "true"}, free_port()
    flower = Process([*CELERY, "flower", "--address=127.0.0.1", f"--port={port}"], tmp_path / "flower.log", env)

    def seen(path):
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/api/{path}", trust_env=False, timeout=60).json()

    with Serve(tmp_path, workers=1) as serve, Client(serve.url) as client:
        serve.await_ready()
        with flower:
            (node,) = eventually(lambda: [name for name, up in (seen("workers?status=1") or {}).items() if up])
            assert node.startswith(f"pricer-{serve.part('worker').pid}@")
            assert "pong" in run(*CELERY, "inspect", "ping", "-d", node, "-t", 60, env=env).stdout
            job_id = client.submit(SMALL, wait=60).id
            (task,) = eventually(lambda: list(seen("tasks?state=SUCCESS").values()))
            assert (task["name"], task["worker"]) == (TASK_NAME, node) and job_id in task["args"]
            assert {queue["name"] for queue in seen("workers?refresh=1")[node]["active_queues"]} >= {"queue:new"}
        assert run(*PRICER, "check-worker", env=env).returncode == 0
        assert serve.stop() == 0
    refusal = run(*CELERY, "inspect", "ping", env=env)
    assert refusal.returncode == 1 and "PRICER_DATA_DIR" in refusal.stderr and "Traceback" not in refusal.stderr


def test_a_pool_that_cannot_time_out_is_refused(tmp_path):
    refusal = run(*CELERY, "worker", "--pool", "solo", env=environment(redis_url=f"unix://{tmp_path}/none"))
    assert refusal.returncode == 1 and "--pool" in refusal.stderr and "Traceback" not in refusal.stderr
