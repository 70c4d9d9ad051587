"""The built wheel, away from the checkout. Its dependencies are borrowed from the test's own environment."""

import subprocess
import sys
import sysconfig
import venv
import zipfile

import httpx

from app.client import Client
from benchmarks.deployment import Process, environment, free_port
from benchmarks.service_requests import EXAMPLES
from pricing import price
from tests.service.samples import SMALL


def test_the_wheel_serves_from_anywhere(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=EXAMPLES.parent, check=True, capture_output=True)
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(packages)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    port = free_port()
    url, elsewhere = f"http://127.0.0.1:{port}", tmp_path / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "app.py").write_text("raise SystemExit('the user has an app of their own')")
    pricer = ["sh", "-c", 'cd "$0" && exec "$@"', elsewhere, tmp_path / "env/bin/python", "-P", "-m", "app"]
    serve = Process(
        [*pricer, "serve", "--port", port, "--workers", 1, "--data-dir", "data"],
        tmp_path / "log",
        environment(),
    )
    with serve, Client(url) as client, httpx.Client(base_url=url, trust_env=False) as http:
        assert client.price(SMALL) == price(SMALL)
        assert set(http.get("/examples").json()) == {file.stem for file in EXAMPLES.glob("*.json")}
        assert http.get("/").is_success and http.get("/page/main.js").is_success
        assert (elsewhere / "data" / "redis").is_dir()
