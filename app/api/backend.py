"""What the routes work with: the job store, and threads that keep blocking work off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from pricer.job import Job
from pricing.request import CalibrationRequest, PriceRequest
from workers.broker import Sender, create_celery
from workers.connection import TIMEOUT_SECONDS, connect, connect_for_reads
from workers.fitness import check_fit, check_writable, refuse_if_unfit
from workers.settings import Settings
from workers.store.jobs import JobStore
from workers.store.reader import JobReader

_BULKY_BYTES = 16 * 1024
_CALL_SECONDS = TIMEOUT_SECONDS + 2

T = TypeVar("T")
Parser = Callable[[bytes], PriceRequest | CalibrationRequest]


class Backend:
    def __init__(self, settings: Settings) -> None:
        url = settings.required_redis_url()
        refuse_if_unfit(url)
        self.settings = settings
        self.redis = connect_for_reads(url)
        self.reader = JobReader(self.redis)
        self._writer = connect(url)
        self._jobs = JobStore(self._writer, settings, Sender(create_celery(url)))
        self._threads = ThreadPoolExecutor(4, "call")
        # A short body can stand for much work, so none is read on the threads that the store's calls wait for.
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

    async def submit(self, parse: Parser, body: bytes, owner: str, idempotency_key: str | None) -> Job:
        """Validate a request and store its job."""
        parsers = self._bulky_parser if len(body) > _BULKY_BYTES else self._parsers
        parsed = await asyncio.wrap_future(parsers.submit(parse, body))
        return await self._call(lambda: self._jobs.submit(parsed, owner, idempotency_key))

    async def cancel(self, job_id: str) -> None:
        await self._call(lambda: self._jobs.cancel(job_id))

    async def check_store(self) -> None:
        """Raise unless a job could be written now. Asks on the connections that would write it."""

        def check() -> None:
            check_fit(self._writer, self.settings.required_redis_url())
            check_writable(self._writer)

        await self._call(check)

    async def _call(self, blocking: Callable[[], T]) -> T:
        """The time limit covers the wait for a thread, since a Redis that hangs holds them all."""
        async with asyncio.timeout(_CALL_SECONDS):
            return await asyncio.wrap_future(self._threads.submit(blocking))


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


BackendDependency = Annotated[Backend, Depends(_backend)]
