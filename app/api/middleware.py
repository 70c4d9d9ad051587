"""What holds for every route: HEAD, a path that a proxy puts in front, and CORS."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Head:
    """Answers HEAD with the status and headers of GET."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return

        async def send_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})
                route.reschedule(0)  # An event stream would run on for as long as its job.

        with suppress(TimeoutError):
            async with asyncio.timeout(None) as route:
                await self._app({**scope, "method": "GET"}, receive, send_headers)


class Rooted:
    """Serves under `root`, whether or not the proxy in front takes it off the path."""

    def __init__(self, app: ASGIApp, root: str) -> None:
        self._app = app
        self._root = root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and self._root:
            path = scope["path"]
            if path == self._root and scope["method"] == "GET":  # The page's links are relative.
                await RedirectResponse(f"{path}/")(scope, receive, send)
                return
            path = path if path.startswith(f"{self._root}/") else self._root + path
            scope = {**scope, "root_path": self._root, "path": path}
        await self._app(scope, receive, send)


def cors(origins: Sequence[str]) -> Middleware:
    return Middleware(
        CORSMiddleware,
        allow_origins=origins,
        allow_methods=["GET", "HEAD", "POST", "DELETE"],
        allow_headers=["Authorization", "Idempotency-Key", "Last-Event-ID", "Prefer", "X-API-Key"],
        expose_headers=["Location", "Preference-Applied", "Retry-After"],
    )
