"""The store's rules, with the test in the role of the workers so that it can choose the order of events."""

import asyncio
import json
from pathlib import Path

import pytest

from pricing import price
from tests.service.samples import ENDLESS, SMALL, several_chunks
from tests.support.deployment import eventually
from workers.broker import Sender
from workers.connection import connect_for_reads
from workers.settings import Settings
from workers.store import keys, record
from workers.store.jobs import StoreFull
from workers.store.reader import JobReader
from workers.store.scripts import Scripts
from workers.store.turns import MAX_DEATHS, Compute, Merge, Outcome, TurnStore
from workers.store.update import Update
from workers.turn import take_turn


def test_a_second_copy_of_a_message_gets_no_work(stage):
    stage.submit(SMALL)
    turn = stage.receive()
    assert stage.store.take(turn) is not None
    assert stage.store.take(turn) is None


def test_a_chunk_handed_in_twice_counts_once(stage):
    slow, step = stage.begin(several_chunks(), processes=1)
    stage.store.reclaim(slow, died=False)
    heir = stage.receive()
    assert stage.store.take(heir)[1] == step
    assert stage.deposit(slow, step, several_chunks()) is None
    assert len(stage.deposit(heir, step, several_chunks()).outcomes) == 1
    stage.store.reclaim(heir, died=False)
    stage.finish_all()
    assert stage.job(slow.job_id).result == price(several_chunks())


def test_chunks_wait_for_their_predecessors_and_cannot_run_far_ahead(stage):
    slow, first = stage.begin(ENDLESS, processes=2)
    fast = stage.receive()
    step, ahead = stage.store.take(fast)[1], 0
    while step is not None:
        assert isinstance(step, Compute)
        step, ahead = (
            stage.store.deposit(fast, step.chunk, Outcome.failure("late", "…"), time_is_up=False),
            ahead + 1,
        )
    assert ahead == 15
    assert stage.job(slow.job_id).status == "running"
    merge = stage.deposit(slow, first, ENDLESS)
    assert isinstance(merge, Merge) and len(merge.outcomes) == 16
    stage.store.reclaim(slow, died=False)
    stage.finish_all()
    assert stage.job(slow.job_id).error.code == "late"


def test_a_long_job_gives_way_to_a_new_one_at_its_next_chunk(stage):
    turn, step = stage.begin(ENDLESS, processes=1)
    small = stage.submit(SMALL)
    merge = stage.deposit(turn, step, ENDLESS)
    update = Update(merge.run.merged, [merge.run.absorb(merge.outcomes[0].summary)])
    assert stage.store.update(turn, update, time_is_up=False) is None
    assert [stage.receive().job_id, stage.receive().job_id] == [small, turn.job_id]


def test_a_cancelled_job_hands_out_no_further_chunk(stage):
    turn, step = stage.begin(ENDLESS, processes=2)
    stage.store.jobs.cancel(turn.job_id)
    assert stage.deposit(turn, step, ENDLESS) is None
    assert stage.store.take(stage.receive()) is None
    assert set(stage.redis.hkeys(keys.job(turn.job_id))) <= {*record.FIELDS, "release"}
    assert not stage.redis.exists(keys.LEASES, keys.ACTIVE, *map(keys.sent, keys.QUEUES))


def test_a_job_cancelled_while_queued_never_starts(stage):
    job_id = stage.submit(SMALL)
    stage.store.jobs.cancel(job_id)
    stage.finish_all()
    job = stage.job(job_id)
    assert (job.status, job.result, job.started_at) == ("cancelled", None, None)


def test_a_lost_message_is_sent_again_and_a_waiting_one_is_not(stage):
    lost = stage.submit(SMALL)
    stage.receive()
    eventually(lambda: stage.redis.time()[0] > stage.job(lost).created_at.timestamp())
    overtaker, waiting = stage.submit(SMALL), stage.submit(SMALL)
    take_turn(stage.store, stage.receive())
    assert stage.job(overtaker).ended
    eventually(lambda: stage.store.heartbeat([]) or stage.redis.llen(keys.queue("new")) > 1)
    assert [stage.receive().job_id, stage.receive().job_id, stage.receive()] == [waiting, lost, None]


def test_a_turn_sent_twice_does_not_make_those_behind_it_look_lost(stage):
    jobs = [stage.submit(SMALL) for _ in range(4)]
    stage.redis.zadd(keys.sent("new"), {f"{job_id}:1": sent_at for sent_at, job_id in enumerate(jobs, 1)})
    slow, quick = stage.receive(), stage.receive()
    stage.store.take(quick)
    stage.store.heartbeat([])
    stage.store.take(slow)
    stage.store.heartbeat([])
    assert [turn.job_id for turn in iter(stage.receive, None)] == [jobs[2], jobs[3], jobs[0]]


def test_a_job_is_accepted_and_runs_though_its_message_could_not_be_published(stage, caplog):
    stage.redis.execute_command("ACL", "SETUSER", "default", "-lpush")
    job_id = stage.submit(SMALL)
    assert "turn not sent; a heartbeat will send it" in caplog.messages
    stage.redis.execute_command("ACL", "SETUSER", "default", "+lpush")
    eventually(lambda: stage.store.heartbeat([]) or stage.finish_all() or stage.job(job_id).ended)
    assert stage.job(job_id).result == price(SMALL)


