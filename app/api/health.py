"""The routes for orchestrators and monitoring."""

from fastapi import APIRouter, Depends, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel
from redis.exceptions import OutOfMemoryError

from app.api.access import authenticate
from app.api.backend import BackendDependency
from app.api.metrics import ServiceCollector
from app.api.problems import RETRY_SOON, Refusal, documented
from workers.fitness import UnfitRedis
from workers.store.statistics import read_statistics

router = APIRouter(tags=["operations"])


class Readiness(BaseModel):
    status: str
    worker_processes: int


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The API process is up."""
    return {"status": "alive"}


@router.get("/readyz", responses=documented({503: "Redis cannot take a job, or no worker is consuming."}))
async def ready(backend: BackendDependency) -> Readiness:
    """A job can be written to Redis, and at least one worker is consuming."""
    try:
        await backend.check_store()
    except UnfitRedis as reason:
        raise Refusal(503, "store_unavailable", f"{reason}.", headers=RETRY_SOON) from None
    except OutOfMemoryError:
        raise Refusal(503, "store_unavailable", "Redis has reached its maxmemory.", headers=RETRY_SOON) from None
    processes = len((await read_statistics(backend.redis)).consuming)
    if not processes:
        raise Refusal(503, "no_workers", "No worker is consuming jobs. Start `pricer worker`.", headers=RETRY_SOON)
    return Readiness(status="ready", worker_processes=processes)


@router.get(
    "/metrics",
    response_class=Response,
    dependencies=[Depends(authenticate)],
    responses={
        200: {"content": {"text/plain": {"schema": {"type": "string"}}}},
        **documented({401: "API keys are on, and none or a wrong one was sent.", 503: "Redis is unavailable."}),
    },
)
async def metrics(backend: BackendDependency) -> Response:
    """Prometheus metrics of the whole service. Every API process gives the same figures."""
    collector = ServiceCollector(await read_statistics(backend.redis))
    return Response(generate_latest(collector), media_type=CONTENT_TYPE_PLAIN_0_0_4)
