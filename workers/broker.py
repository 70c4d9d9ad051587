"""The Celery app through which workers receive turns. The store's scripts do the sending."""

import ssl
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu.entity import Queue
from redis.connection import parse_url

from workers.connection import TIMEOUT_SECONDS
from workers.store import keys

TASK_NAME = "pricer.take_turn"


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
        task_queues=[Queue(keys.queue(queue), routing_key=keys.queue(queue)) for queue in keys.QUEUES],
        task_default_queue=keys.queue("new"),
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return celery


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
