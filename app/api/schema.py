"""Completes the OpenAPI schema with what FastAPI cannot see in the routes' signatures."""

import json
from typing import Any

from app.api.access import SECURITY_SCHEMES
from app.api.examples import example_texts
from pricing.request import PriceRequest


def complete_schema(schema: dict[str, Any]) -> dict[str, Any]:
    """Add the request body, which `POST /price` reads raw, and the optional API keys."""
    request = PriceRequest.model_json_schema(ref_template="#/components/schemas/{model}")
    components = schema["components"]
    components["schemas"] |= request.pop("$defs", {}) | {"PriceRequest": request}
    components["securitySchemes"] = SECURITY_SCHEMES
    examples = {name: {"value": json.loads(text)} for name, text in example_texts().items()}
    body = {"schema": {"$ref": "#/components/schemas/PriceRequest"}, "examples": examples}
    schema["paths"]["/price"]["post"]["requestBody"] = {
        "required": True,
        "content": {"application/json": body},
    }
    for operations in schema["paths"].values():
        for operation in operations.values():
            if "401" in operation["responses"]:
                operation["security"] = [{}, *({name: []} for name in SECURITY_SCHEMES)]
    return schema
