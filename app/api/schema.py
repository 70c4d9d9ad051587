"""Completes the OpenAPI schema with what FastAPI cannot see in the routes' signatures."""

import json
from typing import Any

from pydantic import BaseModel

from app.api.access import SECURITY_SCHEMES
from app.api.examples import QUOTED, example_texts
from app.api.portable import portable, reference
from pricing.request import CalibrationRequest, PriceRequest

# Generated clients name their classes after these, so a name that has been released stays.
_UNION_NAMES = {
    "PriceRequest.model": "Model",
    "PriceRequest.product": "Product",
    "Vanilla.maturity": "Time",
    "CustomProduct.payoff": "Formula",
    "Heston.rate": "Rate",
    "BlackScholes.rate": "RateOrHullWhite",
    "Asset.volatility": "Volatility",
}


def complete_schema(schema: dict[str, Any]) -> dict[str, Any]:
    """Add the request bodies, which the routes read raw, and the optional API keys. Make it fit for generators."""
    answers = set(schema["components"]["schemas"])
    examples = {name: json.loads(text) for name, text in example_texts().items()}
    quoted = {field: part for field, part in examples[QUOTED].items() if field in CalibrationRequest.model_fields}
    _add_body(schema, "/price", PriceRequest, examples)
    _add_body(schema, "/calibrate", CalibrationRequest, {QUOTED: quoted})
    schema["components"]["schemas"] = portable(schema["components"]["schemas"], answers, _UNION_NAMES)
    schema["components"]["securitySchemes"] = SECURITY_SCHEMES
    for operations in schema["paths"].values():
        for operation in operations.values():
            if "401" in operation["responses"]:
                operation["security"] = [{}, *({name: []} for name in SECURITY_SCHEMES)]
            for response in operation["responses"].values():
                if "text/event-stream" in response.get("content", ()):
                    # FastAPI describes each event by `itemSchema`, which OpenAPI 3.1 does not have.
                    response["content"]["text/event-stream"] = {"schema": {"type": "string"}}
    return schema


def _add_body(schema: dict[str, Any], path: str, kind: type[BaseModel], examples: dict[str, Any]) -> None:
    request = kind.model_json_schema(ref_template="#/components/schemas/{model}")
    schema["components"]["schemas"] |= request.pop("$defs", {}) | {kind.__name__: request}
    body = {
        "schema": reference(kind.__name__),
        "examples": {name: {"value": example} for name, example in examples.items()},
    }
    schema["paths"][path]["post"]["requestBody"] = {"required": True, "content": {"application/json": body}}
