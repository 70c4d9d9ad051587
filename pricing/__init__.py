"""Unbiased Monte Carlo pricing: request → plan → chunks → summaries → estimate.

>>> import pricing
>>> result = pricing.price({"model": {...}, "product": {...}})
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pricing.errors import FieldError, InvalidRequest, PricingError

if TYPE_CHECKING:
    from pricing.request import CalibrationRequest, PriceRequest, parse_request
    from pricing.result import CalibratedModel, Result
    from pricing.runs.fitting import calibrate
    from pricing.runs.local import estimates, price

__all__ = [
    "CalibratedModel",
    "CalibrationRequest",
    "FieldError",
    "InvalidRequest",
    "PriceRequest",
    "PricingError",
    "Result",
    "calibrate",
    "estimates",
    "parse_request",
    "price",
]

_HOMES = {
    "calibrate": "runs.fitting",
    "CalibratedModel": "result",
    "CalibrationRequest": "request",
    "estimates": "runs.local",
    "price": "runs.local",
    "PriceRequest": "request",
    "parse_request": "request",
    "Result": "result",
}


def __getattr__(name: str) -> Any:
    """Import on first use: the engine takes a second to load, and `pricer --help` needs none of it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pricing' has no attribute {name!r}")
    return getattr(import_module(f"pricing.{_HOMES[name]}"), name)
