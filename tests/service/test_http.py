"""The manners that RFCs 7240 and 9110, the Idempotency-Key draft and EventSource expect."""

import uuid

import pytest
from httpx_sse import connect_sse
from starlette.requests import Request

from app.api.inputs import wait_seconds
from tests.service.samples import ENDLESS, SMALL
from tests.support.deployment import eventually


@pytest.mark.parametrize(
    ("lines", "seconds"),
    [
        (["wait=5"], 5),
        (['respond-async, WAIT = "2.5"; unit=s'], 2.5),
        (["handling=strict", "wait=5"], 5),
        (["wait=5, wait=9"], 5),
        (['note="a, wait=9, \\", wait=8", wait=5'], 5),
        (['note="never closed', "wait=5"], 5),
        (["wait=3601"], 3600),
        (["wait=" + "9" * 5000], 3600),
        *(([line], 0) for line in ("wait=soon", "wait=-1", "wait", "wait=", "wait=nan", "await=5", "waiting=5", ",;")),
    ],
)
def test_the_first_wait_counts_and_the_rest_is_ignored(lines, seconds):
    assert wait_seconds(Request({"type": "http", "headers": [(b"prefer", line.encode()) for line in lines]})) == seconds


def test_a_preference_is_never_an_error_and_the_answer_says_what_was_applied(service):
    ignored, capped = service.post(SMALL, wait="soon"), service.post(SMALL, wait=86_400)
    assert (ignored.status_code, ignored.headers.get("Preference-Applied")) == (202, None)
    assert (capped.status_code, capped.headers["Preference-Applied"]) == (200, "wait=3600")


def test_a_quoted_idempotency_key_is_the_same_key(service):
    unique = uuid.uuid4()
    spellings = (f'{unique} "a" \\', f'"{unique} \\"a\\" \\\\"', f'"{unique}')
    bare, quoted, other = (service.post(SMALL, Idempotency_Key=key).json()["id"] for key in spellings)
    assert bare == quoted != other


def test_an_offer_of_http_2_is_declined_quietly_and_the_body_is_read(service):
    as_java_does = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2_Settings": "AAEAAEAA"}
    assert service.post(SMALL, **as_java_does).status_code == 202
    assert "WebSocket" not in service.api.log.read_text()


def test_head_gives_the_status_and_headers_of_get(service):
    job = f"/jobs/{service.client.submit(SMALL, wait=60).id}"
    for path in ("/", "/docs", "/openapi.json", "/healthz", "/readyz", "/page/main.js", job, "/jobs/none", "/price"):
        head, get = service.http.head(path), service.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b""), path
        assert {**head.headers, "date": ""} == {**get.headers, "date": ""}, path


def test_head_on_the_events_of_a_running_job_frees_its_connection(service):
    job_id, errors = service.client.submit(ENDLESS).id, len(service.api.logged(level="error"))
    head = service.http.head(f"/jobs/{job_id}/events")
    assert head.headers["Content-Type"].startswith("text/event-stream")
    again = service.http.get("/healthz", timeout=10)
    assert again.extensions["network_stream"] is head.extensions["network_stream"]
    assert len(service.api.logged(level="error")) == errors


def test_reconnecting_after_the_end_gets_a_204(service):
    path = f"/jobs/{service.client.submit(SMALL).id}/events"
    with connect_sse(service.http, "GET", path) as source:
        *estimates, end = source.iter_sse()
    assert end.event == "end" and end.id and end.id not in [estimate.id for estimate in estimates]
    answer = service.http.get(path, headers={"Last-Event-ID": end.id})
    assert (answer.status_code, answer.content) == (204, b"")

    running = service.client.submit(ENDLESS).id
    eventually(lambda: service.client.get(running).status == "running")
    assert service.http.get(f"/jobs/{running}/events", headers={"Last-Event-ID": end.id}).status_code == 422
