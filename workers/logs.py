"""Logging: one JSON object a line on standard error, with secrets masked."""

import json
import logging
from datetime import UTC, datetime
from logging.handlers import WatchedFileHandler
from typing import Any

from workers.settings import Settings, misspelt_variables

# Anything on a record beyond these came through `extra`, and is logged as a field of its own.
_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
# These narrate every task and connection at level INFO.
_TALKATIVE_LIBRARIES = ("celery", "kombu", "redis", "uvicorn", "asyncio")


class JsonFormatter(logging.Formatter):
    def __init__(self, part: str, secrets: list[str]) -> None:
        super().__init__()
        self._part = part
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "part": self._part,
            "pid": record.process,
            "message": self._masked(record.getMessage()),
        }
        entry |= {name: self._masked(v) for name, v in vars(record).items() if name not in _STANDARD_ATTRIBUTES}
        if record.exc_info:
            entry["exception"] = self._masked(self.formatException(record.exc_info))
        return json.dumps(entry)

    def _masked(self, value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value
        text = str(value)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def configure_logging(settings: Settings, part: str, file: str | None = None) -> None:
    """Send logs and warnings to standard error, or to a file. `part` is "serve", "api" or "worker"."""
    handler = WatchedFileHandler(file) if file else logging.StreamHandler()
    handler.setFormatter(JsonFormatter(part, settings.secrets()))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE_LIBRARIES:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
    # At level DEBUG numba dumps every function that it compiles.
    logging.getLogger("numba").setLevel(logging.WARNING)


def warn_of_unknown_variables() -> None:
    for name, meant in misspelt_variables().items():
        hint = f"; did you mean {meant}?" if meant else ""
        logging.getLogger(__name__).warning(f"{name} is not a setting and is ignored{hint}")
