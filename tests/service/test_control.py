import uuid
from concurrent.futures import ThreadPoolExecutor

from httpx_sse import connect_sse

from pricing.runs.local import estimates
from tests.service.samples import ENDLESS, SMALL, several_chunks
from tests.support.deployment import eventually
from tests.support.service_requests import paper_put
from workers.job import Job
from workers.store import keys


def events(service, job_id, **headers):
    with connect_sse(service.http, "GET", f"/jobs/{job_id}/events", headers=headers) as source:
        return [(event.event, event.id, Job.model_validate_json(event.data)) for event in source.iter_sse()]


def test_events_give_every_partial_estimate_and_then_the_end(service):
    seen = events(service, service.client.submit(several_chunks()).id)
    assert len(seen) > 3
    assert [job.result for *_, job in seen] == [run.result() for run in estimates(several_chunks())]
    assert [(name, job.status) for name, _, job in seen] == [("estimate", "running")] * (len(seen) - 1) + [
        ("end", "succeeded")
    ]


def test_events_resume_after_the_last_event_id(service):
    job_id = service.client.submit(several_chunks()).id
    live = events(service, job_id)
    assert events(service, job_id) == live
    assert events(service, job_id, **{"Last-Event-ID": live[1][1]}) == live[2:]
    refusal = service.http.get(f"/jobs/{job_id}/events", headers={"Last-Event-ID": "soon"})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "Last-Event-ID")


def test_a_cancelled_job_keeps_its_estimate_and_frees_the_workers(service):
    job_id = service.under_way(ENDLESS)
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(service.client.wait, job_id)
        job = service.client.cancel(job_id)
    assert (job.status, job.result.stopped_by) == ("cancelled", "cancelled")
    assert waiter.result() == job
    pool = service.worker.family()[1:]
    eventually(lambda: all(process.cpu_percent(0.1) == 0 for process in pool), seconds=20)
    assert service.client.get(job_id) == job


def test_cancelling_an_ended_job_changes_nothing(service):
    job = service.client.submit(SMALL, wait=60)
    assert job.status == "succeeded"
    assert service.client.cancel(job.id) == job


def test_concurrent_replays_of_an_unseeded_request_share_one_job(service):
    key, accepted = str(uuid.uuid4()), service.metrics()["pricer_jobs_accepted_total"]
    with ThreadPoolExecutor(16) as threads:
        calls = [threads.submit(service.post, paper_put(20_000, seed=None), 60, Idempotency_Key=key) for _ in range(16)]
    assert len({call.result().text for call in calls}) == 1
    assert calls[0].result().json()["status"] == "succeeded"
    assert service.metrics()["pricer_jobs_accepted_total"] == accepted + 1


def test_a_key_stands_for_one_request_however_it_is_spelt(service):
    key = "pricer:active * {}"
    first = service.post(SMALL, Idempotency_Key=key).json()
    respelt = {**SMALL, "product": {**SMALL["product"], "strike": "80", "option_type": "PUT"}}
    assert service.post(respelt, Idempotency_Key=key).json()["id"] == first["id"]
    other = service.post(ENDLESS, Idempotency_Key=key)
    assert (other.status_code, other.json()["errors"][0]["field"]) == (422, "Idempotency-Key")


def test_results_expire_but_running_jobs_do_not(guarded):
    running = guarded.client.submit(ENDLESS, idempotency_key="running").id
    ended = guarded.client.submit(SMALL, wait=60, idempotency_key="ended").id
    eventually(lambda: guarded.http.get(f"/jobs/{ended}").status_code == 404)
    assert guarded.redis.client.keys(f"*{ended}*") == []
    assert guarded.client.submit(SMALL, wait=60, idempotency_key="ended").id != ended
    assert guarded.client.submit(ENDLESS, idempotency_key="running").id == running
    assert guarded.redis.client.ttl(keys.job(running)) == guarded.redis.client.ttl(keys.estimates(running)) == -1


def test_a_small_request_gets_past_ten_huge_jobs_which_all_advance(service):
    huge = [service.client.submit(paper_put(10**11, seed)).id for seed in range(10)]
    assert service.post(SMALL, wait=20).json()["status"] == "succeeded"
    for job_id in huge:
        eventually(lambda job_id=job_id: (result := service.client.get(job_id).result) and result.paths > 10**6)


def test_a_full_queue_is_a_429_that_spares_replays_and_clears(guarded):
    jobs = [guarded.client.submit(ENDLESS, idempotency_key=f"full-{i}").id for i in range(3)]
    refusal = guarded.post(SMALL)
    assert (refusal.status_code, refusal.headers["Retry-After"], refusal.json()["code"]) == (
        429,
        "1",
        "queue_full",
    )
    assert guarded.post(ENDLESS, Idempotency_Key="full-0").json()["id"] == jobs[0]
    guarded.client.cancel(jobs[0])
    assert guarded.post(SMALL, wait=60).status_code == 200
