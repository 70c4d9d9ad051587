import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import jsonschema_rs
import pytest

from tests.service.cluster import Cluster
from tests.support.deployment import answers, eventually
from tests.support.service_requests import EXAMPLES


def test_the_schema_offers_every_example_and_each_fits_it(service):
    schema = service.http.get("/openapi.json").json()
    body = schema["paths"]["/price"]["post"]["requestBody"]["content"]["application/json"]
    offered = {name: example["value"] for name, example in body["examples"].items()}
    assert offered == {file.stem: json.loads(file.read_text()) for file in EXAMPLES.glob("*.json")}
    for request in offered.values():
        jsonschema_rs.validate({**body["schema"], "components": schema["components"]}, request)


def test_the_api_reference_needs_no_outside_host(service):
    links = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert links and all(link.startswith("/") and service.http.get(link).is_success for link in links)


@pytest.mark.long
@pytest.mark.slow
def test_no_generated_call_gives_a_500_or_strays_from_the_schema(tmp_path):
    """No worker runs: the calls are about the API, and random models would only keep the compiler busy."""
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with closing(Cluster(tmp_path)) as cluster:
        cluster.redis.start()
        cluster.api.start()
        eventually(lambda: answers(f"{cluster.url}/healthz"))
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{cluster.url}/openapi.json"]
        command += [
            "--checks",
            checks,
            "--phases",
            "examples,fuzzing",
            "--mode",
            "all",
            "--max-examples",
            "60",
        ]
        command += ["--seed", "1", "--generation-database", "none", "--suppress-health-check", "all"]
        # Without a worker no job ends, so nothing here may wait for one.
        command += ["--header", "Prefer: wait=0", "--exclude-path-regex", "readyz|events"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout
        assert cluster.metrics()["pricer_jobs_accepted_total"] > 0
