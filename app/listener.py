"""The API's listening socket."""

import socket

from workers.settings import Settings, SettingsError

_BACKLOG = 2048


def listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError, TypeError) as error:
        raise SettingsError(
            f"cannot listen on {settings.host!r}, port {settings.port}: {error}. "
            "Choose another --host or --port (PRICER_HOST, PRICER_PORT)."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
