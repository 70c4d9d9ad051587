"""Arithmetic on what is known of a value before any path is drawn: its range, and how it depends on the spots."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

from pricing.inputs.expression import ROUNDING

SLACK = 4 * ROUNDING
"""Ranges are widened by this share wherever terms can cancel, so that they hold whatever a kernel takes for a tie."""
_MOST_LINES = 64

Lines = frozenset[tuple[int, float, float]]
"""Each is an underlying, a slope and an intercept."""


class Span(NamedTuple):
    low: float
    high: float
    random: bool = False
    positive: bool = False
    """Whether it is above 0 for certain, even if it can come as close as it likes."""
    degree: float = 0.0
    """The power of the spots that it can grow as."""
    lines: Lines | None = frozenset()
    """If on every path it is a constant or one of these, as a worst-of is."""
    name: int = 0
    """Equal for two values on one date only if they are the same on every path."""

    @classmethod
    def constant(cls, value: float) -> "Span":
        if not math.isfinite(value):
            return cls(-math.inf, math.inf, name=hash(str(value)))
        return cls(value, value, False, value > 0, name=hash(value.hex()))

    @classmethod
    def spot(cls, underlying: int, positive: bool) -> "Span":
        lines, name = frozenset({(underlying, 1.0, 0.0)}), hash(("spot", underlying))
        return cls(0.0 if positive else -math.inf, math.inf, True, positive, 1.0, lines, name)

    @property
    def bounded(self) -> bool:
        return -math.inf < self.low and self.high < math.inf

    @property
    def point(self) -> float | None:
        """Its value, if that is known."""
        return (self.low + self.high) / 2 if self.bounded and not self.random else None

    @property
    def avoids_zero(self) -> bool:
        return self.positive or self.high < 0

    def named(self, name: Hashable) -> "Span":
        return Span(*self[:-1], hash(name))

    def within(self, low: float, high: float) -> "Span":
        low, high = max(low, self.low), min(high, self.high)
        return _span(low, high, self.random, self.positive, self.degree, self.lines, self.name) if low <= high else self


def _span(low: float, high: float, random: bool, positive: bool, degree: float, lines: Lines | None, name: int) -> Span:
    low, high = low if low < math.inf else -math.inf, high if high > -math.inf else math.inf  # NaN too.
    bounded = -math.inf < low and high < math.inf
    return Span(low, high, random, positive or low > 0, 0.0 if bounded else degree, lines, name)


def either(first: Span, second: Span, random: bool, name: int) -> Span:
    """One or the other, as a condition decides."""
    return Span(
        min(first.low, second.low),
        max(first.high, second.high),
        random or first.random or second.random,
        first.positive and second.positive,
        max(first.degree, second.degree),
        _all_lines((first, second)),
        hash((name, first.name, second.name)),
    )


@lru_cache(maxsize=4096)
def apply(operation: str, *operands: Span) -> Span:
    low, high = _range(operation, operands)
    return _span(
        low,
        high,
        any(operand.random for operand in operands),
        _stays_positive(operation, operands),
        _degree(operation, operands),
        _lines(operation, operands),
        hash((operation, *[operand.name for operand in operands])),
    )


def _range(operation: str, operands: Sequence[Span]) -> tuple[float, float]:
    a, b = operands[0], operands[-1]
    match operation:
        case "+" | "-":
            low, high = (b.low, b.high) if operation == "+" else (-b.high, -b.low)
            return a.low + low - SLACK * (abs(a.low) + abs(low)), a.high + high + SLACK * (abs(a.high) + abs(high))
        case "*":
            return _product(a.low, a.high, b.low, b.high)
        case "/" if b.avoids_zero:
            return _product(a.low, a.high, 1 / b.high if b.high else math.inf, 1 / b.low if b.low else math.inf)
        case "negate":
            return -a.high, -a.low
        case "max" | "min":
            pick: Callable[..., float] = max if operation == "max" else min
            return pick(each.low for each in operands), pick(each.high for each in operands)
        case "abs" | "square":
            low, high = max(a.low, -a.high, 0.0), max(-a.low, a.high)
            return (low, high) if operation == "abs" else (low * low, high * high)
        case "cube":
            return a.low * a.low * a.low, a.high * a.high * a.high
        case "^" if a.low >= 0:
            low, high = _product(_log(a.low), _log(a.high), b.low, b.high)
            return _exp(low), _exp(high)
        case "exp":
            return _exp(a.low), _exp(a.high)
        case "log":
            low, high = _log(a.low), _log(a.high)
            return low - SLACK * (1 + abs(low)), high + SLACK * (1 + abs(high))
        case "sqrt":
            return math.sqrt(max(a.low, 0.0)), math.sqrt(max(a.high, 0.0))
        case "tanh":
            return math.tanh(a.low), math.tanh(a.high)
        case "sin" | "cos":
            return -1.0, 1.0
        case "step":
            return float(a.low > 0), float(a.high > 0)
    return -math.inf, math.inf


def _product(low: float, high: float, other_low: float, other_high: float) -> tuple[float, float]:
    corners = [x * y if x and y else 0.0 for x in (low, high) for y in (other_low, other_high)]
    return min(corners), max(corners)


def _log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


def _stays_positive(operation: str, operands: Sequence[Span]) -> bool:
    if operation in ("+", "max") and all(operand.low >= 0 for operand in operands):
        return any(operand.positive for operand in operands)
    if operation in ("*", "/", "min", "abs", "square", "cube", "sqrt"):
        return all(operand.positive for operand in operands)
    return operation == "exp" or (operation == "^" and operands[0].positive)


def _degree(operation: str, operands: Sequence[Span]) -> float:
    """If the result is unbounded. A ratio of spots is no wilder than a spot, and a log is tamer than any power."""
    degrees, last = [operand.degree for operand in operands], operands[-1]
    match operation:
        case "*":
            return sum(degrees)
        case "/":
            return max(*degrees, float(last.random))
        case "min" if all(operand.low > -math.inf for operand in operands):
            return min(degrees)
        case "square" | "cube" | "sqrt":
            return degrees[0] * {"square": 2, "cube": 3, "sqrt": 0.5}[operation]
        case "^":
            return max(degrees[0], 1.0) * max(-last.low, last.high)
        case "exp":
            return math.inf if degrees[0] else 1.0
        case "log":
            return 0.0
    return max(degrees)


def _lines(operation: str, operands: Sequence[Span]) -> Lines | None:
    lines = _all_lines(operands)
    if operation == "step":
        return frozenset()
    if not lines or operation in ("max", "min"):
        return lines
    left, right = operands[0].point, operands[-1].point
    match operation, left, right:
        case "negate", _, _:
            slope, intercept = -1.0, 0.0
        case ("+", None, float(number)) | ("+", float(number), None):
            slope, intercept = 1.0, number
        case "-", None, float(number):
            slope, intercept = 1.0, -number
        case "-", float(number), None:
            slope, intercept = -1.0, number
        case ("*", None, float(number)) | ("*", float(number), None):
            slope, intercept = number, 0.0
        case "/", None, float(number) if number:
            slope, intercept = 1 / number, 0.0
        case _:
            return None
    return frozenset((underlying, slope * a, slope * b + intercept) for underlying, a, b in lines)


def _all_lines(spans: Sequence[Span]) -> Lines | None:
    lines: Lines = frozenset()
    for span in spans:
        if span.lines is None:
            return None
        lines |= span.lines
    return lines if len(lines) <= _MOST_LINES else None
