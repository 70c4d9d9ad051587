"""What a person is shown of an answer, as tables of text. `layouts` sets them for a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pricing.showing.numerals import rounded, with_error
from pricing.showing.rows import Row, bucket_rows, named_entries, unbucketed

if TYPE_CHECKING:
    from pricing.result import Bounds, CalibratedModel, Calibration, CashFlow, Caveat, Greek, LineResult, Result

_WORST_SHOWN, _BUCKETS_SHOWN = 5, 10
_STOPPED_BY = {
    "paths": "the paths asked for",
    "target": "reaching the target error",
    "time_limit": "the time limit",
    "path_limit": "the path limit",
    "cancelled": "cancellation",
}
_Pair = tuple[str, str]


class Table(NamedTuple):
    """With no header, each row is a label and its text."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


def of_result(result: "Result") -> list[Table]:
    """The summary comes last, where a terminal leaves it in view, with any warning."""
    tables = [_lines(result.products or ()), _flows(result.cash_flows or ()), *_buckets(bucket_rows(result))]
    tables = [table for table in tables if table.rows]
    title = "The book" if result.products else "The price" if tables else ""
    return [*tables, Table(title, list(_summary(result)))]


def of_calibration(answer: "CalibratedModel") -> list[Table]:
    """The summary comes last, as a price's does."""
    rows = [row for fit in answer.calibration for row in (_fit(fit), *_faults(fit))]
    expiries = [_expiries(fit) for fit in answer.calibration if fit.inside_spread is not None]
    return [*expiries, Table("The fit" if expiries else "", [*rows, *_warnings(answer.warnings)])]


def _expiries(fit: "Calibration") -> Table:
    rows = [
        (
            f"{each.expiry:.4g}",
            f"{each.forward:.6g}",
            f"{each.quotes_fitted:,}",
            f"{each.inside_spread or 0:,}",
            f"{1e4 * (each.rms_beyond_spread or 0):.1f}",
        )
        for each in fit.expiries
    ]
    return Table(f"Asset {fit.asset}", rows, ("years", "forward", "quotes", "inside spread", "beyond it, bp RMS"))


def _faults(fit: "Calibration") -> Iterator[_Pair]:
    for quote in fit.worst[:_WORST_SHOWN]:
        assert quote.fitted is not None
        place = f"expiry {quote.expiry:.4g}, strike {quote.strike:g}"
        if quote.bid is None or quote.ask is None:
            yield "  miss", f"{1e4 * (quote.fitted - quote.quoted):+.1f} bp at {place}, quoted {quote.quoted:.2%}"
        elif beyond := quote.fitted - min(max(quote.fitted, quote.bid), quote.ask):
            yield "  miss", f"{1e4 * beyond:+.1f} bp beyond the spread at {place}, {quote.bid:.2%} to {quote.ask:.2%}"
    for found in sorted(fit.arbitrages, key=lambda found: -found.size)[:_WORST_SHOWN]:
        yield f"  {found.kind}", f"{1e4 * found.size:.1f} bp at expiry {found.expiry:.4g}, strike {found.strike:g}"


def interval(result: "Result") -> str:
    ends = result.confidence_interval
    lower, upper = (rounded(end, result.std_error) for end in (ends.lower, ends.upper))
    return f"{lower} to {upper} ({100 * ends.level:g}%)"


def _summary(result: "Result") -> Iterator[_Pair]:
    pace = f", intensity {result.intensity:g}" if result.intensity else ""
    pace += f", {result.steps} steps" if result.steps else ""
    yield "price", f"{with_error(result.price, result.std_error)} (standard error)"
    yield "interval", interval(result)
    if result.bounds and result.exercise:
        yield from _bounds(result.bounds, result.exercise.chooser)
    yield "method", f"{result.method} ({_bias(result)}){pace}"
    yield "paths", f"{result.paths:,}"
    yield "seed", str(result.seed)
    yield "stopped by", _STOPPED_BY.get(result.stopped_by, result.stopped_by) if result.stopped_by else "nothing yet"
    for name, greek, entry in named_entries(unbucketed(result.greeks)):
        if not _repeats(name, entry.place):
            doubt = " DOUBTFUL" if entry.doubtful else ""
            how = _estimator(greek, entry.place)
            yield name, f"{with_error(entry.value, entry.std_error, entry.bias_bound)} ({how}){doubt}"
    if implied := result.implied_volatility:
        yield "implied vol", with_error(implied.value, implied.std_error)
    yield from map(_fit, result.calibration or ())
    if not result.reliable:
        yield "UNRELIABLE", "do not trust the interval"
    yield from _warnings(result.warnings)


