"""Runs the store's Lua scripts, and sends the turns that they open."""

import json
from importlib.resources import files
from typing import Any

from celery import Celery
from redis import Redis

from workers.broker import Turn, send_turn

_SHARED = ("layout", "turns", "steps")
_SCRIPTS = ("submit", "take", "deposit", "update", "reclaim", "heartbeat")


def _source(name: str) -> str:
    parts = [(files(__package__) / "lua" / f"{part}.lua").read_text("utf-8") for part in (*_SHARED, name)]
    return "\n".join([*parts, "return cjson.encode(reply)"])


class Scripts:
    """A script reads one table, `args`, and fills another, `reply`. Both travel as JSON."""

    def __init__(self, redis: Redis, celery: Celery) -> None:
        self.redis = redis
        self._celery = celery
        self._scripts = {name: redis.register_script(_source(name)) for name in _SCRIPTS}

    def run(self, name: str, **args: Any) -> dict[str, Any]:
        """Run a script. Arguments that are None reach it as nil."""
        given = {key: value for key, value in args.items() if value is not None}
        reply: dict[str, Any] = json.loads(self._scripts[name](args=[json.dumps(given)]))
        for turn, queue in reply.get("send", ()):
            send_turn(self._celery, Turn(*turn), queue)
        return reply