def test_a_renewed_lease_is_not_reclaimed_by_a_heartbeat_that_saw_it_overdue(stage):
    stage.submit(SMALL)
    stage.store.take(turn := stage.receive())
    stage.redis.zadd(keys.LEASES, {f"{turn.job_id}:1": 0})
    patient = TurnStore(stage.redis, Settings(lease=600), Sender(stage.celery))
    patient.renew(turn)
    patient.reclaim(turn, died=True, if_overdue=True)
    assert stage.receive() is None


def test_a_key_whose_job_has_vanished_starts_a_new_one(stage):
    first = stage.submit(SMALL, "key")
    stage.redis.delete(keys.job(first))
    second = stage.submit(SMALL, "key")
    assert first != second == stage.submit(SMALL, "key")


def test_scripts_touch_only_the_keys_that_they_declare(stage):
    with stage.redis.monitor() as monitor:
        turn, step = stage.begin(several_chunks(), processes=2)
        stage.store.renew(turn)
        stage.store.fits.settle(turn.job_id, "[]")
        stage.store.fits.recall("digest")
        stage.deposit(turn, step, several_chunks())
        stage.receive()
        keyed = stage.submit(SMALL, "key")
        assert stage.submit(SMALL, "key") == keyed
        eventually(lambda: stage.store.heartbeat([]) or stage.finish_all() or not stage.redis.scard(keys.ACTIVE))
        stage.redis.echo("over")
        declared, touched = [], set()
        while (line := monitor.next_command())["command"] != "ECHO over":
            name, *arguments = line["command"].split(" ")
            if name == "EVALSHA":
                declared = arguments[2 : 2 + int(arguments[1])]
            elif line["client_type"] == "lua" and name not in ("TIME", "INFO", "PUBLISH"):
                assert arguments[0] in declared, line
                touched.add(arguments[0])
    assert {keys.job(keyed), keys.idempotency("", "key"), keys.estimates(turn.job_id), keys.FITS} <= touched


def test_a_chunk_fails_its_job_by_deaths_but_not_by_outages(stage):
    turn, step = stage.begin(ENDLESS, processes=1)
    for died in [False] * MAX_DEATHS + [True] * (MAX_DEATHS - 1):
        stage.store.reclaim(turn, died=died)
        turn = stage.receive()
        assert stage.store.take(turn)[1] == step
    eventually(lambda: stage.store.heartbeat([]) or stage.job(turn.job_id).ended)
    assert stage.job(turn.job_id).error.code == "worker_lost"


def test_the_stream_of_a_long_job_is_thinned_to_a_bound(stage):
    turn, step = stage.begin(ENDLESS, processes=1)
    arguments = Update(None, [step.run]).script_arguments()
    for first in range(2, 20_002, 1000):
        estimates = [{**arguments["estimates"][0], "merged": merged} for merged in range(first, first + 1000)]
        Scripts(stage.redis, Sender(stage.celery)).run("update", job=turn.job_id, estimates=estimates)
    stage.store.jobs.cancel(turn.job_id)

    async def follow():
        async with connect_for_reads(stage.url) as redis:
            return [number async for number, _ in JobReader(redis).follow(turn.job_id, "", after=0)]

    numbers = asyncio.run(follow())
    assert numbers[:512] == list(range(1, 513))
    assert numbers[-129:] == [*range(20_002 - 128, 20_002), None]
    assert len(numbers) < 700
    assert stage.redis.memory_usage(keys.estimates(turn.job_id), samples=0) < 1_000_000


def test_new_jobs_are_refused_while_running_ones_still_have_room(stage):
    accepted = stage.submit(SMALL)
    stage.redis.setrange("ballast", 20_000_000, "x")  # Sent whole, it would also swell buffers for a moment.
    stage.redis.config_set("maxmemory", int(stage.redis.info("memory")["used_memory"] * 1.15))
    with pytest.raises(StoreFull, match="memory"):
        stage.submit(SMALL)
    stage.finish_all()
    assert stage.job(accepted).status == "succeeded"


def test_an_error_nobody_foresaw_fails_the_job_and_not_the_worker(stage):
    turn, _ = stage.begin(ENDLESS, processes=2)
    stage.redis.hset(keys.job(turn.job_id), "run", "damaged")
    stage.finish_all()
    assert stage.job(turn.job_id).error.code == "internal_error"


def test_records_of_format_1_still_open_and_run(stage):
    stored = json.loads((Path(__file__).parent / "records_format_1.json").read_text())
    for job_id, fields in stored.items():
        stage.redis.hset(keys.job(job_id), mapping=fields)
    ended = stage.job("succeeded")
    assert (ended.status, ended.client_reference, ended.result.seed) == ("succeeded", "book 7", 1)
    assert ended.result.price == json.loads(stored["succeeded"]["result"])["price"]
    assert stage.job("failed").error.code == "non_finite_path"
    stage.redis.sadd(keys.ACTIVE, "queued")
    stage.redis.zadd(keys.sent("new"), {"queued:1": 0})
    stage.store.heartbeat([])
    stage.finish_all()
    assert stage.job("queued").result == price(SMALL)


def test_a_record_of_a_later_format_is_left_for_its_own_release(stage):
    job_id = stage.submit(SMALL)
    stage.redis.hset(keys.job(job_id), "format", record.FORMAT + 1)
    before = stage.redis.hgetall(keys.job(job_id))
    stage.finish_all()
    assert stage.redis.hgetall(keys.job(job_id)) == before
    with pytest.raises(record.NewerFormat):
        stage.job(job_id)
