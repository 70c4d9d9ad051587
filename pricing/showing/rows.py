"""The parts of an answer as flat rows: lists of dictionaries, which `pandas.DataFrame` and `csv` take as they are."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pricing.result import Calibration, Greek, LineResult, Result

Row = dict[str, Any]
_OF_A_QUOTE = ("expiry", "strike", "quoted", "fitted", "error", "arbitrage", "bid", "ask")


class Entry(NamedTuple):
    """One number of a Greek, and its place in the Greek's `value`."""

    place: tuple[int, ...]
    value: float
    std_error: float
    bias_bound: float | None
    doubtful: bool


def entries(greek: "Greek") -> Iterator[Entry]:
    """In order, and without the places that have no quote."""
    doubtful = set(map(tuple, greek.doubtful))

    def below(place: tuple[int, ...], value: Any, error: Any, bias: Any) -> Iterator[Entry]:
        if isinstance(value, list):
            biases = bias if isinstance(bias, list) else [bias] * len(value)
            for index, parts in enumerate(zip(value, error, biases, strict=True)):
                yield from below((*place, index), *parts)
        elif value is not None:
            yield Entry(place, value, error, bias, place in doubtful)

    return below((), greek.value, greek.std_error, greek.bias_bound)


def named_entries(greeks: Mapping[str, "Greek"]) -> Iterator[tuple[str, "Greek", Entry]]:
    """Under names such as gamma[0][1] or parameters[kappa]."""
    for name, greek in greeks.items():
        for entry in entries(greek):
            keys = [greek.labels[entry.place[0]]] if greek.labels else entry.place
            yield name + "".join(f"[{key}]" for key in keys), greek, entry


def unbucketed(greeks: Mapping[str, "Greek"]) -> dict[str, "Greek"]:
    return {name: greek for name, greek in greeks.items() if not greek.axes}


def _numbers(entry: Entry) -> Row:
    return {name: getattr(entry, name) for name in Entry._fields[1:]}


def greek_rows(result: "Result") -> list[Row]:
    return [
        {"greek": name, **_numbers(entry), "estimator": greek.estimator}
        for name, greek, entry in named_entries(unbucketed(result.greeks))
    ]


def bucket_rows(result: "Result") -> list[Row]:
    rows = []
    for name, greek in result.greeks.items():
        for entry in entries(greek) if greek.axes else ():
            assert greek.axes
            asset, *place = entry.place if len(greek.axes) > 1 else (0, *entry.place)
            axes = greek.axes[asset]
            time, level = axes.times[place[0]] if place else None, axes.levels[place[-1]] if axes.levels else None
            number = None if name == "bucketed_rho" else asset + 1
            rows.append({"greek": name, "asset": number, "time": time, "level": level, **_numbers(entry)})
    return rows


def book_rows(result: "Result") -> list[Row]:
    lines: Sequence[LineResult | Result] = result.products or [result]
    rows = [_line_row(number, line) for number, line in enumerate(lines)]
    columns = dict.fromkeys(name for row in rows for name in row)
    return [{name: row.get(name) for name in columns} for row in rows]


def _line_row(number: int, line: "LineResult | Result") -> Row:
    interval, implied = line.confidence_interval, line.implied_volatility
    row = {
        "client_reference": getattr(line, "client_reference", None),
        "line": number,
        "price": line.price,
        "std_error": line.std_error,
        "lower": interval.lower,
        "upper": interval.upper,
        "bias_bound": line.bias_bound,
        "reliable": line.reliable,
        "warnings": " ".join(warning.code for warning in line.warnings),
        "year_fraction": line.year_fraction,
        "implied_volatility": implied.value if implied else None,
        "implied_volatility_std_error": implied.std_error if implied else None,
    }
    for name, _, entry in named_entries(unbucketed(line.greeks)):
        row |= {name: entry.value, f"{name}_std_error": entry.std_error, f"{name}_bias_bound": entry.bias_bound}
    return row


def fit_rows(fits: Sequence["Calibration"]) -> list[Row]:
    return [row for fit in fits for row in _fit_rows(fit)]


def _fit_rows(fit: "Calibration") -> Iterator[Row]:
    """In the request's order. A quote that was left out before it had a volatility has only its index and reason."""
    kinds: dict[tuple[float, float], list[str]] = {}
    for found in fit.arbitrages:
        kinds.setdefault((found.expiry, found.strike), []).append(found.kind)
    reasons = {index: each.reason for each in fit.left_out for index in each.indices}
    quotes = {place if quote.index is None else quote.index: quote for place, quote in enumerate(fit.quotes)}
    for index in sorted({*quotes, *reasons}):
        row: Row = {"asset": fit.asset, **dict.fromkeys(_OF_A_QUOTE), "index": index, "left_out": reasons.get(index)}
        if quote := quotes.get(index):
            row |= quote.model_dump(exclude={"index"})
            row["error"] = None if quote.fitted is None else quote.fitted - quote.quoted
            row["arbitrage"] = " ".join(kinds.get((quote.expiry, quote.strike), ())) or None
        yield row
