import json
import resource
from concurrent.futures import ThreadPoolExecutor, as_completed

import psutil
import pytest

from pricing import limits
from tests.service.samples import SMALL

MARKET = {"spot": 100, "rate": 0}


def changed(part, **fields):
    return json.dumps({**SMALL, part: {**SMALL[part], **fields}})


def with_model(**model):
    return json.dumps({"model": model, "product": SMALL["product"]})


def many_factors(count):
    names = [f"x{i}" for i in range(count)]
    identity = [[int(row == column) for column in names] for row in names]
    return with_model(
        type="custom",
        state=dict.fromkeys(names, 1),
        drift=dict.fromkeys(names, 0),
        diffusion=identity,
        discount_rate=0,
    )


def wide_grid(spots):
    grid = {"times": [1], "spots": list(range(1, spots + 1)), "values": [[0.2] * spots]}
    return with_model(type="local_volatility", volatility=grid, **MARKET)


def many_fixings(count):
    product = {
        **SMALL["product"],
        "type": "asian",
        "average": "arithmetic",
        "fixings": [i / count for i in range(count)],
    }
    return json.dumps({"model": {"type": "black_scholes", "volatility": 0.2, **MARKET}, "product": product})


BEYOND_A_LIMIT = {
    "nesting": ("[" * 1_000_000, "body"),
    "paths": (changed("simulation", paths=10**30), "simulation.paths"),
    "intensity": (changed("simulation", intensity=1e12), "simulation.intensity"),
    "dimensions": (many_factors(300), "model.state"),
    "grid": (wide_grid(200_000), "model.volatility"),
    "dates": (many_fixings(100_000), "product.fixings"),
    "power tower": (changed("model", discount_rate="9^9^9^9"), "model.discount_rate"),
}


def assert_problem(answer, status, code, field=None):
    problem = answer.json()
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert (answer.status_code, problem["status"], problem["code"]) == (status, status, code), problem
    assert problem["type"].endswith(code) and problem["title"] and problem["detail"]
    if field:
        assert any(error["field"].startswith(field) and error["message"] for error in problem["errors"]), problem


@pytest.fixture
def memory_cap(service):
    """Leaves the API 512 MB of address space beyond what it has, with all its threads started."""
    if not hasattr(psutil.Process, "rlimit"):
        pytest.skip("this system cannot cap another process's memory")
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda body: service.http.post("/price", content=body), [b"{}", b" " * 20_000] * 8))
    api = psutil.Process(service.api.pid)
    before = api.rlimit(resource.RLIMIT_AS)
    api.rlimit(resource.RLIMIT_AS, (api.memory_info().vms + 512 * 2**20, before[1]))
    yield
    api.rlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize("limit", BEYOND_A_LIMIT)
def test_a_request_beyond_a_limit_is_refused_under_a_memory_cap(service, memory_cap, limit):
    body, field = BEYOND_A_LIMIT[limit]
    assert_problem(service.http.post("/price", content=body), 422, "invalid_request", field)


@pytest.mark.parametrize("declares_length", [True, False])
def test_an_oversized_body_is_refused_under_a_memory_cap(service, memory_cap, declares_length):
    pieces = [b" " * limits.MAX_BODY_BYTES, b"{}"]
    answer = service.http.post("/price", content=b"".join(pieces) if declares_length else iter(pieces))
    assert_problem(answer, 413, "body_too_large", "body")


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\xff\xfe\xfd",
        b"[]",
        b'{"model": NaN}',
        b'{"model": 1e999}',
        b'{"\\ud800": "\\udfff"}',
        b"9" * 9000,
    ],
    ids=lambda body: repr(body[:20]),
)
def test_a_body_that_is_no_request_gets_a_422(service, body):
    assert_problem(service.http.post("/price", content=body), 422, "invalid_request")


def test_half_a_surrogate_pair_is_refused_by_field(service):
    body = json.dumps({**SMALL, "client_reference": "\ud800"})
    assert_problem(service.http.post("/price", content=body), 422, "invalid_request")


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Idempotency-Key", '""'),
        ("Idempotency-Key", ""),
        ("Idempotency-Key", "k" * 256),
    ],
)
def test_a_bad_header_is_named_and_starts_no_job(service, header, value):
    accepted = service.metrics()["pricer_jobs_accepted_total"]
    assert_problem(service.post(SMALL, **{header: value}), 422, "invalid_header", header)
    assert service.metrics()["pricer_jobs_accepted_total"] == accepted


@pytest.mark.parametrize("call", ["GET /jobs/nothing", "DELETE /jobs/nothing", "GET /jobs/%00*%20:1/events"])
def test_an_unknown_job_is_a_404(service, call):
    assert_problem(service.http.request(*call.split()), 404, "unknown_job")


def test_the_frameworks_own_errors_are_problems_too(service):
    assert_problem(service.http.get("/nowhere"), 404, "not_found")
    assert_problem(service.http.get("/price"), 405, "method_not_allowed")


def test_a_page_of_another_site_cannot_start_a_job(service):
    assert_problem(service.post(SMALL, Sec_Fetch_Site="cross-site"), 403, "cross_site_request")


def test_bulky_bodies_hold_up_neither_the_event_loop_nor_small_requests(service):
    service.client.price(SMALL)
    with ThreadPoolExecutor(12) as threads:
        bulky = [threads.submit(service.http.post, "/price", content=BEYOND_A_LIMIT["grid"][0]) for _ in range(12)]
        next(as_completed(bulky))
        assert service.post(SMALL).status_code == 202
        assert not all(call.done() for call in bulky)
    assert {call.result().status_code for call in bulky} == {422}
