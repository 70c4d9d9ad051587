"""The Dockerfile, built and run by buildah. `make test-image` runs this."""

import json
import os
import shutil
import ssl
from functools import partial
from pathlib import Path

import httpx
import pytest

import pricer
from tests.delivery.commands import Failed, run
from tests.service.samples import SMALL
from tests.support.deployment import Process, answers, eventually, free_port
from tests.support.service_requests import EXAMPLES

CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"

pytestmark = pytest.mark.timeout(900)


@pytest.fixture
def buildah(tmp_path, monkeypatch):
    """The command, with a store of its own."""
    if not shutil.which("buildah"):
        pytest.skip("buildah is not installed")
    # Neither choice needs a container runtime, or leaves a mount behind.
    monkeypatch.setenv("BUILDAH_ISOLATION", "chroot")
    yield ["buildah", "--storage-driver", "vfs", "--root", tmp_path / "store", "--runroot", tmp_path / "state"]
    shutil.rmtree(tmp_path / "store", ignore_errors=True)  # Gigabytes, which pytest would keep.


def stand_in(buildah):
    """Debian with its own Python, in place of the official image, for machines that reach no image registry."""
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        pytest.skip("making a base image takes root and debootstrap; or set IMAGE_BASE")
    container = run(*buildah, "from", "scratch").strip()
    root = Path(run(*buildah, "mount", container).strip())
    run("debootstrap", "--variant=minbase", "--include=python3-pip", "bookworm", root)
    shutil.rmtree(root / "var/cache/apt")
    # As in the official image, pip may install and `python` exists. The build trusts what this machine trusts.
    for marker in root.glob("usr/lib/python3*/EXTERNALLY-MANAGED"):
        marker.unlink()
    (root / "usr/local/bin/python").symlink_to("/usr/bin/python3")
    shutil.copy(ssl.get_default_verify_paths().cafile or CERTIFICATES, root / CERTIFICATES[1:])
    variables = ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin", f"SSL_CERT_FILE={CERTIFICATES}"]
    run(*buildah, "config", *(f"--env={variable}" for variable in variables), container)
    return run(*buildah, "commit", "--quiet", "--rm", container, "stand-in").strip()


@pytest.fixture
def base(buildah):
    """An image in which buildah can run a command here. Up to that point a failure is the machine's."""
    try:
        image = os.environ.get("IMAGE_BASE") or stand_in(buildah)
        run(*buildah, "run", run(*buildah, "from", "--quiet", image).strip(), "--", "true")
    except Failed as failure:
        pytest.skip(f"buildah cannot run here: {failure}")
    return image


def test_the_image_serves_as_its_own_user_and_gives_the_librarys_price(buildah, base, tmp_path):
    run(*buildah, "build", "--build-arg", f"BASE={base}", "--tag", "pricer", EXAMPLES.parent)
    command = json.loads(run(*buildah, "inspect", "--type", "image", "pricer"))["OCIv1"]["config"]["Cmd"]
    container = run(*buildah, "from", "--pull-never", "pricer").strip()
    inside = partial(run, *buildah, "run", container, "--")
    assert inside("id", "-u").strip() == "10001"

    port = free_port()
    url = f"http://127.0.0.1:{port}"
    # The container shares this machine's network, so it is kept to loopback.
    serve = [*buildah, "run", container, "--", *command, "--host", "127.0.0.1", "--port", port, "--workers", 1]
    with Process(serve, tmp_path / "log") as service:
        eventually(lambda: answers(f"{url}/readyz") or not service.running, seconds=300)
        assert service.running, service.log.read_text()
        with pricer.Client(url) as client, httpx.Client(base_url=url, trust_env=False) as http:
            assert client.price(SMALL) == pricer.price(SMALL)
            assert set(http.get("/examples").json()) == {file.stem for file in EXAMPLES.glob("*.json")}
            assert all(http.get(path).is_success for path in ("/", "/page/main.js", "/docs", "/openapi.json"))
        assert not service.logged(level="error"), service.log.read_text()
    assert ".kernel" in inside("ls", "/cache/kernels") and "appendonlydir" in inside("ls", "/data/redis")
