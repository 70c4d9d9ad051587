"""`pricer api`: the application under uvicorn."""

import gc
import ipaddress
import logging
import resource
import signal
import socket
from contextlib import suppress

import uvicorn

from app.api.application import create_app
from app.api.backend import Backend
from app.listener import url_of
from workers.settings import Settings

log = logging.getLogger(__name__)

_OPEN_FILES = 65_536
_DRAIN_SECONDS = 10
# Longer than the idle time of most clients and proxies, so that they are the ones to close a connection.
_KEEP_ALIVE_SECONDS = 75
_DECLINED_UPGRADE = ("Unsupported upgrade request", "No supported WebSocket library")
"""uvicorn's warnings on a call that offers another protocol, which is no fault of anyone's."""


class _DrainingServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, backend: Backend) -> None:
        super().__init__(config)
        self._backend = backend

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Answer the long polls and close the event streams, which uvicorn would wait for."""
        self._backend.reader.drain()
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve until told to stop, then answer the calls in hand."""
    _allow_many_connections()
    backend = Backend(settings)
    on_loopback = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    config = uvicorn.Config(
        create_app(backend, on_loopback),
        log_config=None,
        access_log=False,
        server_header=False,
        # Java's HttpClient offers HTTP/2 in an `Upgrade` header, and httptools drops the body of such a call.
        http="h11",
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    logging.getLogger("uvicorn.error").addFilter(lambda record: not str(record.msg).startswith(_DECLINED_UPGRADE))
    if not settings.api_keys and not on_loopback:
        log.warning("serving beyond loopback without API keys: anyone can run jobs; set PRICER_API_KEYS")
    log.info("API listening", extra={"url": url_of(listener)})
    server = _DrainingServer(config, backend)
    # After draining, uvicorn raises the signal again for the previous handler; this one lets us exit with 0.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    gc.freeze()  # Spares requests the pauses of full collections over everything imported.
    server.run(sockets=[listener])


def _allow_many_connections() -> None:
    """Each long poll holds a socket, and a shell's usual limit is 1,024 or fewer."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if 0 < soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
