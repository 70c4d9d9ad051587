"""A result as text for people."""

import math
from collections.abc import Iterator
from typing import Any

from pricing.result import Result

_STOPPED_BY = {
    "paths": "the paths asked for",
    "target": "reaching the target error",
    "time_limit": "the time limit",
    "path_limit": "the path limit",
    "cancelled": "cancellation",
}


def report(result: Result) -> str:
    method = f"{result.method} ({'unbiased' if result.unbiased else 'BIASED: the interval leaves out the bias'})"
    rows = [
        ("price", f"{_with_error(result.price, result.std_error)} (standard error)"),
        ("interval", interval(result)),
        ("method", method + (f", intensity {result.intensity:g}" if result.intensity else "")),
        ("paths", f"{result.paths:,}"),
        ("seed", str(result.seed)),
        ("stopped by", _STOPPED_BY[result.stopped_by] if result.stopped_by else "nothing yet"),
    ]
    for name, greek in result.greeks.items():
        estimator = greek.estimator + (f", bump {greek.bump}" if greek.bump else "")
        rows += [(label, f"{text} ({estimator})") for label, text in _entries(name, greek.value, greek.std_error)]
    if not result.reliable:
        rows.append(("UNRELIABLE", "do not trust the interval"))
    rows += [("warning", f"{warning.message} [{warning.code}]") for warning in result.warnings]
    width = max(len(label) for label, _ in rows)
    return "\n".join(printable(f"{label:<{width}}  {text}") for label, text in rows)


def interval(result: Result) -> str:
    bounds = result.confidence_interval
    lower, upper = (_rounded(bound, result.std_error) for bound in (bounds.lower, bounds.upper))
    return f"{lower} to {upper} ({100 * bounds.level:g}%)"


def printable(text: str) -> str:
    """Escape control characters, so that text from a request or a server cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _entries(label: str, value: Any, error: Any) -> Iterator[tuple[str, str]]:
    """One row per number of a Greek, which may be a list or a matrix."""
    if isinstance(value, list | tuple):
        for index, pair in enumerate(zip(value, error, strict=True)):
            yield from _entries(f"{label}[{index}]", *pair)
    else:
        yield label, _with_error(value, error)


def _with_error(value: float, error: float) -> str:
    return f"{_rounded(value, error)} ± {_rounded(error, error)}"


def _rounded(value: float, error: float) -> str:
    """Round to the error's second significant digit."""
    if not 1e-10 < error < 1e10:
        return f"{value:.2g}" if value == error else f"{value:.12g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(error)))}f}"
