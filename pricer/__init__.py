"""Unbiased Monte Carlo option pricing, in this process or through a service.

>>> import pricer
>>> result = pricer.price({"model": {...}, "product": {...}})
>>> result = pricer.Client("http://127.0.0.1:8000").price({"model": {...}, "product": {...}})
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pricer.client import Client, ServiceError
    from pricer.job import Job, Problem
    from pricer.sheets.volatility import read_quotes
    from pricing import (
        CalibratedModel,
        CalibrationRequest,
        FieldError,
        InvalidRequest,
        PriceRequest,
        PricingError,
        Result,
        calibrate,
        estimates,
        parse_request,
        price,
    )

__all__ = [
    "CalibratedModel",
    "CalibrationRequest",
    "Client",
    "FieldError",
    "InvalidRequest",
    "Job",
    "PriceRequest",
    "PricingError",
    "Problem",
    "Result",
    "ServiceError",
    "calibrate",
    "estimates",
    "parse_request",
    "price",
    "read_quotes",
]

_HOMES = {
    "Client": "pricer.client",
    "ServiceError": "pricer.client",
    "Job": "pricer.job",
    "Problem": "pricer.job",
    "read_quotes": "pricer.sheets.volatility",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a caller of the service never waits for the engine to load."""
    if name not in __all__:
        raise AttributeError(f"module 'pricer' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "pricing")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
