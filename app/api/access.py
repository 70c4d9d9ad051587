"""Who is calling: optional API keys, and the owner that each stands for."""

import hashlib
import hmac
from typing import Annotated

from fastapi import Depends, Request

from app.api.backend import BackendDependency
from app.api.problems import Refusal

NOBODY = ""
"""The owner of every job on a service without keys."""

SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "Needed only if PRICER_API_KEYS is set."},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}


async def authenticate(request: Request, backend: BackendDependency) -> str:
    """Return the caller's owner id: a digest of its key, so that Redis never holds the key itself."""
    if not backend.settings.api_keys:
        return NOBODY
    presented = _digest(_presented_key(request))
    # Digests have one length and every key is compared, so the time taken tells nothing about the keys.
    matches = [hmac.compare_digest(presented, _digest(key.get_secret_value())) for key in backend.settings.api_keys]
    if not any(matches):
        detail = "Send a valid API key as `Authorization: Bearer KEY` or `X-API-Key: KEY`."
        raise Refusal(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})
    return presented


Owner = Annotated[str, Depends(authenticate)]


def _presented_key(request: Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else request.headers.get("x-api-key", "")


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
