import json
import logging

from prometheus_client.parser import text_string_to_metric_families

from tests.service.samples import ENDLESS, SMALL
from tests.support.deployment import eventually
from workers.logs import JsonFormatter


def test_metrics_count_jobs_paths_latency_and_unreliable_results(service):
    hardly_ever_pays = {**SMALL, "product": {**SMALL["product"], "strike": 10}}
    before = service.metrics()
    results = [service.client.price(request) for request in (SMALL, hardly_ever_pays)]
    assert [result.reliable for result in results] == [True, False]
    growth = {name: value - before.get(name, 0) for name, value in service.metrics().items()}
    assert growth["pricer_paths_total"] == sum(result.paths for result in results)
    assert growth["pricer_unreliable_results_total"] == 1
    assert growth['pricer_jobs_ended_total{status="succeeded"}'] == 2
    assert growth['pricer_job_latency_seconds_bucket{le="+Inf"}'] == growth["pricer_job_latency_seconds_count"] == 2
    assert growth["pricer_job_latency_seconds_sum"] > 0


def test_metrics_show_the_backlog_in_prometheus_format(service):
    for _ in range(3):
        service.client.submit(ENDLESS)
    eventually(lambda: service.metrics()['pricer_queue_depth{queue="long"}'] > 0)
    families = {family.name: family for family in text_string_to_metric_families(service.http.get("/metrics").text)}
    assert families["pricer_active_jobs"].samples[0].value == 3


def test_logs_follow_a_job_by_its_id(service):
    job_id = service.client.submit(SMALL, wait=60).id
    assert service.api.logged(message="job accepted", job_id=job_id, part="api")
    assert eventually(lambda: service.worker.logged(message="job succeeded", job_id=job_id, part="worker"))


def test_a_log_entry_is_one_line_with_secrets_masked():
    record = logging.makeLogRecord({"msg": "a\nb %s", "args": ("hunter2",), "cause": OSError("hunter2")})
    line = JsonFormatter("api", ["hunter2"]).format(record)
    assert "\n" not in line
    assert (json.loads(line)["message"], json.loads(line)["cause"]) == ("a\nb ***", "***")
