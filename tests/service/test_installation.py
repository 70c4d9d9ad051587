"""The built wheel, away from the checkout, with no package but those that it declares."""

import subprocess
import sys
import venv
import zipfile
from importlib import metadata

import httpx
import pytest
from packaging.requirements import Requirement

from app.client import Client
from pricing import price
from tests.service.samples import SMALL
from tests.support.deployment import Process, environment, free_port
from tests.support.service_requests import EXAMPLES

pytestmark = [pytest.mark.long, pytest.mark.slow]


def link_dependencies(distribution, into, extras=()):
    """Link what a distribution requires from the test's own environment, which needs no network."""
    for requirement in map(Requirement, distribution.requires or ()):
        if not requirement.marker or any(requirement.marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            dependency = metadata.distribution(requirement.name)
            tops = {file.parts[0] for file in dependency.files} - {"..", "__pycache__"}
            missing = [top for top in tops if not (into / top).exists()]
            for top in missing:
                (into / top).symlink_to(dependency.locate_file(top))
            if missing or requirement.extras:
                link_dependencies(dependency, into, requirement.extras)


def test_the_wheel_serves_from_anywhere(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=EXAMPLES.parent, check=True, capture_output=True)
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(packages)
    link_dependencies(*metadata.distributions(path=[str(packages)]), into=packages)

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
        chart = [f"/page/vendor/echarts/{name}" for name in ("echarts.esm.min.js", "LICENSE", "NOTICE")]
        assert all(http.get(path).is_success for path in ("/", "/page/main.js", *chart))
        assert (elsewhere / "data" / "redis").is_dir()
