"""The Celery app, and the messages that ask a worker to take a turn on a job."""

import logging
import ssl
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from celery import Celery
from kombu.entity import Queue
from kombu.exceptions import KombuError
from redis import RedisError
from redis.connection import parse_url

from workers.connection import TIMEOUT_SECONDS

log = logging.getLogger(__name__)

TASK_NAME = "pricer.take_turn"
QueueName = Literal["new", "short", "long"]
QUEUES: tuple[QueueName, ...] = ("new", "short", "long")
"""Most urgent first: jobs not yet started, jobs close to their end, and the rest."""


class Turn(NamedTuple):
    """The right to work on a job for a while. A job has up to one open turn per worker process."""

    job_id: str
    number: int


def queue_key(queue: QueueName) -> str:
    """The Celery queue's name, which is also the key of its list in Redis."""
    return f"pricer:queue:{queue}"


def create_celery(redis_url: str) -> Celery:
    """Configure Celery as plain delivery. Recovery belongs to the store, whose leases outlive any message."""
    url, tls = _kombu_address(redis_url)
    celery = Celery("pricer", set_as_current=False)
    celery.conf.update(
        # Unlike broker_url, these two do not give way to a CELERY_BROKER_URL meant for another program.
        broker_read_url=url,
        broker_write_url=url,
        broker_use_ssl=tls,
        broker_transport_options={
            "ack_emulation": False,
            "priority_steps": [0],
            "queue_order_strategy": "priority",
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "health_check_interval": 5,
            "max_retries": 0,
        },
        accept_content=["json"],
        task_serializer="json",
        task_queues=[Queue(queue_key(queue), routing_key=queue_key(queue)) for queue in QUEUES],
        task_default_queue=queue_key("new"),
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return celery


def send_turn(celery: Celery, turn: Turn, queue: QueueName) -> None:
    """Put a turn on its queue. A failure loses nothing: the workers' heartbeat sends the turn again."""
    try:
        celery.send_task(TASK_NAME, tuple(turn), queue=queue_key(queue), ignore_result=True)
    except (KombuError, RedisError, OSError) as error:
        log.warning("turn not sent; it will be sent again", extra={"job_id": turn.job_id, "cause": error})


def _kombu_address(redis_url: str) -> tuple[str, dict[str, Any] | None]:
    """Restate a redis-py URL as kombu's URL and TLS options. Left to itself kombu checks no certificate."""
    parts: dict[str, Any] = dict(parse_url(redis_url))
    login = ":".join(quote(parts.get(name, ""), safe="") for name in ("username", "password"))
    database = parts.get("db", 0)
    if "path" in parts:
        return f"redis+socket://{login}@{quote(parts['path'])}?virtual_host={database}", None
    host = parts.get("host", "localhost")
    url = f"redis://{login}@{f'[{host}]' if ':' in host else host}:{parts.get('port', 6379)}/{database}"
    if not redis_url.startswith("rediss:"):
        return url, None
    return url, {"ssl_cert_reqs": ssl.CERT_REQUIRED} | {k: v for k, v in parts.items() if k.startswith("ssl_")}
