"""The service's statistics as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from workers.store.statistics import LATENCY_BUCKETS, Statistics

_COUNTERS = {
    "jobs_accepted": "Jobs accepted.",
    "paths": "Paths merged into estimates.",
    "chunks": "Chunks merged into estimates.",
    "unreliable_results": "Jobs that succeeded with reliable: false.",
    "fits": "Surfaces fitted to quotes, or refitted for vega.",
    "fits_reused": "Fits taken from an earlier job.",
    "turns_reclaimed": "Pieces of work queued again after a fault.",
    "jobs_restarted": "Jobs started again because another engine had begun them.",
}


class ServiceCollector(Collector):
    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics

    def collect(self) -> Iterator[Metric]:
        now = self._statistics
        ended = dict.fromkeys(("succeeded", "failed", "cancelled"), 0.0) | now.counters_under("ended")
        depth = GaugeMetricFamily("pricer_queue_depth", "Tasks waiting for a worker.", labels=["queue"])
        endings = CounterMetricFamily("pricer_jobs_ended", "Jobs ended.", labels=["status"])
        failures = CounterMetricFamily("pricer_job_failures", "Jobs failed, by cause.", labels=["code"])
        yield _filled(depth, now.waiting_turns)
        yield _filled(endings, ended)
        yield _filled(failures, now.counters_under("failed"))
        yield GaugeMetricFamily("pricer_active_jobs", "Jobs queued or running.", now.active_jobs)
        yield GaugeMetricFamily("pricer_worker_processes", "Worker processes consuming.", len(now.consuming))
        for name, description in _COUNTERS.items():
            yield CounterMetricFamily(f"pricer_{name}", description, now.counters.get(name, 0))
        yield self._latency()

    def _latency(self) -> Metric:
        counts = self._statistics.counters_under("latency")
        totals = accumulate(counts.get(bound, 0) for bound in LATENCY_BUCKETS)
        return HistogramMetricFamily(
            "pricer_job_latency_seconds",
            "From acceptance to success.",
            buckets=[(floatToGoString(bound), total) for bound, total in zip(LATENCY_BUCKETS, totals, strict=True)],
            sum_value=self._statistics.counters.get("latency_sum", 0),
        )


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[Any, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