def _repeats(name: str, place: tuple[int, ...]) -> bool:
    """Whether an entry of a symmetric matrix says nothing that the ones above its diagonal do not."""
    return len(place) == 2 and (place[0] > place[1] or (place[0] == place[1] and name.startswith("correlation")))


def _bias(result: "Result") -> str:
    if result.bias_bound is None:
        return "BIASED: the interval leaves out the bias"
    if result.unbiased or (result.bounds and not result.bias_bound):
        return "unbiased" if result.unbiased else "the interval spans both bounds"
    return f"bias at most {result.bias_bound:.2g}, which the interval includes"


def _bounds(bounds: "Bounds", chooser: str) -> Iterator[_Pair]:
    own = "lower" if chooser == "holder" else "upper"
    for name, bound in (("lower", bounds.lower), ("upper", bounds.upper)):
        source = f"the {chooser}'s fitted rule" if name == own else "its dual"
        yield f"{name} bound", f"{with_error(bound.value, bound.std_error)} ({source})"


def _estimator(greek: "Greek", place: tuple[int, ...]) -> str:
    """Each of a model's parameters has a bump of its own, so its row shows only that one."""
    bump = greek.bump[place[0]] if greek.labels and isinstance(greek.bump, list) else greek.bump
    return greek.estimator + (f", bump {_brief(bump)}" if bump else "")


def _brief(bump: float | list[float]) -> str:
    return " ".join(map(_brief, bump)) if isinstance(bump, list) else f"{bump:.3g}"


def _lines(lines: "Sequence[LineResult]") -> Table:
    cells = [_line(number, line) for number, line in enumerate(lines)]
    last = ("warnings", "reference")
    header = [*dict.fromkeys(name for row in cells for name in row if name not in last), *last]
    header = [name for name in header if any(row.get(name) for row in cells)]
    return Table("One unit of each line", [[row.get(name, "") for name in header] for row in cells], header)


def _line(number: int, line: "LineResult") -> dict[str, str]:
    implied = line.implied_volatility
    return {
        "line": str(number),
        "price": with_error(line.price, line.std_error, line.bias_bound),
        "implied vol": with_error(implied.value, implied.std_error) if implied else "",
        **{
            name: with_error(entry.value, entry.std_error, entry.bias_bound)
            for name, _, entry in named_entries(unbucketed(line.greeks))
            if not _repeats(name, entry.place)
        },
        "warnings": " ".join(["UNRELIABLE"] * (not line.reliable) + [warning.code for warning in line.warnings]),
        "reference": line.client_reference or "",
    }


def _flows(flows: "Sequence[CashFlow]") -> Table:
    rows = [
        (
            f"{flow.time:.4g}",
            with_error(flow.expected_value, flow.std_error),
            with_error(100 * flow.ends_probability, flow.ends_std_error and 100 * flow.ends_std_error),
        )
        for flow in flows
    ]
    return Table("Cash flows", rows, ("years", "expected, discounted", "chance of ending, %"))


def _buckets(buckets: list[Row]) -> Iterator[Table]:
    for name in dict.fromkeys(row["greek"] for row in buckets):
        rows = [row for row in buckets if row["greek"] == name]
        title = f"{name}: the largest {_BUCKETS_SHOWN} of {len(rows):,}" if len(rows) > _BUCKETS_SHOWN else name
        if doubtful := sum(row["doubtful"] for row in rows):
            title += f"; {doubtful:,} doubtful in all"
        largest = sorted(rows, key=lambda row: -abs(row["value"]))[:_BUCKETS_SHOWN]
        places = [place for place in ("asset", "time", "level") if any(row[place] is not None for row in largest)]
        cells = [
            [
                *("" if row[place] is None else f"{row[place]:.6g}" for place in places),
                with_error(row["value"], row["std_error"], row["bias_bound"]) + " DOUBTFUL" * row["doubtful"],
            ]
            for row in largest
        ]
        yield Table(title, cells, [*places, "value"])


def _fit(fit: "Calibration") -> _Pair:
    errors = f"{1e4 * fit.rms_error:.1f} bp RMS, {1e4 * fit.max_error:.1f} bp at worst"
    if fit.inside_spread is not None:
        errors += (
            f"; {fit.inside_spread:,} inside their spreads, {1e4 * (fit.rms_beyond_spread or 0):.1f} bp RMS beyond"
        )
    count, arbitrages = fit.quotes_fitted or len(fit.quotes), fit.arbitrage_count or len(fit.arbitrages)
    return f"fit {fit.asset}", f"{count:,} quotes to {errors}; arbitrages among them: {arbitrages:,}"


def _warnings(warnings: "Sequence[Caveat]") -> list[_Pair]:
    return [("warning", f"{warning.message} [{warning.code}]") for warning in warnings]
