"""Runs the store's Lua scripts."""

import json
from importlib.resources import files
from typing import Any

from redis import Redis

from workers.store import record

_SHARED = ("layout", "turns", "steps")
_SCRIPTS = ("submit", "take", "deposit", "update", "reclaim", "heartbeat", "fits", "settle_fits")


def _source(name: str) -> str:
    parts = [(files(__package__) / "lua" / f"{part}.lua").read_text("utf-8") for part in (*_SHARED, name)]
    fields = f"local RECORD_FIELDS = {{{', '.join(map(repr, record.FIELDS))}}}"
    return "\n".join([fields, *parts, "return cjson.encode(reply)"])


class Scripts:
    """A script reads one table, `args`, and fills another, `reply`. Both travel as JSON."""

    def __init__(self, redis: Redis) -> None:
        self._scripts = {name: redis.register_script(_source(name)) for name in _SCRIPTS}

    def run(self, name: str, **args: Any) -> dict[str, Any]:
        """Run a script. Arguments that are None reach it as nil."""
        given = {key: value for key, value in args.items() if value is not None}
        reply: dict[str, Any] = json.loads(self._scripts[name](args=[json.dumps(given)]))
        return reply
