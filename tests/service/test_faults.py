"""Each fault strikes real processes in mid-job. The job must still end with an undisturbed run's result."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pricing import price
from tests.service.samples import ENDLESS, SMALL, medium, slow_to_compile
from tests.support.deployment import eventually, gone
from workers.store import keys
from workers.store.turns import MAX_DEATHS

RECOVERY_SECONDS = 30


def assert_recovers(service, job_id, expected):
    service.heal()
    job = service.client.wait(job_id, RECOVERY_SECONDS)
    assert (job.status, job.result) == ("succeeded", expected)


def test_a_job_survives_the_kill_of_a_pool_child(service, medium_result):
    job_id = service.under_way(medium())
    service.process_working_on(job_id).kill()
    assert_recovers(service, job_id, medium_result)


@pytest.mark.parametrize("part", ["worker", "api", "redis"])
def test_a_job_survives_the_kill_of_a_whole_part(service, medium_result, part):
    job_id = service.under_way(medium())
    getattr(service, part).kill()
    assert_recovers(service, job_id, medium_result)


def test_a_pool_keeps_all_its_processes_when_kills_and_an_outage_coincide(service):
    job_id = service.under_way(ENDLESS)
    killed = service.worker.family()[1:]
    for process in killed:
        process.kill()
    service.redis.kill()
    service.redis.start()

    def successors_at_work():
        working = {turn["pid"] for turn in service.worker.logged(message="turn taken", job_id=job_id)}
        return len(working - {process.pid for process in killed}) == len(killed)

    eventually(successors_at_work, RECOVERY_SECONDS)
    assert service.worker.running


def test_a_frozen_worker_is_replaced_and_its_late_chunk_counts_once(service, medium_result):
    job_id = service.under_way(medium())
    frozen = service.worker.family()
    for process in frozen:
        process.suspend()
    try:
        with service.process("stand-in", "worker", "--workers", 1) as stand_in:
            eventually(lambda: stand_in.logged(message="interrupted work queued again", job_id=job_id))
            assert stand_in.stop() == 0
    finally:
        for process in frozen:
            process.resume()
    assert_recovers(service, job_id, medium_result)


def test_a_draining_worker_drops_nothing_and_an_accepted_job_is_on_disk(service, medium_result):
    running = service.under_way(medium())
    assert service.worker.stop() == 0
    assert service.redis.client.zcard(keys.LEASES) == 0
    assert service.http.get("/readyz").json()["code"] == "no_workers"
    queued = service.client.submit(SMALL).id
    service.redis.kill()
    assert_recovers(service, running, medium_result)
    assert_recovers(service, queued, price(SMALL))


def test_with_redis_down_the_api_says_503_and_later_recovers_by_itself(service):
    api = service.api.pid
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(service.post, ENDLESS, wait=80)
        (job_id,) = eventually(lambda: service.redis.client.smembers(keys.ACTIVE))
        eventually(lambda: service.client.get(job_id).result)
        service.redis.kill()
    assert (waiting.result().status_code, waiting.result().json()["id"]) == (202, job_id)
    calls = [f"GET /jobs/{job_id}", f"DELETE /jobs/{job_id}", f"GET /jobs/{job_id}/events", "GET /readyz"]
    for answer in [service.post(SMALL), *(service.http.request(*call.split()) for call in calls)]:
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
    assert service.http.get("/healthz").status_code == 200
    service.heal()
    assert service.post(SMALL, wait=RECOVERY_SECONDS).json()["status"] == "succeeded"
    assert service.api.pid == api


def test_a_worker_stops_cleanly_while_redis_is_away(service):
    def outages():
        return len(service.worker.logged(message="Redis is unreachable; retrying", pid=service.worker.pid))

    before = outages()
    service.redis.kill()
    eventually(lambda: outages() > before)
    family = service.worker.family()
    assert service.worker.stop() == 0 and gone(family)


def test_a_redis_that_hangs_gives_a_503_and_loses_nothing(service, medium_result):
    job_id, redis = service.under_way(medium()), psutil.Process(service.redis.pid)
    redis.suspend()
    try:
        assert service.post(SMALL).status_code == 503
    finally:
        redis.resume()
    assert_recovers(service, job_id, medium_result)


def test_a_draining_api_answers_its_long_polls_and_streams_resume(service):
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(service.post, ENDLESS, wait=3600)
        (job_id,) = eventually(lambda: service.redis.client.smembers(keys.ACTIVE))
        stream = service.client.stream(job_id)
        seen = [next(stream)]
        assert service.api.stop(signal.SIGTERM) == 0
    assert (waiting.result().status_code, waiting.result().json()["id"]) == (202, job_id)
    service.heal()
    service.client.cancel(job_id)
    assert [job.result for job in [*seen, *stream]] == [job.result for job in service.client.stream(job_id)]


def test_work_that_keeps_killing_its_worker_fails_its_own_job_only(service, medium_result):
    poison, bystander = (service.client.submit(request).id for request in (slow_to_compile(), medium()))
    for deaths in range(MAX_DEATHS):
        turns = eventually(lambda seen=deaths: service.worker.logged(message="turn taken", job_id=poison)[seen:])
        psutil.Process(turns[0]["pid"]).kill()
    job = service.client.wait(poison, RECOVERY_SECONDS)
    assert (job.status, job.error.code) == ("failed", "worker_lost")
    assert_recovers(service, bystander, medium_result)


def test_a_compile_that_runs_too_long_fails_its_own_job_only(guarded):
    slow = guarded.client.submit(slow_to_compile()).id
    assert guarded.client.price(SMALL) == price(SMALL)
    job = guarded.client.wait(slow, RECOVERY_SECONDS)
    assert (job.status, job.error.code) == ("failed", "task_timeout")
    assert "PRICER_TASK_TIMEOUT" in job.error.detail
    # The compile outlasted a lease, but its process was alive and kept it.
    assert len(guarded.worker.logged(message="turn taken", job_id=slow)) == 1
    assert guarded.client.price(SMALL) == price(SMALL)
