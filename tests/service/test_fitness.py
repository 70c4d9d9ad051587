"""A Redis that cannot hold the service is refused, with the reason, and one that is full or demoted is survived."""

import subprocess
from contextlib import contextmanager

import pytest
from redis import Redis

from pricing import price
from tests.service.cluster import PASSWORD, PROCESSES, RedisServer, documented_acl
from tests.service.samples import ENDLESS, SMALL, medium
from tests.support.deployment import PRICER, answers, environment, eventually, free_port
from workers.connection import connect
from workers.fitness import UnfitRedis, check_fit, least_acl, refuse_if_unfit
from workers.store import keys


def set_user(server, *rules):
    server.client.execute_command("ACL", "SETUSER", "pricer", *rules)


def test_the_manual_gives_the_least_acl_and_it_passes(redis_server):
    """Every other test of the service runs as this user."""
    assert documented_acl(3) == least_acl(3).split()
    check_fit(connect(redis_server.least_url), redis_server.least_url)


def test_each_rule_of_the_least_acl_is_checked(redis_server):
    rules = documented_acl(3)
    for missing in rules:
        set_user(redis_server, "reset", "on", f">{PASSWORD}", *(rule for rule in rules if rule != missing))
        with pytest.raises(UnfitRedis, match="The least that the service needs"):
            refuse_if_unfit(redis_server.least_url)


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ("~* &* +@all -@dangerous", "may not run INFO[.]"),
        ("~* +@all", "PUBLISH pricer:changes, SUBSCRIBE pricer:changes[.]"),
        ("~* &pricer:* +@all", "may not run PSUBSCRIBE pricer:/3.celery.pidbox"),
        ("~jobs:* &* +@all", "may not run BRPOP pricer:"),
        ("~* &* +@all -@scripting", "evalsha"),
        ("~* &* +@all resetpass >another", "refuses the login"),
    ],
)
def test_an_ordinary_user_is_told_what_is_missing(redis_server, rules, named):
    set_user(redis_server, "reset", "on", f">{PASSWORD}", *rules.split())
    with pytest.raises(UnfitRedis, match=named) as refusal:
        refuse_if_unfit(redis_server.least_url)
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize("command", [["api", "--port", "0"], ["serve", "--port", "0"], ["worker"]], ids=" ".join)
def test_every_command_stops_at_an_unfit_redis(redis_server, command):
    set_user(redis_server, "-info")
    env = environment(redis_url=redis_server.least_url)
    run = subprocess.run([*PRICER, *command], env=env, capture_output=True, text=True, timeout=90)
    assert run.returncode == 1 and "Traceback" not in run.stderr
    assert "Error: PRICER_REDIS_URL: the Redis user may not run INFO." in run.stderr


@pytest.mark.redis
def test_a_cluster_is_refused(tmp_path):
    server = RedisServer(tmp_path, "--cluster-enabled", "yes", "--cluster-port", free_port())
    server.client = Redis("127.0.0.1", server.port, password=PASSWORD)
    with server:
        for url in (server.url, server.url.removesuffix("/3")):
            with pytest.raises(UnfitRedis, match="Redis Cluster"):
                refuse_if_unfit(url)


def test_a_database_that_does_not_exist_is_refused(redis_server):
    with pytest.raises(UnfitRedis, match="no database 399"):
        refuse_if_unfit(redis_server.url + "99")


def test_a_right_that_is_taken_away_later_shows_in_readiness(service):
    set_user(service.redis, "-info")
    try:
        assert "may not run INFO" in service.http.get("/readyz").json()["detail"]
        assert service.post(SMALL).status_code == 503  # And not accepted with no guard on memory.
    finally:
        set_user(service.redis, "+info")


@contextmanager
def configured(server, name, value):
    (before,) = server.client.config_get(name).values()
    server.client.config_set(name, value)
    try:
        yield
    finally:
        server.client.config_set(name, before)


def test_at_maxmemory_jobs_can_be_cancelled_workers_are_heard_and_nothing_is_lost(service, medium_result):
    redis = service.redis.client
    doomed = service.under_way(ENDLESS)
    kept = service.client.submit(medium(), idempotency_key="kept at maxmemory").id
    with configured(service.redis, "maxmemory", 1):
        assert service.post(SMALL).status_code == 429
        assert "maxmemory" in service.http.get("/readyz").json()["detail"]
        assert service.post(medium(), Idempotency_Key="kept at maxmemory").json()["id"] == kept
        job = service.client.cancel(doomed)
        assert (job.status, job.result.stopped_by) == ("cancelled", "cancelled")
        beat = redis.hget(keys.POOL, "last_beat")
        eventually(lambda: redis.hget(keys.POOL, "last_beat") != beat)
        eventually(lambda: service.metrics()["pricer_worker_processes"] == PROCESSES)
    assert service.client.wait(kept, 60).result == medium_result


def test_a_primary_with_too_few_replicas_is_not_ready_and_can_be_read(service):
    job = service.client.submit(SMALL, wait=60)
    with configured(service.redis, "min-replicas-to-write", 1):
        assert service.http.get("/readyz").status_code == service.post(SMALL).status_code == 503
        assert service.client.get(job.id) == job


def test_a_replica_is_not_ready_and_the_service_resumes_when_it_is_promoted(service, medium_result):
    job_id, parts = service.under_way(medium()), (service.api.pid, service.worker.pid)
    service.redis.client.replicaof("127.0.0.1", free_port())
    try:
        assert service.http.get("/readyz").status_code == service.post(SMALL).status_code == 503
        eventually(lambda: service.worker.logged(message="Redis takes no writes; retrying"))
    finally:
        service.redis.client.replicaof("NO", "ONE")
    eventually(lambda: answers(f"{service.url}/readyz"))
    assert service.client.wait(job_id, 60).result == medium_result
    assert service.client.price(SMALL) == price(SMALL)
    assert service.worker.running and (service.api.pid, service.worker.pid) == parts
