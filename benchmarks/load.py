"""The service under load and random kills, and what a chunk costs Redis."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from timeit import repeat
from typing import Any

import psutil
from redis import Redis

from app.client import Client, ServiceError
from benchmarks.tables import table
from pricing.runs.local import price
from tests.support.deployment import Serve
from tests.support.service_requests import default_black_scholes, example, paper_put
from workers.connection import connect
from workers.store import keys

JOBS, CLIENTS, WORKERS = 2000, 200, 2
VICTIMS = ("pool child", "worker", "api", "redis")
KILL_ROUNDS = 2
PATIENCE_SECONDS = 120
MEGABYTE = 1e6

Case = tuple[dict[str, Any], float]
"""A request, and its price by the library."""


def measure() -> dict[str, str]:
    chance = random.Random(1)
    cases = _mixed_cases(chance)
    with TemporaryDirectory() as folder, Serve(Path(folder), WORKERS) as service:
        service.await_ready()
        redis = connect(service.redis_url())
        per_chunk = _redis_cost_per_chunk(service, redis)
        _run_clients(service, cases[:100], [])  # Loads every kernel in every process.
        fairness = _small_behind_huge(service)
        calm = _load_column(service, redis, cases, [])
        victims = [victim for _ in range(KILL_ROUNDS) for victim in chance.sample(VICTIMS, len(VICTIMS))]
        stormy = _load_column(service, redis, cases, victims)
    title = f"{JOBS:,} mixed jobs, {CLIENTS} long-polling clients, {WORKERS} workers"
    load = table([title, "Undisturbed", "With kill -9"], [[name, calm[name], stormy[name]] for name in calm])
    return {"load": f"{load}\n\n{fairness}\n\n{per_chunk}"}


def _mixed_cases(chance: random.Random) -> list[Case]:
    """Mostly small jobs, and one in fifty that spreads over the workers."""
    kinds = {
        60: lambda seed: {**default_black_scholes(), "simulation": {"seed": seed}},
        28: lambda seed: paper_put(50_000, seed),
        10: lambda seed: example("heston", paths=8192, seed=seed),
        2: lambda seed: paper_put(3_000_000, seed),
    }
    cases = []
    for percent, make in kinds.items():
        distinct = [(request, price(request).price) for request in map(make, range(10))]
        cases += chance.choices(distinct, k=JOBS * percent // 100)
    chance.shuffle(cases)
    return cases


def _load_column(service: Serve, redis: Redis, cases: list[Case], victims: list[str]) -> dict[str, str]:
    memory_before, accepted_before = _memory(service, redis), _counter(redis, "jobs_accepted")
    outcomes, seconds, kills = _run_clients(service, cases, victims)
    service.await_ready()
    memory_after = _memory(service, redis)
    verdicts = Counter(verdict for verdict, _ in outcomes)
    percentiles = quantiles([latency for _, latency in outcomes], n=100)
    return {
        "Kills": ", ".join(f"{count} × {victim}" for victim, count in sorted(kills.items())) or "none",
        "Lost or failed": str(verdicts["lost"]),
        "Not the library's price, to the last bit": str(verdicts["wrong"]),
        "Started twice by a retry": f"{_counter(redis, 'jobs_accepted') - accepted_before - len(cases):.0f}",
        "Throughput": f"{len(cases) / seconds:.0f} jobs/s",
        "Latency, p50": f"{percentiles[49]:.2f} s",
        "Latency, p99": f"{percentiles[98]:.2f} s",
        **{
            f"{name}, before → after": f"{before / MEGABYTE:.1f} → {memory_after[name] / MEGABYTE:.1f} MB"
            for name, before in memory_before.items()
        },
    }


def _run_clients(
    service: Serve, cases: list[Case], victims: list[str]
) -> tuple[list[tuple[str, float]], float, Counter[str]]:
    """Price every case. The kills fall at random points of the run, each once the service is ready again."""
    clients = [Client(service.url, retry_seconds=PATIENCE_SECONDS) for _ in range(min(CLIENTS, len(cases)))]
    waiting, outcomes, progressed = iter(cases), [], threading.Condition()

    def work(client: Client) -> None:
        with client:
            for case in waiting:
                outcome = _price_and_judge(client, case)
                with progressed:
                    outcomes.append(outcome)
                    progressed.notify()

    points = sorted(random.Random(2).sample(range(len(cases) * 4 // 5), len(victims)))
    kills: Counter[str] = Counter()
    began = time.perf_counter()
    with ThreadPoolExecutor(len(clients)) as threads:
        running = [threads.submit(work, client) for client in clients]
        for point, victim in zip(points, victims, strict=True):
            with progressed:
                progressed.wait_for(lambda: len(outcomes) >= point, PATIENCE_SECONDS)  # noqa: B023
            service.await_ready()
            with suppress(psutil.NoSuchProcess, IndexError):
                _victim(service, victim).kill()
                kills[victim] += 1
        for future in running:
            future.result()
    return outcomes, time.perf_counter() - began, kills


def _price_and_judge(client: Client, case: Case) -> tuple[str, float]:
    request, expected = case
    began, verdict = time.perf_counter(), "lost"
    with suppress(ServiceError):
        job = client.submit(request, wait=30)
        job = job if job.ended else client.wait(job.id, PATIENCE_SECONDS)
        if job.status == "succeeded" and job.result is not None:
            verdict = "right" if job.result.price == expected else "wrong"
    return verdict, time.perf_counter() - began


def _victim(service: Serve, name: str) -> psutil.Process:
    return service.part("worker").children()[0] if name == "pool child" else service.part(name)


def _memory(service: Serve, redis: Redis) -> dict[str, int]:
    def proportional_size(part: psutil.Process) -> int:
        usages = [process.memory_full_info() for process in (part, *part.children())]
        return sum(getattr(usage, "pss", usage.rss) for usage in usages)

    return {
        "API memory": proportional_size(service.part("api")),
        "Workers' memory": proportional_size(service.part("worker")),
        "Redis data (results are kept for an hour)": redis.info("memory")["used_memory"],
    }


def _counter(redis: Redis, name: str) -> float:
    return float(redis.hget(keys.METRICS, name) or 0)


def _redis_cost_per_chunk(service: Serve, redis: Redis) -> str:
    """Everything that Redis does during one long job, heartbeats and Celery included, over its chunks."""

    def totals() -> dict[str, float]:
        info = redis.info("all")
        return {
            "Script calls": info["cmdstat_evalsha"]["calls"],
            "Commands, those in scripts included": info["total_commands_processed"],
            "Network bytes": info["total_net_input_bytes"] + info["total_net_output_bytes"],
            "Bytes appended to disk": info["aof_current_size"],
            "CPU microseconds": 1e6 * (info["used_cpu_sys"] + info["used_cpu_user"]),
        }

    with Client(service.url) as client:
        client.price(paper_put(5_000_000))
        before, chunks_before, began = totals(), _counter(redis, "chunks"), time.perf_counter()
        client.price(paper_put(100_000_000))
    seconds, after, chunks = time.perf_counter() - began, totals(), _counter(redis, "chunks") - chunks_before
    costs = [f"{(after[name] - before[name]) / chunks:,.1f}".removesuffix(".0") for name in before]
    return table(
        ["Redis load", *before, "Chunks a second per worker"],
        [["Per chunk", *costs, f"{chunks / seconds / WORKERS:.1f}"]],
    )


def _small_behind_huge(service: Serve) -> str:
    """The first small request follows the huge ones at once, while they still wait for their pilots."""
    with Client(service.url) as client:
        huge = [client.submit(paper_put(10**11, seed)) for seed in range(10)]
        latencies = repeat(lambda: client.price(default_black_scholes()), number=1, repeat=30)
        for job in huge:
            client.cancel(job.id)
    row = [
        "A small request behind ten huge jobs",
        f"{median(latencies):.3f} s",
        f"{max(latencies):.3f} s",
        "1 s",
    ]
    return table(["Fairness", "Median", f"Slowest of {len(latencies)}", "Target"], [row])
