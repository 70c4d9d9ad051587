"""Exit codes, and how a request that came to nothing is reported."""

from collections.abc import Callable

import click

from pricer.client import ServiceError
from pricing.errors import FieldError, InvalidRequest, PricingError
from pricing.showing.numerals import escaped

SUCCEEDED, FAILED, INVALID, INTERRUPTED = 0, 1, 2, 130
FAILURES = InvalidRequest, PricingError, ServiceError


def explain(failure: Exception, work: str, located: Callable[[FieldError], FieldError] = lambda error: error) -> int:
    """Print one of `FAILURES`, and return its exit code."""
    if isinstance(failure, PricingError):
        return _failed(f"{work} failed ({failure.code}): {failure.detail}")
    if isinstance(failure, ServiceError) and not failure.problem.errors:
        return _failed(failure.problem.detail)
    assert isinstance(failure, InvalidRequest | ServiceError)
    click.echo("The request is invalid:", err=True)
    errors = failure.errors if isinstance(failure, InvalidRequest) else failure.problem.errors
    for error in dict.fromkeys(map(located, errors)):
        click.echo(escaped(f"  {error.field}: {error.message}"), err=True)
    return INVALID


def _failed(message: str) -> int:
    click.echo(escaped(message), err=True)
    return FAILED
