"""Runs the store's Lua scripts, and sends the turns that they open."""

import json
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from redis import Redis

from workers.store import keys, record

Send = Callable[[str, int, keys.QueueName], None]
"""Queues the message for a job's numbered turn. It may fail in silence: the heartbeat finds lost messages."""

_SHARED = ("layout", "turns", "steps")
_SCRIPTS = (
    "submit",
    "take",
    "check_in",
    "deposit",
    "update",
    "renew",
    "reclaim",
    "resend",
    "heartbeat",
    "fits",
    "settle_fits",
)
# In the order in which lua/layout.lua reads them.
_SHARED_KEYS = (
    *(keys.ACTIVE, keys.LEASES, keys.WORKERS, keys.ENGINES, keys.POOL, keys.METRICS, keys.FITS, keys.FITS_USED),
    *map(keys.queue, keys.QUEUES),
    *map(keys.sent, keys.QUEUES),
)
# A replica refuses a script with this line before it starts. A server that is full still runs it, so that
# jobs can be cancelled and workers heard; submit.lua keeps new jobs out well before then.
_FLAGS = "#!lua flags=allow-oom"


def _source(name: str) -> str:
    parts = [(files(__package__) / "lua" / f"{part}.lua").read_text("utf-8") for part in (*_SHARED, name)]
    fields = f"local RECORD_FIELDS = {{{', '.join(map(repr, record.FIELDS))}}}"
    return "\n".join([_FLAGS, fields, f"local CHANGES = {keys.CHANGES!r}", *parts, "return cjson.encode(reply)"])


class Scripts:
    """A script reads one table, `args`, and fills another, `reply`. Both travel as JSON."""

    def __init__(self, redis: Redis, send: Send) -> None:
        self._scripts = {name: redis.register_script(_source(name)) for name in _SCRIPTS}
        self._send = send

    def run(self, name: str, job: str | None = None, idempotency_key: str | None = None, **args: Any) -> dict[str, Any]:
        """Run a script, on one job at most. Arguments that are None reach it as nil."""
        own_keys = [] if job is None else [keys.job(job), keys.estimates(job), *filter(None, [idempotency_key])]
        given = {key: value for key, value in {**args, "job": job}.items() if value is not None}
        reply: dict[str, Any] = json.loads(self._scripts[name]([*_SHARED_KEYS, *own_keys], [json.dumps(given)]))
        for turn in reply.get("send", ()):
            self._send(*turn)
        return reply
