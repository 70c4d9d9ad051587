"""What the routes work with: the job store, and threads that keep blocking work off the event loop."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Annotated

from fastapi import Depends, Request

from pricing.request import PriceRequest, parse_request
from workers.broker import create_celery
from workers.connection import TIMEOUT_SECONDS, connect, connect_for_reads
from workers.job import Job
from workers.settings import Settings
from workers.store.jobs import JobStore
from workers.store.reader import JobReader
from workers.store.scripts import Scripts

_BULKY_BYTES = 16 * 1024
_WRITE_SECONDS = TIMEOUT_SECONDS + 1


class Backend:
    def __init__(self, settings: Settings) -> None:
        url = settings.required_redis_url()
        self.settings = settings
        self.redis = connect_for_reads(url)
        self.reader = JobReader(self.redis)
        self._jobs = JobStore(Scripts(connect(url), create_celery(url)), settings)
        self._writers = ThreadPoolExecutor(4, "write")
        self._parsers = ThreadPoolExecutor(4, "parse")
        # Bulky bodies queue for one thread: they then hold up neither ordinary requests nor much memory.
        self._bulky_parser = ThreadPoolExecutor(1, "parse-bulky")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listener = asyncio.create_task(self.reader.changes.listen())
        try:
            yield
        finally:
            listener.cancel()
            with suppress(asyncio.CancelledError):
                await listener
            await self.redis.aclose()

    async def parse(self, body: bytes) -> PriceRequest:
        threads = self._bulky_parser if len(body) > _BULKY_BYTES else self._parsers
        return await asyncio.wrap_future(threads.submit(parse_request, body))

    async def submit(self, request: PriceRequest, owner: str, idempotency_key: str | None) -> Job:
        async with asyncio.timeout(_WRITE_SECONDS):
            return await asyncio.wrap_future(self._writers.submit(self._jobs.submit, request, owner, idempotency_key))

    async def cancel(self, job_id: str) -> None:
        async with asyncio.timeout(_WRITE_SECONDS):
            await asyncio.wrap_future(self._writers.submit(self._jobs.cancel, job_id))


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


BackendDependency = Annotated[Backend, Depends(_backend)]
