"""Redis, `pricer api` and `pricer worker` as separate processes, joined by a URL with a password."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import httpx
import psutil
from redis import RedisError

from app.client import Client
from app.serve.embedded_redis import server_command
from tests.support.deployment import KEEP_ENVIRONMENT, PRICER, Process, answers, environment, eventually, free_port
from workers.connection import connect
from workers.store import keys

PASSWORD = "p@ss/w:rd;%41 #?"
LEASE, PROCESSES = 2, 2
CELERY = (sys.executable, "-m", "celery", "-A", "workers")
# Every process of a cluster has these, and would be misled by any one of them.
ANOTHER_PROGRAMS_VARIABLES = {
    **dict.fromkeys(("CELERY_BROKER_URL", "CELERY_BROKER_READ_URL", "CELERY_BROKER_WRITE_URL"), "memory://"),
    **dict.fromkeys(("CELERY_LOADER", "CELERY_CONFIG_MODULE", "DJANGO_SETTINGS_MODULE"), "another_program"),
    "CELERY_RESULT_BACKEND": "another://",
    "CELERY_WORKER_QUEUES": "another",
}


def documented_acl(database):
    """The rules of the manual's ACL SETUSER, which is written for database 0."""
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    (rules,) = re.findall(r"ACL SETUSER pricer on >\S+(.*?)```", manual, re.DOTALL)
    return rules.replace("/0.", f"/{database}.").split()


class RedisServer(Process):
    """The embedded server's binary, or the one named by TEST_REDIS_SERVER.

    `url` and `client` have all rights, and `least_url` has those that the manual asks for.
    """

    def __init__(self, folder, *more_options):
        folder.mkdir(exist_ok=True)
        self.port = port = free_port()
        binary, *options = server_command(folder, memory_mb=256)
        options += ["--bind", "127.0.0.1", "--port", port, "--requirepass", PASSWORD, *KEEP_ENVIRONMENT]
        options += ["--user", "pricer", "on", f">{PASSWORD}", *documented_acl(3), *more_options]
        super().__init__([os.environ.get("TEST_REDIS_SERVER", binary), *options], folder / "redis.out")
        self.url = f"redis://:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/3"
        self.least_url = self.url.replace("//", "//pricer")
        self.client = connect(self.url)

    def start(self):
        super().start()
        eventually(self._answers)
        return self

    def _answers(self):
        with suppress(RedisError):
            return self.client.ping()


class Cluster:
    def __init__(self, folder, key=None, **settings):
        self.folder = folder
        self.redis = RedisServer(folder)
        self.settings = {"redis_url": self.redis.least_url, "lease": LEASE, "log_level": "debug", **settings}
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.api = self.process("api", "api", "--port", port)
        self.worker = self.process("worker", "worker", "--workers", PROCESSES)
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=90, trust_env=False)
        self.client = Client(self.url, api_key=key)

    def process(self, name, *arguments):
        return Process([*PRICER, *arguments], self.folder / f"{name}.log", self.environment())

    def environment(self):
        return environment(**self.settings) | ANOTHER_PROGRAMS_VARIABLES

    def heal(self):
        """Start whatever is not running, and wait until all of it works."""
        for part in (self.redis, self.api, self.worker):
            part.start()
        eventually(lambda: self.worker.logged(message="processes consuming", count=PROCESSES, pid=self.worker.pid))
        eventually(lambda: answers(f"{self.url}/readyz"))

    def cancel_everything(self):
        for job_id in self.redis.client.smembers(keys.ACTIVE):
            self.http.delete(f"/jobs/{job_id}")

    def close(self):
        self.http.close()
        self.client.close()
        for part in (self.worker, self.api, self.redis):
            part.kill()

    def post(self, request, wait=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if wait is not None:
            headers["Prefer"] = f"wait={wait}"
        return self.http.post("/price", json=request, headers=headers)

    def under_way(self, request):
        """Submit a job, and return its id once it has an estimate and more to do."""
        job_id = self.client.submit(request).id
        eventually(lambda: self.client.get(job_id).result)
        assert not self.client.get(job_id).ended
        return job_id

    def process_working_on(self, job_id):
        taken = eventually(lambda: self.worker.logged(message="turn taken", job_id=job_id))
        return psutil.Process(taken[-1]["pid"])

    def metrics(self):
        lines = self.http.get("/metrics").text.splitlines()
        return {name: float(value) for name, value in (line.split() for line in lines if line[0] != "#")}
