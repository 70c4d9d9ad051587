"""The rules that keep /openapi.json fit for generators of typed clients. `make test-java` tries a real one."""

import json
import re
from typing import Annotated, Literal

import jsonschema_rs
import pytest
from pydantic import BaseModel, Field
from typing_extensions import TypeAliasType

from app.api.application import create_app
from app.api.backend import Backend
from app.api.portable import portable, reference
from tests.support.service_requests import EXAMPLES
from workers.settings import load_settings

NULL = {"type": "null"}


class Put(BaseModel):
    type: Literal["put"]


class Call(BaseModel):
    type: Literal["call"]


AS_COMPONENTS = {"ref_template": "#/components/schemas/{model}"}
Nested = TypeAliasType("Nested", "float | list[Nested]")


class Future(BaseModel):
    """Shapes that no request or result has yet."""

    count: int = 0
    small: Annotated[int, Field(ge=0, le=9)] = 0
    cube: float | list[float] | list[list[float | None]] | list[list[list[float]]] | None = None
    named: dict[str, float] | list[str] | Literal["all"] | Put = "all"
    legs: dict[str, list[Put | Call]] = {}
    nested: Nested = 0.0
    style: Literal["american"] | None = None
    level: float | str = 1.0


@pytest.fixture(scope="module")
def document():
    return create_app(Backend(load_settings(redis_url="unix:///unused"))).openapi()


@pytest.fixture(scope="module")
def future():
    schema = Future.model_json_schema(**AS_COMPONENTS)
    return portable(schema.pop("$defs") | {"Future": schema}, set(), {})


def nodes(schema, place):
    """Each schema within this one, with where it is."""
    yield place, schema
    children = [*schema.get("properties", {}).items()]
    children += [(key, form) for key in ("anyOf", "oneOf", "allOf") for form in schema.get(key, ())]
    children += [(key, schema.get(key)) for key in ("items", "additionalProperties", "then", "else")]
    for key, child in children:
        if isinstance(child, dict):
            yield from nodes(child, f"{place}.{key}")


def faults(components):
    def resolved(schema):
        return components[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    for place, schema in (node for name, component in components.items() for node in nodes(component, name)):
        forms = [resolved(form) for form in schema.get("anyOf", schema.get("oneOf", ())) if form != NULL]
        union, inline, skipped = len(forms) > 1, "." in place, ".then" in place or ".else" in place
        tagged = union and all("const" in form.get("properties", {}).get("type", {}) for form in forms)
        fields = schema.get("properties", {}).items()
        optional = [part for name, part in fields if name not in schema.get("required", ())]
        rules = {
            "a union with a list in it": union and any(form.get("type") == "array" for form in forms),
            "a union within a union": union and any("anyOf" in form or "oneOf" in form for form in forms),
            "a union with no name": union and inline and not skipped,
            "an object with no name": "properties" in schema and inline,
            "no discriminator": tagged and len(schema.get("discriminator", {}).get("mapping", ())) != len(forms),
            "an integer with no width": schema.get("type") == "integer" and "format" not in schema,
            "a number with no width": schema.get("type") == "number" and schema.get("format") != "double",
            "a bound past 32 bits": schema.get("format") == "int32" and schema.get("maximum", 2**31) >= 2**31,
            "a bound past 64 bits": schema.get("format") == "int64" and schema.get("maximum", 0) >= 2**63,
            "a default that is no value of its class": "default" in schema and "type" not in schema,
            "a typed constant that is no text": "const" in schema and schema.get("type", "string") != "string",
            "a tuple": "prefixItems" in schema,
            # Generated classes start such a field empty, and send it.
            "an optional list or map that may not be empty": any(
                part.get("minItems") or part.get("minProperties") for part in optional
            ),
        }
        resolved(schema)
        yield from (f"{place}: {rule}" for rule, broken in rules.items() if broken)


def fits(components, name, value):
    return jsonschema_rs.is_valid({**reference(name), "components": {"schemas": components}}, value)


def test_every_component_keeps_the_rules(document):
    assert list(faults(document["components"]["schemas"])) == []


def test_no_route_has_a_union_of_its_own(document):
    assert not re.search("anyOf|oneOf", json.dumps(document["paths"]))


def test_shapes_yet_to_come_keep_them_too_though_pydantics_own_do_not(future):
    schema = Future.model_json_schema(**AS_COMPONENTS)
    assert len(list(faults(schema.pop("$defs") | {"Future": schema}))) > 10
    assert list(faults(future)) == []


@pytest.mark.parametrize(
    ("field", "good", "bad"),
    [
        ("cube", [None, 1, [], [1], [[1, None]], [[[1]]]], ["1", ["1"], [[[[1]]]], {}]),
        ("named", [{"a": 1}, ["a"], "all", {"type": "put"}], [None, "some", [1], 1]),
        ("nested", [1, [[[[1]], 2]]], [None, [[["1"]]]]),
        ("legs", [{"a": [{"type": "put"}, {"type": "call"}]}], [{"a": [{"type": "swap"}]}]),
    ],
)
def test_a_restated_union_takes_the_same_values(future, field, good, bad):
    assert [value for value in good + bad if fits(future, "Future", {field: value})] == good


def test_only_a_required_constant_is_sent_unasked(future):
    assert future["Put"]["properties"]["type"]["default"] == "put"
    assert "default" not in future["Future"]["properties"]["style"]["anyOf"][0]


def test_the_schema_still_refuses_a_wrong_form(document):
    request = json.loads((EXAMPLES / "asian.json").read_text())

    def takes(fixings):
        product = {**request["product"], "fixings": fixings}
        return fits(document["components"]["schemas"], "PriceRequest", {**request, "product": product})

    assert takes([0.5, "1Y"]) and takes({"every": "1M"})
    assert not any(map(takes, ([-1], [[1]], {"each": "1M"}, 1, None)))
    assert not fits(document["components"]["schemas"], "JobResult", {"warnings": []})


def test_what_generated_clients_rely_on(document):
    components = document["components"]["schemas"]
    assert document["openapi"].startswith("3.1.") and "itemSchema" not in json.dumps(document)
    for name in ("seed", "paths"):
        assert components["Simulation"]["properties"][name]["anyOf"][0]["format"] == "int64"
        assert components["JobResult"]["properties"][name]["format"] == "int64"
    assert {"Model", "Product", "Time", "Schedule", "Rate", "Volatility", "Formula"} <= set(components)
    for path in ("/price", "/calibrate"):
        responses = document["paths"][path]["post"]["responses"]
        assert "Location" in responses["200"]["headers"] and "Location" in responses["202"]["headers"]
        assert responses["202"]["content"]["application/json"]["schema"] == reference("Job")
