"""Celery as plain delivery. Recovery belongs to the store, whose leases outlive any message."""

import logging
import os
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu.entity import Queue
from kombu.exceptions import OperationalError
from redis import RedisError

from workers.address import Address
from workers.connection import TIMEOUT_SECONDS
from workers.store import keys

log = logging.getLogger(__name__)

TASK_NAME = "pricer.take_turn"


def create_celery(redis_url: str) -> Celery:
    """An app that can send turns and talk to workers. `create_worker` adds what it takes to be one."""
    # Celery lets these overrule any setting, and reads them afresh each time. They are meant for another program.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    address = Address.parse(redis_url)
    sentinels = {"master_name": address.primary_name, "sentinel_kwargs": address.sentinel_options}
    celery = Celery("pricer", set_as_current=False, fixups=[])  # The one fix-up would load that program's Django.
    celery.conf.update(
        broker_url=_kombu_url(address),
        broker_use_ssl=address.tls,  # Left to itself kombu checks no certificate.
        broker_transport_options={
            "global_keyprefix": keys.PREFIX,
            "ack_emulation": False,
            "priority_steps": [0],
            "queue_order_strategy": "priority",
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "health_check_interval": 5,
            "max_retries": 0,
            **(sentinels if address.sentinels else {}),
        },
        accept_content=["json"],
        task_serializer="json",
        # A message goes straight to its list, so there is no binding to declare.
        task_queues=[Queue(name, routing_key=name, no_declare=True) for name in map(keys.celery_queue, keys.QUEUES)],
        task_default_queue=keys.celery_queue("new"),
        task_ignore_result=True,
        # Once more at once, which replaces a connection that is closed or leads to a replica.
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0, "interval_step": 0, "interval_max": 0},
    )
    return celery


class Sender:
    """Publishes turns. A turn is in the store before its message is sent, so a failure here only delays it."""

    def __init__(self, celery: Celery) -> None:
        self._celery = celery
        self._failing = False

    def __call__(self, job_id: str, number: int, queue: keys.QueueName) -> None:
        try:
            self._celery.send_task(
                TASK_NAME, (job_id, number), queue=keys.celery_queue(queue), ignore_result=True, add_to_parent=False
            )
            self._failing = False
        except (OperationalError, RedisError, OSError) as error:
            if not self._failing:
                log.warning("turn not sent; a heartbeat will send it", extra={"job_id": job_id, "cause": error})
            self._failing = True


def _kombu_url(address: Address) -> str:
    parts: dict[str, Any] = address.options
    login = ":".join(quote(parts.get(name, ""), safe="") for name in ("username", "password"))
    if "path" in parts:
        return f"redis+socket://{login}@{quote(parts['path'])}?virtual_host={address.database}"
    scheme = "sentinel" if address.sentinels else "redis"
    places = address.sentinels or [(parts.get("host", "localhost"), parts.get("port", 6379))]
    return ";".join(
        f"{scheme}://{login}@{f'[{host}]' if ':' in host else host}:{port}/{address.database}" for host, port in places
    )
