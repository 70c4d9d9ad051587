import shutil
from contextlib import ExitStack
from urllib.parse import quote

import httpx
import pytest
import trustme
from kombu.exceptions import OperationalError

from app.client import Client
from pricing import price
from tests.service.cluster import PASSWORD
from tests.service.samples import ALICE, BOB, ENDLESS, SMALL
from tests.support.deployment import KEEP_ENVIRONMENT, PRICER, Process, environment, eventually, free_port
from workers.broker import create_celery

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("headers", [{}, {"Authorization": f"Bearer {ALICE}x"}, {"X-API-Key": "é".encode()}])
def test_a_missing_or_wrong_key_is_a_401(guarded, headers):
    with httpx.Client(base_url=guarded.url, headers=headers, trust_env=False) as stranger:
        for call in ("POST /price", "GET /jobs/1", "DELETE /jobs/1", "GET /jobs/1/events", "GET /metrics"):
            answer = stranger.request(*call.split())
            assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert all(stranger.get(path).is_success for path in ("/", "/docs", "/healthz", "/readyz"))


def test_a_key_sees_only_its_own_jobs(guarded):
    job_id = guarded.client.submit(ENDLESS, idempotency_key="shared").id
    with httpx.Client(base_url=guarded.url, headers={"X-API-Key": BOB}, trust_env=False) as bob:
        for call in (f"GET /jobs/{job_id}", f"DELETE /jobs/{job_id}", f"GET /jobs/{job_id}/events"):
            assert bob.request(*call.split()).json() == bob.get("/jobs/unknown").json()
        own = bob.post("/price", json=SMALL, headers={"Idempotency-Key": "shared", "Prefer": "wait=60"}).json()
    assert own["status"] == "succeeded"
    assert not guarded.client.get(job_id).ended


def test_secrets_stay_out_of_logs_and_keys_out_of_redis(guarded):
    guarded.redis.kill()
    assert guarded.post(SMALL).status_code == 503
    eventually(lambda: guarded.worker.logged(message="Redis is unreachable; retrying"))
    guarded.heal()
    guarded.client.price(SMALL)
    logs = guarded.api.log.read_text() + guarded.worker.log.read_text()
    assert not [secret for secret in (ALICE, BOB, PASSWORD, quote(PASSWORD, safe="")) if secret in logs]
    on_disk = b"".join(file.read_bytes() for file in guarded.folder.glob("appendonlydir/*"))
    assert b"pricer:job:" in on_disk and ALICE.encode() not in on_disk


@pytest.mark.parametrize(("settings", "warns"), [({}, True), ({"api_keys": ALICE}, False)])
def test_serving_beyond_loopback_warns_unless_there_are_keys(tmp_path, settings, warns):
    env = environment(redis_url=f"unix://{tmp_path}/none", **settings)
    with Process([*PRICER, "api", "--host", "0.0.0.0", "--port", 0], tmp_path / "log", env) as api:
        eventually(lambda: api.logged(message="API listening"))
    assert ("beyond loopback without API keys" in api.log.read_text()) == warns


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs a redis-server with TLS, such as Debian's")
def test_a_tls_url_works_and_its_certificate_is_checked(tmp_path):
    authority, redis_port, port = trustme.CA(), free_port(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    server = ["redis-server", "--dir", tmp_path, "--bind", "127.0.0.1", "--port", 0, "--tls-port", redis_port]
    server += ["--tls-cert-file", tmp_path / "server.pem", "--tls-key-file", tmp_path / "server.pem"]
    server += ["--tls-auth-clients", "no", "--user", "pricer", "on", ">secret-word", "~*", "&*", "+@all"]
    untrusting = f"rediss://pricer:secret-word@127.0.0.1:{redis_port}"
    trusting = f"{untrusting}?ssl_ca_certs={tmp_path / 'ca.pem'}"
    with ExitStack() as stack:

        def run(name, command, url):
            return stack.enter_context(Process(command, tmp_path / name, environment(redis_url=url)))

        run("redis.log", [*server, *KEEP_ENVIRONMENT], "")
        doubter = run("doubter.log", [*PRICER, "worker", "--workers", 1], untrusting)
        serve = run("serve.log", [*PRICER, "serve", "--port", port, "--workers", 1], trusting)
        assert stack.enter_context(Client(f"http://127.0.0.1:{port}")).price(SMALL) == price(SMALL)
        (refusal, *_) = eventually(lambda: doubter.logged(message="Redis is unreachable; retrying"))
        assert "certificate verify failed" in refusal["cause"]
        assert not doubter.logged(message="processes consuming")
        with pytest.raises(OperationalError, match="certificate verify failed"):
            create_celery(untrusting).connection_for_read().ensure_connection(max_retries=0)
        assert serve.logged(message="Redis can lose accepted jobs: appendonly is no, not yes")
        assert not serve.logged(message="redis started")
