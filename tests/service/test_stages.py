"""Jobs that plan for long: they say where they are, make way for others, and stop when they are told to."""

import pricing
from tests.references.requests import black_scholes, option, request
from tests.service.cluster import PROCESSES
from tests.service.samples import SMALL
from tests.support.deployment import eventually
from workers import attendance
from workers.store import keys
from workers.turn import take_turn


def bermudan(dates, maturity=5, **simulation):
    """Its rule takes about two seconds for each thousand dates."""
    return request(black_scholes(), option("put", 100, maturity, exercise={"every": maturity / dates}), **simulation)


def test_a_small_job_gets_past_jobs_that_fill_every_process_with_their_regressions(service):
    heavy = [service.client.submit(bermudan(4000, seed=seed)).id for seed in range(PROCESSES)]
    for job_id in heavy:
        eventually(lambda job_id=job_id: service.client.get(job_id).stage == "regressing")
    small = service.post(SMALL, wait=60).json()
    assert (small["status"], small["stage"]) == ("succeeded", None)
    assert [service.client.get(job_id).result for job_id in heavy] == [None] * PROCESSES
    assert {service.client.cancel(job_id).stage for job_id in heavy} == {None}


def test_a_job_that_is_put_aside_at_every_chance_gets_the_librarys_result(stage, monkeypatch):
    monkeypatch.setattr(attendance, "CHECK_IN_SECONDS", 0)
    monkeypatch.setattr(attendance, "_SHARE_OF_TIMEOUT", 5e-4)
    body, turns = bermudan(60, paths=1024), 0
    job_id = stage.submit(pricing.parse_request(body))
    while not stage.job(job_id).ended:
        take_turn(stage.store, stage.receive())
        turns += 1
    assert turns > 2
    assert stage.job(job_id).result == pricing.price(body)
    assert not [field for field in stage.redis.hkeys(keys.job(job_id)) if field.startswith(("saved", "stage"))]


def test_a_cancel_frees_the_worker_at_its_next_check_in(stage, monkeypatch):
    job_id, check_in, stages = stage.submit(pricing.parse_request(bermudan(4000))), stage.store.check_in, []

    def cancelling(turn, name):
        stages.append(name)
        if name == "regressing":
            stage.store.jobs.cancel(job_id)
        return check_in(turn, name)

    monkeypatch.setattr(stage.store, "check_in", cancelling)
    take_turn(stage.store, stage.receive())
    assert (stages.count("regressing"), stages[-1], stage.job(job_id).status) == (1, "regressing", "cancelled")


def test_a_time_limit_ends_a_job_that_has_no_estimate(stage, monkeypatch):
    monkeypatch.setattr("pricing.runs.deadline.GRACE_SECONDS", 0)
    job_id = stage.submit(pricing.parse_request(bermudan(4000, time_limit=0.05)))
    take_turn(stage.store, stage.receive())
    assert (stage.job(job_id).status, stage.job(job_id).error.code) == ("failed", "time_limit")
