from pricer.client import Client
from pricing import estimates
from tests.references import exercise
from tests.references.requests import black_scholes, option, request

PUT = exercise.longstaff_schwartz(36, 0.2, 1)


def test_every_estimate_has_both_bounds_and_the_last_is_the_librarys(service):
    """The target is too fine for the first rule, so a better one is fitted on the way."""
    model = black_scholes(0.25, 0.03, dividend_yield=0.07)
    body = request(model, option("call", exercise="american"), target_std_error=0.004)
    runs = list(estimates(body))
    assert runs[-1].measures[0].rule.level > 0
    with Client(service.url) as client:
        *partial, last = client.stream(client.submit(body).id)
    assert last.result == runs[-1].result()
    assert partial
    assert all(job.result.bounds.lower.value <= job.result.bounds.upper.value for job in partial)


def test_a_cancelled_job_keeps_both_bounds(service):
    with Client(service.url) as client:
        job = client.submit(request(*PUT, paths=10**11))
        next(client.stream(job.id))
        result = client.cancel(job.id).result
    interval = result.confidence_interval
    assert result.stopped_by == "cancelled"
    assert interval.lower < result.bounds.lower.value <= result.bounds.upper.value < interval.upper
