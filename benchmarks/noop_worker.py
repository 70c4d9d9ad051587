"""A Celery task that does nothing, on the service's own broker settings: the floor under any request."""

import sys

from celery import Celery

from workers.broker import create_celery


def noop_app(redis_url: str) -> Celery:
    celery = create_celery(redis_url)
    celery.conf.update(
        task_queues=None,
        task_default_queue="noop",
        task_ignore_result=False,
        result_backend=redis_url.replace("unix://", "redis+socket://"),
    )
    celery.task(_nothing, name="noop")
    return celery


def _nothing() -> None:
    pass


if __name__ == "__main__":
    options = ["--concurrency=2", "--without-gossip", "--without-mingle", "--without-heartbeat"]
    noop_app(sys.argv[1]).worker_main(["worker", *options])
