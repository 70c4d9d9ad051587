"""A result as text for people."""

import math
from collections.abc import Iterator
from typing import Any

from pricing.result import CalibratedModel, Calibration, CashFlow, Caveat, Greek, LineResult, Result

_WORST_SHOWN = 5
_STOPPED_BY = {
    "paths": "the paths asked for",
    "target": "reaching the target error",
    "time_limit": "the time limit",
    "path_limit": "the path limit",
    "cancelled": "cancellation",
}


def report(result: Result) -> str:
    pace = f", intensity {result.intensity:g}" if result.intensity else ""
    pace += f", {result.steps} steps" if result.steps else ""
    rows = [
        ("price", f"{_with_error(result.price, result.std_error)} (standard error)"),
        ("interval", interval(result)),
        ("method", f"{result.method} ({_bias(result)}){pace}"),
        ("paths", f"{result.paths:,}"),
        ("seed", str(result.seed)),
        ("stopped by", _STOPPED_BY[result.stopped_by] if result.stopped_by else "nothing yet"),
    ]
    rows += _greek_rows(result.greeks)
    if implied := result.implied_volatility:
        rows.append(("implied vol", _with_error(implied.value, implied.std_error)))
    rows += [_flow_row(flow, result.std_error) for flow in result.cash_flows or ()]
    rows += [_fit_row(fit) for fit in result.calibration or ()]
    if not result.reliable:
        rows.append(("UNRELIABLE", "do not trust the interval"))
    total = _aligned(rows, result.warnings)
    if not result.products:
        return total
    lines = [row for index, line in enumerate(result.products) for row in _line_rows(index, line)]
    return f"One unit of each line\n{_aligned(lines, [])}\n\nThe book\n{total}"


def _greek_rows(greeks: dict[str, Greek]) -> Iterator[tuple[str, str]]:
    for name, greek in greeks.items():
        estimator = greek.estimator + (f", bump {greek.bump}" if greek.bump else "")
        for label, text in _entries(name, greek.value, greek.std_error, greek.bias_bound):
            yield label, f"{text} ({estimator})"


def _line_rows(index: int, line: LineResult) -> Iterator[tuple[str, str]]:
    parts = [_with_error(line.price, line.std_error)]
    if line.bias_bound:
        parts.append(f"bias at most {line.bias_bound:.2g}")
    if implied := line.implied_volatility:
        parts.append(f"implied vol {_with_error(implied.value, implied.std_error)}")
    if not line.reliable:
        parts.append("UNRELIABLE")
    yield f"[{index}]", ", ".join(parts) + (f"  {line.client_reference}" if line.client_reference else "")
    yield from ((f"  {label}", text) for label, text in _greek_rows(line.greeks))
    yield from (("  warning", f"{warning.message} [{warning.code}]") for warning in line.warnings)


def _bias(result: Result) -> str:
    if result.unbiased:
        return "unbiased"
    if result.bias_bound is None:
        return "BIASED: the interval leaves out the bias"
    return f"bias at most {result.bias_bound:.2g}, which the interval includes"


def calibration_report(answer: CalibratedModel) -> str:
    rows = []
    for fit in answer.calibration:
        rows.append(_fit_row(fit))
        errors = [(quote.fitted - quote.quoted, quote) for quote in fit.quotes if quote.fitted is not None]
        for error, quote in sorted(errors, key=lambda pair: -abs(pair[0]))[:_WORST_SHOWN]:
            place = f"expiry {quote.expiry:.4g}, strike {quote.strike:g}"
            rows.append(("  miss", f"{1e4 * error:+.1f} bp at {place}, quoted {quote.quoted:.2%}"))
        for found in sorted(fit.arbitrages, key=lambda found: -found.size)[:_WORST_SHOWN]:
            place = f"expiry {found.expiry:.4g}, strike {found.strike:g}"
            rows.append((f"  {found.kind}", f"{1e4 * found.size:.1f} bp at {place}"))
    rows.append(("more", "--json gives the fitted model, every quote and every arbitrage"))
    return _aligned(rows, answer.warnings)


def _flow_row(flow: CashFlow, error: float) -> tuple[str, str]:
    ending = f", ends with chance {flow.ends_probability:.2%}" if flow.ends_probability else ""
    return f"flow at {flow.time:.4g}", f"{_rounded(flow.expected_value, error)} discounted{ending}"


def _fit_row(fit: Calibration) -> tuple[str, str]:
    errors = f"{1e4 * fit.rms_error:.1f} bp RMS, {1e4 * fit.max_error:.1f} bp at worst"
    return f"fit {fit.asset}", f"{len(fit.quotes)} quotes to {errors}; arbitrages among them: {len(fit.arbitrages)}"


def _aligned(rows: list[tuple[str, str]], warnings: list[Caveat]) -> str:
    rows = rows + [("warning", f"{warning.message} [{warning.code}]") for warning in warnings]
    width = max(len(label) for label, _ in rows)
    return "\n".join(printable(f"{label:<{width}}  {text}") for label, text in rows)


def interval(result: Result) -> str:
    bounds = result.confidence_interval
    lower, upper = (_rounded(bound, result.std_error) for bound in (bounds.lower, bounds.upper))
    return f"{lower} to {upper} ({100 * bounds.level:g}%)"


def printable(text: str) -> str:
    """Escape control characters, so that text from a request or a server cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _entries(label: str, value: Any, error: Any, bias: Any) -> Iterator[tuple[str, str]]:
    """One row per number of a Greek, which may be a list or a matrix."""
    if isinstance(value, list | tuple):
        biases = bias if isinstance(bias, list | tuple) else [bias] * len(value)
        for index, entry in enumerate(zip(value, error, biases, strict=True)):
            yield from _entries(f"{label}[{index}]", *entry)
    else:
        yield label, _with_error(value, error) + (f", bias at most {bias:.2g}" if bias else "")


def _with_error(value: float, error: float) -> str:
    return f"{_rounded(value, error)} ± {_rounded(error, error)}"


def _rounded(value: float, error: float) -> str:
    """Round to the error's second significant digit."""
    if not 1e-10 < error < 1e10:
        return f"{value:.2g}" if value == error else f"{value:.12g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(error)))}f}"
