"""Whether a Redis can hold the service: its kind, its version, its user's rights and its durability."""

import json
import logging
from contextlib import suppress
from typing import Any

from redis import AuthenticationError, Redis, RedisError, ResponseError
from redis.exceptions import NoPermissionError

from workers.address import Address
from workers.connection import connect
from workers.settings import SettingsError
from workers.store import keys

log = logging.getLogger(__name__)

_OLDEST_VERSION = 7
_SAFE_CONFIGURATION = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
_NO_CLUSTER = (
    "which is not supported: each script changes a job and the shared queues together, "
    "and Celery has no transport for a cluster. Use a single primary, with replicas or Sentinel"
)
# Every command of the store and of Celery, with as many arguments as the server wants before it will judge one.
_COMMANDS = (
    *("brpop KEY 0", "del KEY", "evalsha 0 0", "exec", "exists KEY", "get KEY", "hdel KEY 0", "hget KEY 0"),
    *("hgetall KEY", "hincrby KEY 0 0", "hincrbyfloat KEY 0 0", "hkeys KEY", "hmget KEY 0", "hset KEY 0 0"),
    *("hsetnx KEY 0 0", "hstrlen KEY 0", "info", "llen KEY", "lpush KEY 0", "multi", "pexpire KEY 0"),
    *("pexpireat KEY 0", "ping", "psubscribe CONTROL", "psubscribe EVENTS", "psubscribe GOSSIP", "publish CHANGES 0"),
    *("punsubscribe", "sadd KEY 0", "scard KEY", "script exists 0", "script load 0", "set KEY 0", "sismember KEY 0"),
    *("smembers KEY", "srem KEY 0", "subscribe CHANGES", "time", "xadd KEY 0 0 0", "xdel KEY 0", "xrange KEY 0 0"),
    *("zadd KEY 0 0", "zcard KEY", "zpopmin KEY", "zrange KEY 0 0", "zrangebyscore KEY 0 0", "zrem KEY 0"),
    *("zremrangebyscore KEY 0 0", "zscore KEY 0"),
)
_ALLOWED = """#!lua flags=no-writes,allow-stale
local verdicts = {}
for index, command in ipairs(cjson.decode(ARGV[1])) do
  local known, allowed = pcall(redis.acl_check_cmd, unpack(command))
  verdicts[index] = known and allowed and 1 or 0
end
return verdicts
"""


class UnfitRedis(SettingsError):
    """Redis answers, and the service cannot run on it. Waiting will not help."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"PRICER_REDIS_URL: {reason}")


def least_acl(database: int) -> str:
    """The rules that a Redis user needs, as ACL SETUSER takes them."""
    commands = {command.replace("script ", "script|").split()[0] for command in _COMMANDS} | {"select"}
    channels = [f"&{channel}" for channel in _channels(database).values()]
    return " ".join([f"~{keys.PREFIX}*", *channels, *(f"+{command}" for command in sorted(commands))])


def _channels(database: int) -> dict[str, str]:
    """Redis lets a user subscribe to a pattern only if the ACL has that very pattern, so `&pricer:*` will not do."""
    celery = f"{keys.PREFIX}/{database}.celery"
    patterns = {"CONTROL": f"{celery}.pidbox", "EVENTS": f"{celery}ev/*", "GOSSIP": f"{celery}ev/worker.*"}
    return {"CHANGES": keys.CHANGES, **patterns}


def refuse_if_unfit(url: str) -> None:
    """For a start-up that does not wait for Redis. One that is away is judged later, by `check_fit`."""
    with suppress(RedisError), connect(url) as client:
        check_fit(client, url)


def check_fit(client: Redis, url: str) -> None:
    """Raises UnfitRedis, or RedisError while the server is away. Changes nothing."""
    database = Address.parse(url).database
    advice = f"The least that the service needs is: {least_acl(database)}"
    try:
        with suppress(NoPermissionError):  # Reported below, with all else that is missing.
            _check_kind(client.info("server"))
        denied = _denied(client, database)
    except AuthenticationError as error:
        raise UnfitRedis(f"Redis refuses the login: {error}") from None
    except NoPermissionError as error:
        raise UnfitRedis(f"Redis says: {str(error).rstrip('.')}. {advice}") from None
    except ResponseError as error:
        # Both come of choosing the database. The second is also what Valkey's cluster says.
        if "cluster mode" in str(error):
            raise UnfitRedis(f"this is a Redis Cluster, {_NO_CLUSTER}") from None
        if "DB index" in str(error):
            raise UnfitRedis(f"there is no database {database}, or this is a Redis Cluster, {_NO_CLUSTER}") from None
        raise
    if denied:
        more = f" and {len(denied) - 6} more" if len(denied) > 6 else ""
        raise UnfitRedis(f"the Redis user may not run {', '.join(denied[:6])}{more}. {advice}")


def _check_kind(server: dict[str, Any]) -> None:
    mode, version = server.get("redis_mode") or server.get("server_mode"), str(server.get("redis_version", ""))
    if mode == "cluster":
        raise UnfitRedis(f"this is a Redis Cluster, {_NO_CLUSTER}")
    if mode == "sentinel":
        raise UnfitRedis("this is a Sentinel; write redis+sentinel://host:port/name, with the name of its primary")
    if (major := version.partition(".")[0]).isdigit() and int(major) < _OLDEST_VERSION:
        raise UnfitRedis(f"this is Redis {version}, and the service needs {_OLDEST_VERSION}.0 or later, or Valkey")


def _denied(client: Redis, database: int) -> list[str]:
    names = {"KEY": keys.PROBE, **_channels(database)}
    commands = [[names.get(word, word) for word in command.split()] for command in _COMMANDS]
    verdicts = client.register_script(_ALLOWED)(args=[json.dumps(commands)])
    shown = ([name.upper(), *(word for word in rest if word != "0")] for name, *rest in commands)
    return [" ".join(words) for words, allowed in zip(shown, verdicts, strict=True) if not allowed]


def check_writable(client: Redis) -> None:
    """Raises what a write would: on a replica, at `maxmemory`, on a full disk, or with too few replicas."""
    client.set(keys.PROBE, "", xx=True)


def warn_of_durability_risks(client: Redis) -> None:
    """Name the server's settings under which an accepted job can be lost."""
    with suppress(RedisError):  # Hosted servers often forbid CONFIG.
        actual = client.config_get(*_SAFE_CONFIGURATION)
        for name, safe in _SAFE_CONFIGURATION.items():
            if actual.get(name) != safe:
                log.warning(f"Redis can lose accepted jobs: {name} is {actual.get(name)}, not {safe}")
