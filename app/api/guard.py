"""Keeps the pages of other sites from using a service that their visitor's browser can reach."""

import ipaddress
import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.problems import Refusal
from workers.settings import Settings

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_PORT = re.compile(r":[0-9]*$")


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings, on_loopback: bool) -> None:
        self._app = app
        self._origins = settings.cors_origins
        self._hosts = settings.allowed_hosts
        self._names = {"localhost", settings.host.lower(), *map(_name, settings.allowed_hosts)}
        # A key is proof enough, and beyond loopback only the operator knows the service's names.
        self._checks_host = not settings.api_keys and (on_loopback or bool(settings.allowed_hosts))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope["method"], Headers(scope=scope)) if scope["type"] == "http" else None
        await (refusal.response() if refusal else self._app)(scope, receive, send)

    def _refusal(self, method: str, headers: Headers) -> Refusal | None:
        host = headers.get("host", "").lower()
        if self._checks_host and not self._is_ours(_name(host)):
            detail = f"This service does not answer to {host[:80]!r}. Add a proxy's name to PRICER_ALLOWED_HOSTS."
            return Refusal(403, "unknown_host", detail, field="Host")
        if method not in _SAFE_METHODS and self._is_foreign(headers, host):
            detail = "Pages of other origins may not start or cancel jobs, unless PRICER_CORS_ORIGINS lists them."
            return Refusal(403, "cross_site_request", detail)
        return None

    def _is_ours(self, name: str) -> bool:
        """A site can point its own name at this machine, and so pass for the same origin. An address cannot move."""
        if not name or name in self._names or name.endswith(".localhost"):
            return True
        try:
            ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
        except ValueError:
            return False
        return True

    def _is_foreign(self, headers: Headers, host: str) -> bool:
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if origin is not None and (origin in self._origins or "*" in self._origins):
            return False
        if site is not None:  # The browser's own verdict holds even behind a proxy that rewrites Host.
            return site not in ("same-origin", "none")
        # Over plain HTTP, and when they are old, browsers send only Origin. Other callers send neither.
        authority = (origin or "").lower().partition("://")[2]
        return origin is not None and not (authority and authority in (host, *self._hosts))


def _name(authority: str) -> str:
    return _PORT.sub("", authority).removesuffix(".")
