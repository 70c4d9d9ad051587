"""Implied quotes through the service: where they are fitted, how often, and what is remembered."""

import pytest

from app.client import ServiceError
from pricing import calibrate, parse_request, price
from pricing.runs.fitting import IN_PROCESS, fits_for
from tests.references.quotes import matrix, ssvi
from tests.references.requests import local_volatility, option, request
from workers.store import fits, keys


def quoted(spot):
    """Each test has its own spot, so that none finds another's fit."""
    return local_volatility(matrix(ssvi), spot=spot)


def fits_made(service):
    return service.metrics()["pricer_fits_total"]


def test_a_calibration_is_a_job_whose_model_is_ready_to_price(service):
    body = {"model": quoted(101), "client_reference": "close"}
    answer = service.http.post("/calibrate", json=body, headers={"Prefer": "wait=60", "Idempotency-Key": "fit"})
    job = answer.json()
    assert (answer.status_code, job["status"], job["progress"], job["client_reference"]) == (
        200,
        "succeeded",
        1,
        "close",
    )
    assert job["result"] == calibrate(body).model_dump(mode="json")
    assert service.http.get(answer.headers["Location"]).json() == job
    assert service.client.submit_calibration(body, idempotency_key="fit").id == job["id"]
    assert [event.result for event in service.client.stream(job["id"])] == [calibrate(body)]
    on_grid, on_quotes = (request(model, option(), paths=4096) for model in (job["result"]["model"], body["model"]))
    assert service.client.price(on_grid).price == price(on_quotes).price


def test_many_chunks_share_one_fit_and_later_jobs_reuse_it(service):
    many_chunks = request(quoted(102), option(), ["vega"], paths=2**18)
    expected, before = price(many_chunks), fits_made(service)
    job = service.client.submit(many_chunks)
    *estimates, end = service.client.stream(job.id)
    assert end.result == expected and expected.calibration
    assert len(estimates) > 2 and not any(estimate.result.calibration for estimate in estimates)
    assert not service.redis.client.hexists(keys.job(job.id), "fits")
    assert service.client.price(request(quoted(102), option("call"), paths=4096)).calibration == expected.calibration
    assert service.client.calibrate({"model": quoted(102)}).calibration == expected.calibration
    assert fits_made(service) == before + 1


def test_a_cancelled_job_still_reports_its_fit(service):
    job_id = service.under_way(request(quoted(103), option(), paths=10**10))
    assert service.client.cancel(job_id).result.calibration == calibrate({"model": quoted(103)}).calibration


def test_a_calibration_is_refused_by_field(service):
    with pytest.raises(ServiceError) as caught:
        service.client.calibrate({"model": quoted(100), "product": option()})
    assert (caught.value.problem.status, caught.value.problem.errors[0].field) == (422, "product")


def test_a_job_keeps_the_first_fits_offered_and_takes_none_once_it_has_ended(stage):
    store = stage.store
    job = store.jobs.submit(parse_request(request(quoted(100), option())), owner="")
    store.take(stage.receive())
    assert [store.fits.settle(job.id, offer) for offer in ("[]", "[ ]")] == ["[]", "[]"]
    store.jobs.cancel(job.id)
    assert store.fits.settle(job.id, "[]") is None


def test_remembered_fits_are_bounded_and_the_least_used_goes_first(stage, monkeypatch):
    (fit,) = fits_for(parse_request(request(quoted(100), option())), IN_PROCESS)
    monkeypatch.setattr(fits, "REMEMBERED_BYTES", 2.5 * len(fit.model_dump_json()))
    store = stage.store.fits
    for digest in ("b", "a", "a"):
        store.remember(digest, fit)
    assert store.recall("b") == fit
    store.remember("c", fit)
    assert [store.recall(digest) for digest in "abc"] == [None, fit, fit]
    assert all(stage.redis.ttl(key) > 0 for key in stage.redis.keys("pricer:fits*"))
