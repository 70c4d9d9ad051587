"""Where Redis is: one server, or whichever one a set of Sentinels names as the primary."""

from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from redis import RedisError
from redis.connection import ConnectionPool, parse_url

_SENTINEL_SCHEMES = {"redis+sentinel": "redis", "rediss+sentinel": "rediss"}
_SENTINEL_PORT = 26379
_EXPECTED = (
    "expected redis://[[user]:password@]host[:port][/db], rediss://..., unix:///path or "
    "redis+sentinel://[[user]:password@]host[:port][,host[:port]...]/name[/db], "
    "with special characters of the password percent-encoded, and only redis-py's options after `?`"
)


@dataclass(frozen=True, repr=False)
class Address:
    url: str
    """In redis-py's form. With Sentinels its host means nothing, and the rest applies to the primary."""
    sentinels: tuple[tuple[str, int], ...] = ()
    primary_name: str = ""
    sentinel_login: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Opens nothing. Its ValueError never quotes the URL."""
        try:
            scheme, _, rest = url.partition("://")
            address = cls._of_sentinels(_SENTINEL_SCHEMES[scheme], rest) if scheme in _SENTINEL_SCHEMES else cls(url)
            ConnectionPool.from_url(address.url).make_connection()
        except (ValueError, TypeError, RedisError):
            raise ValueError(_EXPECTED) from None
        return address

    @classmethod
    def _of_sentinels(cls, scheme: str, rest: str) -> Self:
        location, _, query = rest.partition("?")
        authority, name, *database = location.rstrip("/").split("/")
        login, _, hosts = authority.rpartition("@")
        places = [urlsplit(f"//{host}") for host in hosts.split(",")]
        sentinels = tuple((place.hostname or "", place.port or _SENTINEL_PORT) for place in places)
        (number,) = database or ["0"]
        if not name or not all(host for host, _ in sentinels):
            raise ValueError
        options = dict(parse_qsl(query))
        own = {key: options.pop(f"sentinel_{key}") for key in ("username", "password") if f"sentinel_{key}" in options}
        return cls(f"{scheme}://{login}@primary/{int(number)}?{urlencode(options)}", sentinels, unquote(name), own)

    @property
    def options(self) -> dict[str, Any]:
        """As redis-py names them: host, port or path; username, password, db; and any from the query."""
        return {name: value for name, value in parse_url(self.url).items() if name != "connection_class"}

    @property
    def database(self) -> int:
        return int(self.options.get("db", 0))

    @property
    def tls(self) -> dict[str, Any] | None:
        """The TLS options, or None for a plain connection. They ask for a valid certificate unless the URL does not."""
        if not self.url.lower().startswith("rediss:"):
            return None
        return {"ssl_cert_reqs": "required"} | {k: v for k, v in self.options.items() if k.startswith("ssl_")}

    @property
    def sentinel_options(self) -> dict[str, Any]:
        """For connections to the Sentinels. One that is silent must leave time to ask the next."""
        tls = {} if self.tls is None else {"ssl": True, **self.tls}
        return {"protocol": 2, "socket_timeout": 1.0, "socket_connect_timeout": 1.0, **self.sentinel_login, **tls}

    @property
    def secrets(self) -> list[str]:
        """Each password, as it is meant and as it is written."""
        found = [urlsplit(self.url).password, *map(self.options.get, ("password", "ssl_password"))]
        return [secret for secret in (*found, self.sentinel_login.get("password")) if secret]
