"""A Java client generated from a running service's schema. `make test-java` runs this."""

import json
import os
import re
from importlib.resources import files
from pathlib import Path

import httpx
import pytest

import pricer
from tests.delivery.commands import run
from tests.support.deployment import Serve
from tests.support.service_requests import EXAMPLES

# The generator's jar also holds Jackson, so the client builds without Maven. Debian has the rest.
GENERATOR = files("openapi_generator_cli") / "openapi-generator.jar"
JARS = Path(os.environ.get("JAVA_JARS", "/usr/share/java"))
LIBRARIES = [GENERATOR, JARS / "geronimo-annotation-1.3-spec.jar", JARS / "gson.jar"]
BRIEF_RUN = "-XX:TieredStopAtLevel=1"

REQUESTS = sorted(EXAMPLES.glob("*.json"))
NOTE = {
    "model": {
        "type": "multi_asset",
        "assets": [{"spot": 100, "volatility": 0.2}, {"spot": 50, "volatility": 0.3, "dividend_yield": 0.01}],
        "correlation": [[1, 0.5], [0.5, 1]],
        "rate": {"times": [1, 2], "zero_rates": [0.03, 0.035]},
    },
    "product": {
        "type": "autocallable",
        "maturity": 2,
        "observations": [0.5, 1, 1.5, 2],
        "notional": 100,
        "initial_levels": [100, 50],
        "autocall_level": 1,
        "coupon": 0.04,
        "protection_level": 0.6,
    },
    "greeks": ["delta", "gamma", "rho"],
    "simulation": {"paths": 20_000, "seed": 2**63 - 1},
}
QUOTES = {
    "model": {
        "type": "local_volatility",
        "spot": 100,
        "rate": 0.03,
        "volatility": {"expiries": [1], "strikes": [90, 100, 110], "volatilities": [[0.22, 0.2, 0.19]]},
    }
}

pytestmark = pytest.mark.timeout(900)


def generate(schema, folder, *options):
    """The client's sources."""
    options = (*options, "-p", "openApiNullable=false")  # It would take one more library.
    run("java", BRIEF_RUN, "-jar", GENERATOR, "generate", "-g", "java", *options, "-i", schema, "-o", folder)
    return list((folder / "src/main").rglob("*.java"))


def compile_java(sources, folder):
    """The command that runs a class of them."""
    classpath = ["-cp", os.pathsep.join(map(str, [folder, *LIBRARIES]))]
    run("javac", f"-J{BRIEF_RUN}", "-proc:none", "-encoding", "UTF-8", *classpath, "-d", folder, *sources)
    return ["java", BRIEF_RUN, *classpath]


def manuals_example():
    (example,) = re.findall(r"```java\n(.*?)```", (EXAMPLES.parent / "docs/api.md").read_text(), re.DOTALL)
    imports = "".join(f"import org.openapitools.client.{names};" for names in ("*", "api.*", "model.*"))
    method = f"void run(ApiClient client, String idempotencyKey) throws Exception {{ {example} }}"
    return f"{imports} class Manual {{ {method} }}"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("service"), workers=1) as serve:
        serve.await_ready()
        yield serve.url


@pytest.fixture(scope="module")
def schema(url, tmp_path_factory):
    assert all(jar.is_file() for jar in LIBRARIES), "see docs/delivery.md for the packages to install"
    file = tmp_path_factory.mktemp("schema") / "openapi.json"
    file.write_bytes(httpx.get(f"{url}/openapi.json", trust_env=False).content)
    return file


@pytest.fixture(scope="module")
def learnt(url, schema, tmp_path_factory):
    """What Caller.java prints."""
    folder = tmp_path_factory.mktemp("java")
    (folder / "quotes.json").write_text(json.dumps(QUOTES))
    sources = generate(schema, folder, "--library", "native")
    (folder / "Manual.java").write_text(manuals_example())
    java = compile_java([*sources, folder / "Manual.java", Path(__file__).with_name("Caller.java")], folder)
    return json.loads(run(*java, "Caller", url, folder / "quotes.json", *REQUESTS))


def test_a_note_with_greeks_has_the_librarys_figures_to_the_last_bit(learnt):
    expected = pricer.price(NOTE)
    assert (learnt["price"], learnt["seed"], learnt["paths"]) == (expected.price, 2**63 - 1, expected.paths)
    assert {name: learnt[name] for name in NOTE["greeks"]} == {
        name: greek.value for name, greek in expected.greeks.items()
    }
    assert learnt["first_flow"] == expected.cash_flows[0].expected_value


def test_a_calibration_gives_its_model(learnt):
    assert learnt["fitted"] == pricer.calibrate(QUOTES).model_dump(mode="json")["model"]


def test_the_other_answers_are_read(learnt):
    assert learnt["location"] == f"/jobs/{learnt['id']}"
    assert (learnt["workers"], learnt["cancelled"], learnt["refused"]) == (1, "cancelled", "product")


@pytest.mark.parametrize("file", REQUESTS, ids=lambda file: file.stem)
def test_the_generated_classes_hold_every_example(learnt, file):
    """They also send their defaults, which must not change what a request means."""
    rewritten = pricer.parse_request(learnt["rewritten"][str(file)])
    assert rewritten.to_json() == pricer.parse_request(file.read_bytes()).to_json()


def test_the_default_librarys_classes_compile_and_accept_a_job(url, schema, tmp_path):
    """That library is OkHttp with Gson, which checks every answer. Debian's OkHttp is too old for its calls."""
    sources = [file for file in generate(schema, tmp_path) if "model" in file.parts or file.stem == "ApiException"]
    (tmp_path / "JSON.java").write_text("""
        package org.openapitools.client;
        import com.google.gson.*;
        import org.openapitools.client.model.Job;
        public class JSON {
            public static Gson getGson() { return new Gson(); }
            public static void main(String[] jobs) throws Exception {
                for (String job : jobs) Job.validateJsonElement(JsonParser.parseString(job));
                System.out.print(jobs.length);
            }
        }""")
    java = compile_java([*sources, tmp_path / "JSON.java"], tmp_path)
    with pricer.Client(url) as client:
        jobs = [client.submit(NOTE), client.submit(NOTE, wait=200), client.submit_calibration(QUOTES, wait=200)]
    assert run(*java, "org.openapitools.client.JSON", *(job.model_dump_json() for job in jobs)) == "3"
