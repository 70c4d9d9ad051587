"""Jobs that another release, or another engine, has stored or begun.

Each stored_by_*.json holds the keys of that commit's own service, whose worker was killed in mid-job, and what its
API then answered. They are never edited.
"""

import json
from functools import cache
from pathlib import Path

import pytest

from pricing import parse_request, price
from pricing.engine import run_chunk
from tests.service.samples import ENDLESS, SMALL, several_chunks
from tests.support.deployment import eventually
from workers.store import keys, record
from workers.store.turns import Outcome, Start
from workers.store.update import Update
from workers.turn import take_turn

RELEASES = ["8e50182", "be7b95f", "e5a8555"]
NEVER = 2**42


@cache
def priced(request):
    return price(request)


def restore(redis, release):
    """Returns what the release answered about each job, and the requests of those that had not ended."""
    stored = json.loads((Path(__file__).parent / f"stored_by_{release}.json").read_text())
    writes, requests = redis.pipeline(), {}
    for key, entry in stored["keys"].items():
        match entry:
            case {"hash": fields}:
                writes.hset(key, mapping=fields)
                requests[key.removeprefix(keys.job(""))] = fields.get("request")
            case {"string": text}:
                writes.set(key, text)
            case {"set": members}:
                writes.sadd(key, *members)
            case {"list": messages}:
                writes.lpush(key, *messages)
            case {"zset": scores}:
                # Leases have run out. No waiting turn is sent again, so only its own message can start it.
                writes.zadd(key, dict.fromkeys(scores, 0 if key == keys.LEASES else NEVER))
            case {"stream": entries}:
                for entry_id, fields in entries.items():
                    writes.xadd(key, fields, entry_id)
    writes.execute()
    return stored["answers"], requests


def assert_holds(whole, part):
    if isinstance(part, dict):
        for name, value in part.items():
            assert_holds(whole[name], value)
    else:
        assert whole == part


@pytest.mark.parametrize("release", RELEASES)
def test_the_jobs_of_an_earlier_release_open_whole_and_finish_on_this_engine(service, release):
    answers, requests = restore(service.redis.client, release)
    for name in ("succeeded", "cancelled"):
        assert_holds(service.http.get(f"/jobs/{answers[name]['id']}").json(), answers[name])
        assert list(service.client.stream(answers[name]["id"]))[-1].status == name
    for name in ("queued", "running"):
        job_id = answers[name]["id"]
        assert service.client.wait(job_id, 90).result == priced(requests[job_id])
    restarted = service.worker.logged(message="job begun by another engine; starting it again")
    assert [entry["job_id"] for entry in restarted if entry["job_id"] in requests] == [job_id]
    events = list(service.client.stream(job_id))
    assert answers["running"]["result"]["price"] in [job.result.price for job in events]
    assert service.redis.client.ttl(keys.idempotency("", "running")) > 0


@pytest.mark.parametrize("release", RELEASES)
def test_a_job_that_an_earlier_release_began_can_be_cancelled_with_its_estimate(stage, release):
    running = restore(stage.redis, release)[0]["running"]
    stage.store.jobs.cancel(running["id"])
    job = stage.job(running["id"]).model_dump(mode="json")
    assert_holds(job["result"], running["result"] | {"stopped_by": "cancelled"})
    assert (job["status"], job["progress"]) == ("cancelled", running["progress"])


def test_a_job_stays_with_its_engine_while_that_has_workers_and_then_starts_again(stage):
    request, new = several_chunks(), stage.store
    stage.store = old = stage.store_on(engine="old")
    slow, step = stage.begin(request, processes=2)
    stage.redis.zadd(keys.ENGINES, {"old": NEVER})
    waiting = stage.receive()
    before = stage.redis.hgetall(keys.job(slow.job_id))
    assert new.take(waiting) is None
    assert stage.redis.hgetall(keys.job(slow.job_id)) == before

    stage.redis.zadd(keys.ENGINES, {"old": 0})
    assert isinstance(new.take(waiting).step, Start)
    assert (stage.job(slow.job_id).result, stage.job(slow.job_id).progress) == (None, 0)
    # The old engine's last process was only slow. Nothing that it hands in counts.
    assert old.deposit(slow, step.chunk, Outcome.failure("late", "…"), time_is_up=False) is None
    assert old.update(slow, Update(0, [step.run.stop("paths")]), time_is_up=False) is None
    assert old.fits.settle(slow.job_id, "[]") is None

    stage.store = new
    new.reclaim(waiting, died=False)
    stage.finish_all()
    assert stage.job(slow.job_id).result == price(request)
    assert stage.redis.hget(keys.METRICS, "jobs_restarted") == "1"


def test_the_scripts_of_earlier_releases_find_a_restarted_job_out_of_their_reach(stage):
    """They take only format 1, store any chunk from `merged` on, and update when `merged` is what they read."""
    job_id = restore(stage.redis, RELEASES[-1])[0]["running"]["id"]
    handed_out = int(stage.redis.hget(keys.job(job_id), "next_chunk"))
    stage.redis.delete(keys.queue("new"))
    eventually(lambda: stage.store.heartbeat([]) or not stage.redis.zcard(keys.LEASES))
    stage.store.take(stage.receive())
    stored = stage.redis.hgetall(keys.job(job_id))
    assert stored["format"] == "2" and int(stored["merged"]) > handed_out
    stage.store.jobs.cancel(job_id)
    assert stage.redis.hget(keys.job(job_id), "format") == "1"
    assert set(stage.redis.hkeys(keys.job(job_id))) <= {*record.FIELDS, "release", "idempotency_key", "fingerprint"}


def test_a_job_that_no_engine_has_begun_goes_to_any(stage):
    job_id = stage.submit(SMALL)
    stage.store.heartbeat(["process"])
    take_turn(stage.store_on(engine="another"), stage.receive())
    assert stage.job(job_id).result == price(SMALL)


def test_the_paths_of_a_run_that_begins_again_are_counted_and_never_taken_back(stage):
    turn, step = stage.begin(ENDLESS, processes=1)
    longer = step.run.absorb(run_chunk(parse_request(ENDLESS), step.run.chunk(step.chunk)))
    again = step.run.model_copy(update={"merged": longer.merged + 1})
    for run in (longer, again):
        stage.store.update(turn, Update(run.merged - 1, [run]), time_is_up=False)
    assert float(stage.redis.hget(keys.METRICS, "paths")) == longer.result().paths + again.result().paths
