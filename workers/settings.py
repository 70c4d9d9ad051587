"""The service's settings, read from `PRICER_*` environment variables."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pricing.inputs.spelling import intended
from pricing.runs.cores import usable_cores
from workers.address import Address

PREFIX = "PRICER_"
MIN_KEY_LENGTH = 16
# Read by the engine and by `pricer price`, not by the service.
OTHER_VARIABLES = ("PRICER_CACHE_DIR", "PRICER_CLIENT_KEY")
_AUTHORITY = r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?"


class SettingsError(Exception):
    """A setting is missing or unusable. The message names the variable and never shows a secret."""


class Settings(BaseSettings):
    """See docs/operations.md for the meaning of each field. Durations are in seconds."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(default_factory=usable_cores, ge=1, le=1024)
    data_dir: Path = Field(default_factory=lambda: user_data_path("unbiased-pricer"))
    redis_url: SecretStr | None = None
    embedded_memory_mb: int = Field(1024, ge=16)
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    root_path: str = ""
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    max_jobs: int = Field(1000, ge=1)
    result_ttl: float = Field(3600, ge=1, le=1e9)
    task_timeout: float = Field(120, ge=2, le=1e6)
    lease: float = Field(5, ge=1, le=600)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        keys = [key.strip() for key in value.strip(", ").split(",")]
        if not all(len(key) >= MIN_KEY_LENGTH and key.isascii() and key.isprintable() for key in keys):
            raise ValueError(
                f"give comma-separated keys of at least {MIN_KEY_LENGTH} printable ASCII characters each; "
                "`openssl rand -hex 24` makes one"
            )
        return keys

    @field_validator("root_path")
    @classmethod
    def _check_root(cls, value: str) -> str:
        root = value.strip().removesuffix("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", root, re.ASCII):
            raise ValueError("give the path that the proxy puts in front, such as /pricer")
        if root in ("/jobs", "/page"):  # A path could then be read both with the root and without it.
            raise ValueError("the service's own routes start with this; choose another")
        return root

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, value: Any) -> list[str]:
        hosts = _listed(value)
        if not all(re.fullmatch(_AUTHORITY, host) for host in hosts):
            raise ValueError("give comma-separated names with no scheme or wildcard, such as pricer.example.com:8443")
        return [re.sub(":(80|443)$", "", host) for host in hosts]

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, value: Any) -> list[str]:
        """Spelt as browsers spell them, with no default port."""
        origins = [origin.removesuffix("/") for origin in _listed(value)]
        if not all(re.fullmatch(rf"\*|https?://{_AUTHORITY}", origin) for origin in origins):
            raise ValueError("give comma-separated origins with no path, such as https://desk.example.com, or *")
        return [origin.removesuffix(":443" if origin.startswith("https:") else ":80") for origin in origins]

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.lower()

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            Address.parse(url.get_secret_value())
        return url

    def required_redis_url(self) -> str:
        if self.redis_url is None:
            raise SettingsError(
                "PRICER_REDIS_URL: not set; give the URL of the Redis that the API and the workers share, "
                "or run `pricer serve`, which brings its own"
            )
        return self.redis_url.get_secret_value()

    @property
    def embedded_url_file(self) -> Path:
        """Where a running `pricer serve` notes the URL of its embedded Redis, among that server's files."""
        return self.data_dir.expanduser().resolve() / "redis" / "url"

    def joining_serve(self) -> Self:
        """Given no Redis URL, with that of the `pricer serve` that is running on the data folder."""
        if self.redis_url is not None:
            return self
        try:
            return self.model_copy(update={"redis_url": SecretStr(self.embedded_url_file.read_text())})
        except OSError:
            raise SettingsError(
                f"PRICER_REDIS_URL: not set, and no `pricer serve` of this user is running on {self.data_dir}; "
                "give the URL of the service's Redis, or its data folder in PRICER_DATA_DIR"
            ) from None

    def secrets(self) -> list[str]:
        """Every string that must stay out of logs."""
        found = [key.get_secret_value() for key in self.api_keys]
        if self.redis_url is not None:
            found += Address.parse(self.required_redis_url()).secrets
        return found


def _listed(value: Any) -> list[str]:
    return [word.lower() for word in (value.replace(",", " ").split() if isinstance(value, str) else value)]


def load_settings(**flags: Any) -> Settings:
    """Read the environment. A flag that is not None overrides its variable."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as invalid:
        faults = []
        for error in invalid.errors():
            name = str(error["loc"][0])
            source = f"--{name.replace('_', '-')}" if name in given else PREFIX + name.upper()
            received = "" if name in ("api_keys", "redis_url") else f" (got {error['input']!r})"
            faults.append(f"{source}: {error['msg'].removeprefix('Value error, ')}{received}")
        raise SettingsError("\n".join(faults)) from None


def misspelt_variables() -> dict[str, str | None]:
    """Map each `PRICER_*` variable that nothing reads to the one of which it is a slip of spelling, if any."""
    others = [name.removeprefix(PREFIX) for name in OTHER_VARIABLES]
    given = [name.removeprefix(PREFIX) for name in os.environ if name.startswith(PREFIX)]
    unknown = [name for name in given if name.lower() not in Settings.model_fields and name not in others]
    # The shared prefix is left out, since it would make different words look alike.
    hints = {name: intended(name, [*map(str.upper, Settings.model_fields), *others]) for name in unknown}
    return {PREFIX + name: hint and PREFIX + hint for name, hint in hints.items()}
