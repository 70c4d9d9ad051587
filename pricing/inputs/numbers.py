"""Numeric fields. Each kind knows its range, and the likely mistake behind a value outside it."""

import datetime
import math
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic_core import core_schema

from pricing import limits
from pricing.inputs.messages import show

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(%?)", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?[\d.]*,[\d.,]+\s*%?")


def numeral(text: str) -> re.Match[str] | None:
    """Match text that is one number, perhaps a percentage."""
    return _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-")) if len(text) < 400 else None


def looks_numeric(value: Any) -> bool:
    """Whether it is neither a date nor text other than a number, well written or not."""
    if isinstance(value, str):
        return bool(numeral(value) or _WITH_COMMA.fullmatch(value.strip()[:400]))
    return not isinstance(value, datetime.date | np.datetime64)


def read_number(value: Any, *, percent: bool) -> Decimal | float | int:
    """A finite number, from a number or from text, with no digit lost."""
    if type(value) is float and math.isfinite(value):  # Grids have thousands, and the general tests are slow.
        return value
    if isinstance(value, str):
        if match := numeral(value):
            if match[2] and not percent:
                raise ValueError(f"got {show(value)}; this field is not a percentage, so send the number itself")
            return Decimal(match[1]).scaleb(-2) if match[2] else Decimal(match[1])
        if _WITH_COMMA.fullmatch(value.strip()[:400]):
            raise ValueError(
                f"got {show(value)}; a comma is ambiguous, so use a decimal point and no thousands separator"
            )
    elif isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise ValueError(f"got {show(value)}; it must be a finite number")


@dataclass(frozen=True)
class Range:
    """Annotates a field as a number from `low` to `high`; with `above`, `low` itself is out."""

    low: float
    high: float
    remedy: str = ""
    above: bool = False
    percent: bool = False
    whole: bool = False

    def read(self, value: Any) -> float:
        exact = read_number(value, percent=self.percent)
        number = exact if self.whole or isinstance(exact, int) else float(exact)
        if not self.low <= number <= self.high or (self.above and number == self.low):
            start = f"above {self.low:g} and at most" if self.above else f"from {self.low:g} to"
            raise ValueError(f"got {show(value)}; it must be {start} {self.high:g}{self._advice(number)}")
        if self.whole and number != int(number):
            raise ValueError(f"got {show(value)}; it must be a whole number")
        return int(number) if self.whole else float(number)

    def _advice(self, number: Any) -> str:
        if self.percent and abs(number) > self.high and 100 * self.low <= number <= 100 * self.high:
            return f'. It is a decimal: for {number:g} percent send {number / 100:g} or "{number:g}%"'
        return f". {self.remedy}" if self.remedy else ""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        bounds = {"exclusiveMinimum" if self.above else "minimum": self.low, "maximum": self.high}
        return {"type": "integer" if self.whole else "number", **bounds}


Real = Annotated[float, Range(-limits.MAX_AMOUNT, limits.MAX_AMOUNT, percent=True)]
Amount = Annotated[float, Range(-limits.MAX_AMOUNT, limits.MAX_AMOUNT)]
Level = Annotated[float, Range(1 / limits.MAX_AMOUNT, limits.MAX_AMOUNT, "Send a positive level")]
Fraction = Annotated[float, Range(0, 10, percent=True)]
Volatility = Annotated[float, Range(0, limits.MAX_VOLATILITY, percent=True)]
Rate = Annotated[float, Range(-limits.MAX_RATE, limits.MAX_RATE, percent=True)]
Correlation = Annotated[float, Range(-1, 1, percent=True)]
