import json
import re

import pytest

from pricing import price
from tests.service.samples import ENDLESS, OVERFLOWING, SMALL, medium
from tests.support.deployment import eventually
from tests.support.service_requests import EXAMPLES, example, paper_put

PAPER_PUT_VALUE = 7.8909


def test_the_papers_put_comes_back_within_its_error(service):
    answer = service.http.post(
        "/price", content=(EXAMPLES / "paper_put.json").read_bytes(), headers={"Prefer": "wait=80"}
    )
    job = answer.json()
    assert (answer.status_code, job["status"], job["progress"], job["error"]) == (200, "succeeded", 1, None)
    assert job["result"]["std_error"] <= 0.001
    z_score = (job["result"]["price"] - PAPER_PUT_VALUE) / job["result"]["std_error"]
    assert abs(z_score) < 4, z_score


def test_a_job_is_accepted_at_once_and_read_at_its_location(service):
    answer = service.post(SMALL)
    assert (answer.status_code, answer.headers["Retry-After"]) == (202, "1")
    assert (answer.json()["status"], answer.json()["result"]) == ("queued", None)
    assert re.fullmatch("/jobs/[0-9a-f]{32}", answer.headers["Location"])
    job = service.http.get(answer.headers["Location"], headers={"Prefer": "respond-async, WAIT=60"}).json()
    assert job["result"] == price(SMALL).model_dump(mode="json")
    assert job["created_at"] <= job["started_at"] <= job["ended_at"]


def test_a_wait_that_runs_out_gives_the_job_as_it_stands(service):
    answer = service.post(ENDLESS, wait=0.2)
    assert answer.status_code == 202
    job = eventually(lambda: (job := service.client.get(answer.json()["id"])).result and job)
    assert (job.status, job.result.stopped_by) == ("running", None)


def test_one_job_spreads_over_every_worker_and_keeps_its_price(service, medium_result):
    with service.process("second-worker", "worker", "--workers", 1) as second:
        eventually(lambda: service.http.get("/readyz").json()["worker_processes"] == 3)
        job = service.client.wait(service.client.submit(medium()).id)
        turns = [
            entry for worker in (service.worker, second) for entry in worker.logged(message="turn taken", job_id=job.id)
        ]
        assert second.stop() == 0
    assert len({turn["pid"] for turn in turns}) == 3
    assert job.result == medium_result


def test_a_target_error_and_greeks_give_the_librarys_result(service):
    request = {
        **example("paper_put", target_std_error=0.005, sampling="pseudo", seed=7),
        "greeks": ["delta", "gamma"],
    }
    result = service.client.price(request)
    assert (result.stopped_by, set(result.greeks)) == ("target", {"delta", "gamma"})
    assert result == price(request)


@pytest.mark.parametrize("seed", [None, 0, 2**200 + 1])
def test_the_seed_in_a_result_reproduces_it(service, seed):
    result = service.client.price(paper_put(20_000, seed))
    assert seed in (None, result.seed)
    assert result == price(paper_put(20_000, result.seed))


def test_a_time_limit_ends_a_job_with_what_it_has(service):
    result = service.client.price(paper_put(10**11, time_limit=0.3))
    assert result.stopped_by == "time_limit"
    assert 0 < result.paths < 10**11


def test_a_failed_job_gives_the_engines_reason_and_no_price(service):
    job = service.post(OVERFLOWING, wait=80).json()
    assert (job["status"], job["result"], job["error"]["code"]) == ("failed", None, "non_finite_path")
    assert job["error"]["detail"]
    assert service.metrics()['pricer_job_failures_total{code="non_finite_path"}'] >= 1


def test_a_client_reference_comes_back_untouched(service):
    reference = 'a"b\\ <i>é😀</i> %s {0}\r\nSet-Cookie: x\x00'
    assert service.post({**SMALL, "client_reference": reference}, wait=60).json()["client_reference"] == reference


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_body_reaches_the_parser_as_it_was_sent(service, encoding):
    assert service.client.price(json.dumps(SMALL).encode(encoding)) == price(SMALL)
