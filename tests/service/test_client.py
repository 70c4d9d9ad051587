import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from pricer import Client, ServiceError
from pricing import parse_request, price
from tests.service.samples import ENDLESS, OVERFLOWING, SMALL
from tests.support.deployment import free_port


@contextmanager
def gateway(service, *mishaps):
    """A proxy whose first POSTs meet these mishaps: "drop" the answer, or a (status, Retry-After)."""
    remaining = list(mishaps)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            mishap = remaining.pop(0) if remaining else None
            if isinstance(mishap, tuple):
                self.send_response(mishap[0])
                self.send_header("Retry-After", mishap[1])
                self.end_headers()
                return
            answer = service.http.post(self.path, content=body, headers=dict(self.headers))
            if mishap != "drop":
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            with Client(f"http://127.0.0.1:{server.server_port}") as client:
                yield client
        finally:
            server.shutdown()


def test_a_request_may_be_a_mapping_text_or_a_parsed_request(service):
    dated = {
        **SMALL,
        "valuation_date": date(2025, 1, 1),
        "product": {**SMALL["product"], "strike": np.int64(80)},
    }
    for request in (dated, json.dumps(SMALL), parse_request(SMALL)):
        assert service.client.price(request) == price(SMALL)


def test_a_retry_after_a_lost_answer_starts_no_second_job(service):
    accepted = service.metrics()["pricer_jobs_accepted_total"]
    with gateway(service, "drop", "drop", (502, "0")) as client:
        assert client.price(SMALL) == price(SMALL)
    assert service.metrics()["pricer_jobs_accepted_total"] == accepted + 1


def test_retry_after_is_honoured(service, monkeypatch):
    pauses = []
    with (
        gateway(service, (429, "7"), (503, "Fri, 31 Dec 2100 23:59:59 GMT")) as client,
        monkeypatch.context() as patch,
    ):
        patch.setattr("pricer.retry.time.sleep", pauses.append)
        with pytest.raises(ServiceError) as too_long_to_wait:
            client.submit(SMALL)
    assert len(pauses) == 1 and 7 <= pauses[0] < 8
    assert too_long_to_wait.value.problem.status == 503


def test_wait_returns_a_running_job_when_its_time_is_up(service):
    assert not service.client.wait(service.client.submit(ENDLESS).id, timeout=0.1).ended


def test_a_refusal_and_a_failure_raise_the_problem(service):
    with pytest.raises(ServiceError, match=r"product\.strike") as refused:
        service.client.submit({**SMALL, "product": {**SMALL["product"], "strike": "high"}})
    assert refused.value.problem.status == 422
    with pytest.raises(ServiceError) as failed:
        service.client.price(OVERFLOWING)
    assert failed.value.problem.code == "non_finite_path"


def test_an_absent_service_is_given_up_on():
    with (
        Client(f"http://127.0.0.1:{free_port()}", retry_seconds=0.3) as client,
        pytest.raises(ServiceError) as error,
    ):
        client.get("anything")
    assert error.value.problem.code == "unreachable"


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("pricer.client", {"numpy", "celery", "redis", "fastapi"}),
        ("pricer.cli", {"pydantic", "numpy", "rich"}),
        ("app.api.server", {"numba", "llvmlite"}),
    ],
)
def test_a_module_loads_no_heavy_library_that_it_can_do_without(module, heavy):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"], text=True)
    assert not heavy & set(loaded.split())
