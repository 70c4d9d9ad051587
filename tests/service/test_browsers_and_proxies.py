"""The cross-site guard, CORS and a root path, on an API in this process that shares the service's Redis."""

import re
import threading
from contextlib import ExitStack
from urllib.parse import urljoin

import httpx
import pytest
import uvicorn

from app.api.application import create_app
from app.api.backend import Backend
from tests.service.samples import ALICE, SMALL
from tests.support.deployment import eventually, free_port
from workers.settings import SettingsError, load_settings

DESK = "https://desk.example"


@pytest.fixture
def api(service):
    def start(on_loopback=True, **settings):
        backend = Backend(load_settings(redis_url=service.redis.url, **settings))
        server = uvicorn.Server(
            uvicorn.Config(create_app(backend, on_loopback), port=free_port(), log_config=None, ws="none")
        )
        thread = threading.Thread(target=server.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        eventually(lambda: server.started)
        url, headers = f"http://127.0.0.1:{server.config.port}", {"Host": "localhost:8000"}
        return stack.enter_context(httpx.Client(base_url=url, headers=headers, timeout=90, trust_env=False))

    with ExitStack() as stack:
        yield start


def code(answer):
    return answer.json().get("code")


def test_only_the_services_own_pages_and_listed_ones_may_write(api):
    http = api(cors_origins=DESK, allowed_hosts="proxy.example, other.example:8443")
    allowed = [
        {},
        {"Origin": "http://localhost:8000"},
        {"Origin": "http://[::1]:8000", "Host": "[::1]:8000"},
        {"Origin": "https://proxy.example"},
        {"Origin": "https://other.example:8443"},
        {"Origin": "https://unlisted-proxy.example", "Sec-Fetch-Site": "same-origin"},
        {"Origin": DESK, "Sec-Fetch-Site": "cross-site"},
    ]
    refused = [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": ""},
        {"Origin": "http://localhost:3000"},
        {"Origin": "http://localhost:3000", "Sec-Fetch-Site": "same-site"},
        {"Origin": "https://proxy.example:3000"},
        {"Origin": f"{DESK}.elsewhere.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ]
    for headers in allowed:
        assert code(http.delete("/jobs/none", headers=headers)) == "unknown_job", headers
    for headers in refused:
        assert code(http.delete("/jobs/none", headers=headers)) == "cross_site_request", headers
        assert code(http.post("/price", json=SMALL, headers=headers)) == "cross_site_request", headers
        assert http.get("/", headers=headers).is_success, "a link from another site must work"


def test_a_keyless_service_on_loopback_answers_only_to_its_own_names(service):
    for host in ("localhost", "LOCALHOST.:8000", "pricer.localhost", "127.0.0.1:8000", "[::1]", "[::1]:8000"):
        assert service.http.get("/metrics", headers={"Host": host}).is_success, host
    for host in ("rebound.example:8000", "localhost.example", "127.0.0.1.example"):
        as_a_browser_would = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        for call in ("GET /metrics", "POST /price"):
            answer = service.http.request(*call.split(), headers=as_a_browser_would)
            assert (answer.status_code, code(answer)) == (403, "unknown_host"), host
            assert "PRICER_ALLOWED_HOSTS" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("settings", "answers"),
    [
        ({"allowed_hosts": "Proxy.example"}, True),
        ({"api_keys": ALICE}, True),
        ({"on_loopback": False}, True),
        ({"on_loopback": False, "allowed_hosts": "other.example"}, False),
    ],
)
def test_where_another_name_is_answered(api, settings, answers):
    assert api(**settings).get("/healthz", headers={"Host": "proxy.example:8443"}).is_success == answers


def test_a_listed_origin_can_send_and_read_every_header_of_the_api(api):
    http = api(cors_origins="https://Desk.example:443/, http://localhost:3000", api_keys=ALICE)
    sent = "authorization, content-type, idempotency-key, last-event-id, prefer, x-api-key"
    preflight = {"Access-Control-Request-Method": "DELETE", "Access-Control-Request-Headers": sent}
    assert http.options("/jobs/1", headers={"Origin": DESK, **preflight}).is_success
    accepted = http.post("/price", json=SMALL, headers={"Origin": DESK, "X-API-Key": ALICE})
    refused = http.post("/price", json=SMALL, headers={"Origin": DESK})
    assert (accepted.status_code, refused.status_code) == (202, 401)
    for answer in (accepted, refused):
        assert answer.headers["Access-Control-Allow-Origin"] == DESK
        assert {"Location", "Retry-After"} <= set(answer.headers["Access-Control-Expose-Headers"].split(", "))
    assert (
        "Access-Control-Allow-Origin" not in http.get("/healthz", headers={"Origin": "https://other.example"}).headers
    )


def test_no_origin_is_listed_by_default(service):
    assert "Access-Control-Allow-Origin" not in service.http.get("/healthz", headers={"Origin": DESK}).headers


@pytest.mark.parametrize(("root", "taken_off"), [("/quant/pricer", True), ("/quant/pricer", False), ("/price", True)])
def test_every_link_holds_behind_a_root_path(api, root, taken_off):
    http = api(root_path=f"{root}/")

    def through_proxy(method, path, **options):
        assert path.startswith(f"{root}/")
        return http.request(method, path.removeprefix(root) if taken_off else path, **options)

    location = through_proxy("POST", f"{root}/price", json=SMALL).headers["Location"]
    assert through_proxy("GET", location, headers={"Prefer": "wait=60"}).json()["status"] == "succeeded"
    assert through_proxy("GET", f"{root}/openapi.json").json()["servers"] == [{"url": root}]
    for page in (f"{root}/", f"{root}/docs"):
        links = re.findall(r'(?:src|href)="([^"#]+)"', through_proxy("GET", page).text)
        assert links and all(through_proxy("GET", urljoin(page, link)).is_success for link in links)
    assert http.get(root, follow_redirects=False).headers["Location"] == f"{root}/"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ROOT_PATH", "pricer"),
        ("ROOT_PATH", "//elsewhere.example"),
        ("ROOT_PATH", "/a b"),
        ("ROOT_PATH", "/a/../b"),
        ("ROOT_PATH", "/jobs"),
        ("CORS_ORIGINS", "desk.example"),
        ("CORS_ORIGINS", f"{DESK}/page"),
        ("CORS_ORIGINS", "https://*.example"),
        ("CORS_ORIGINS", "null"),
        ("ALLOWED_HOSTS", "https://proxy.example"),
        ("ALLOWED_HOSTS", "*"),
    ],
)
def test_a_setting_that_could_never_match_is_refused(monkeypatch, name, value):
    monkeypatch.setenv(f"PRICER_{name}", value)
    with pytest.raises(SettingsError, match=f"PRICER_{name}: "):
        load_settings()
