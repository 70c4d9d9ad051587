"""The primary moves, behind a managed service's address or under Sentinel, or a connection to it goes dead."""

import asyncio
import os
from contextlib import ExitStack, closing, suppress
from urllib.parse import quote

import pytest
from redis import Redis, RedisError

from pricing import parse_request, price
from tests.service.cluster import PASSWORD, Cluster, RedisServer
from tests.service.endpoint import Endpoint
from tests.service.samples import ENDLESS, SMALL, medium
from tests.support.deployment import KEEP_ENVIRONMENT, Process, answers, eventually, free_port
from workers.broker import Sender, create_celery
from workers.connection import connect, connect_for_reads
from workers.fitness import UnfitRedis, refuse_if_unfit
from workers.settings import Settings
from workers.store import changes, keys
from workers.store.jobs import JobStore
from workers.store.reader import JobReader

pytestmark = pytest.mark.redis
slow = pytest.mark.skipif("TEST_REDIS_SERVER" not in os.environ, reason="runs under `make test-redis`")

REPLICATING = ("--masterauth", PASSWORD, "--repl-diskless-sync-delay", 0)


def store_at(url):
    return JobStore(connect(url), Settings(), Sender(create_celery(url)))


def demote(server):
    """It keeps its connections and its data, and hears of nothing new."""
    server.client.replicaof("127.0.0.1", free_port())


def await_replica(primary):
    primary.client.set("in step", "")
    eventually(lambda: primary.client.wait(1, 500))


def test_pooled_connections_follow_a_failover_without_failing_a_call(tmp_path):
    async def scenario():
        url = endpoint.url_of(old)
        store, request = store_at(url), parse_request(SMALL)
        async with connect_for_reads(url) as redis:
            reader, before = JobReader(redis), store.submit(request, "")
            await asyncio.gather(*(reader.get(before.id, "") for _ in range(5)))
            demote(old)
            endpoint.target = new.port
            after = store.submit(request, "")
            assert await asyncio.gather(*(reader.get(after.id, "") for _ in range(5))) == [after] * 5
        assert new.client.llen(keys.queue("new")) == 1

    with RedisServer(tmp_path / "old") as old, RedisServer(tmp_path / "new") as new, Endpoint(old.port) as endpoint:
        asyncio.run(scenario())


@pytest.mark.parametrize("fault", ["half open", "left on a replica"])
def test_a_subscription_that_hears_nothing_is_replaced(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(changes, "_QUIET_SECONDS", 0.1)

    async def scenario():
        async with connect_for_reads(endpoint.url_of(old)) as redis, asyncio.timeout(90):
            hub = changes.Changes(redis)
            with hub.watch("job", "end") as watch:
                listener = asyncio.create_task(hub.listen())
                await watch.changed.wait()  # Subscribed.
                if fault == "half open":
                    endpoint.forget_connections()
                else:
                    demote(old)
                    endpoint.target = new.port
                while watch.final_record != ["heard"]:
                    (old if fault == "half open" else new).client.publish(keys.CHANGES, 'job end\n["heard"]')
                    await watch.woken_within(0.1)
                listener.cancel()
                with suppress(asyncio.CancelledError):
                    await listener

    with RedisServer(tmp_path / "old") as old, RedisServer(tmp_path / "new") as new, Endpoint(old.port) as endpoint:
        asyncio.run(scenario())


def assert_carries_on(service, job_id, expected):
    """With the processes that it had."""
    assert service.client.wait(job_id, 90).result == expected
    eventually(lambda: answers(f"{service.url}/readyz"))
    assert service.client.price(SMALL) == price(SMALL)
    assert service.api.running and service.worker.running
    celery = create_celery(service.settings["redis_url"])
    eventually(lambda: celery.control.ping(timeout=2, limit=1))


def start_service(stack, folder, url):
    service = stack.enter_context(closing(Cluster(folder, redis_url=url)))
    for part in (service.api, service.worker):
        part.start()
    eventually(lambda: answers(f"{service.url}/readyz"))
    return service


@slow
def test_a_job_survives_a_failover_behind_one_address_and_then_dead_connections(tmp_path, medium_result):
    with ExitStack() as stack:
        old = stack.enter_context(RedisServer(tmp_path / "old", *REPLICATING))
        new = stack.enter_context(RedisServer(tmp_path / "new", *REPLICATING, "--replicaof", "127.0.0.1", old.port))
        endpoint = stack.enter_context(Endpoint(old.port))
        service = start_service(stack, tmp_path, endpoint.url_of(old))
        await_replica(old)
        job_id = service.under_way(medium())
        await_replica(old)
        new.client.replicaof("NO", "ONE")
        endpoint.target = new.port
        old.client.replicaof("127.0.0.1", new.port)
        assert_carries_on(service, job_id, medium_result)

        job_id = service.under_way(ENDLESS)
        endpoint.forget_connections()
        merged = int(new.client.hget(keys.job(job_id), "merged"))
        eventually(lambda: int(new.client.hget(keys.job(job_id), "merged")) > merged + 16)
        assert service.client.cancel(job_id).status == "cancelled"


class Sentinel(Process):
    def __init__(self, folder, primary):
        self.port = free_port()
        lines = [f"port {self.port}", "bind 127.0.0.1", f"dir {folder}", "requirepass watchword"]
        lines += [f"sentinel monitor main 127.0.0.1 {primary.port} 1", f'sentinel auth-pass main "{PASSWORD}"']
        lines += ["sentinel down-after-milliseconds main 2000", "sentinel failover-timeout main 3000"]
        (folder / "sentinel.conf").write_text("\n".join(lines))
        command = [primary.command[0], folder / "sentinel.conf", "--sentinel", *KEEP_ENVIRONMENT]
        super().__init__(command, folder / "sentinel.log")

    def has_a_replica_to_promote(self):
        with suppress(RedisError), Redis("127.0.0.1", self.port, password="watchword", protocol=2) as client:
            return any(replica.get("master-link-status") == "ok" for replica in client.sentinel_slaves("main"))


@slow
def test_a_job_survives_the_death_of_a_primary_under_sentinel(tmp_path, medium_result):
    with ExitStack() as stack:
        old = stack.enter_context(RedisServer(tmp_path / "old", *REPLICATING))
        stack.enter_context(RedisServer(tmp_path / "new", *REPLICATING, "--replicaof", "127.0.0.1", old.port))
        await_replica(old)
        sentinel = stack.enter_context(Sentinel(tmp_path, old))
        eventually(sentinel.has_a_replica_to_promote)
        with pytest.raises(UnfitRedis, match=r"this is a Sentinel; write redis\+sentinel://"):
            refuse_if_unfit(f"redis://:watchword@127.0.0.1:{sentinel.port}")

        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"  # The first one is down.
        url = f"redis+sentinel://pricer:{quote(PASSWORD, safe='')}@{hosts}/main/3?sentinel_password=watchword"
        service = start_service(stack, tmp_path, url)
        job_id = service.under_way(medium())
        await_replica(old)
        old.kill()
        assert_carries_on(service, job_id, medium_result)
        assert "watchword" not in service.api.log.read_text() + service.worker.log.read_text()
