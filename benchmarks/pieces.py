"""Requests near the limits: how long each takes to check, and the longest that its work goes without a checkpoint."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import pricing
from benchmarks.tables import table, verdict
from pricing.engine import Prepared, warm_up
from pricing.pieces import Interrupted, Piece
from tests.references.chains import INDEX, index_chain

Request = dict[str, Any]

_FOLLOWED_SECONDS = 20.0
_TODAY = {"valuation_date": "2027-01-04"}
_LOGNORMAL = {"type": "black_scholes", "spot": 100, "rate": 0.04, "volatility": 0.25}
_LOCAL = {"type": "local_volatility", "spot": 100, "rate": 0.04, "volatility": "0.15 + 10/(S + 50)"}
_PUT = {"type": "vanilla", "option_type": "put", "strike": 100, "maturity": 5}
_GREEKS = ["delta", "gamma", "vega", "rho", "theta", "dividend_rho", "vanna", "volga", "correlation"]


def _terms(assets: int, **more: Any) -> Request:
    terms = {"type": "autocallable", "maturity": 3, "notional": 100, "observations": {"every": "3M"}, "coupon": 0.02}
    return terms | {"initial_levels": [100] * assets, "autocall_level": 1, "protection_level": 0.6} | more


def _note(assets: int, greeks: list[str], *, local: bool) -> Request:
    volatilities = [f"{0.15 + 0.005 * i} + 10/(S + 50)" if local else 0.2 + 0.005 * i for i in range(assets)]
    model = {
        "type": "multi_asset",
        "rate": 0.03,
        "assets": [{"spot": 100, "volatility": each} for each in volatilities],
        "correlation": (0.4 + 0.6 * np.eye(assets)).tolist(),
    }
    return {"model": model, "product": _terms(assets), "greeks": greeks, **_TODAY}


def _book(model: Request, lines: int, product: Callable[[int], Request], **more: Any) -> Request:
    return {"model": model, "products": [{"product": product(i)} for i in range(lines)], **_TODAY, **more}


def _asian(line: int, maturity: str, fixings: Any) -> Request:
    terms = {"type": "asian", "average": "arithmetic", "option_type": "put", "strike": 90 + 0.02 * line}
    return terms | {"maturity": maturity, "fixings": fixings}


def _grid() -> Request:
    spots, times = np.linspace(30, 300, 127), np.linspace(0, 5, 128)
    values = 0.15 + 10 / (spots + 50) + 0 * times[:, None]
    return _LOCAL | {"volatility": {"times": times.tolist(), "spots": spots.tolist(), "values": values.tolist()}}


def _chain() -> Request:
    quotes = index_chain(range(3, 1100, 22), strikes=475).quotes
    return INDEX.model(quotes)


def requests() -> dict[str, Request]:
    daily, weekly = ({"every": every, "calendar": "XNYS"} for every in ("1D", "1W"))
    dates = [str(np.datetime64("2027-01-05") + day) for day in range(255)]
    return {
        "A 12-asset local volatility note, with nine Greeks": _note(12, _GREEKS, local=True),
        "Correlation risk on 32 lognormal assets": _note(32, ["correlation"], local=False),
        "The same, on local volatilities": _note(32, ["correlation"], local=True),
        "A Bermudan with 3,200 dates": {"model": _LOCAL, "product": _PUT | {"exercise": {"every": 5 / 3200}}},
        "Vega by 16,256 grid values": {"model": _grid(), "product": _PUT, "greeks": ["bucketed_vega"]},
        "A chain of 50,000 quotes, with vega": {
            "model": _chain(),
            "product": _PUT | {"strike": INDEX.spot},
            "greeks": ["vega"],
        },
        "1,000 puts, with three Greeks": _book(
            _LOCAL, 1000, lambda i: _PUT | {"strike": 60 + 0.08 * i, "maturity": 0.25 + i % 12 / 4}, greeks=_GREEKS[:3]
        ),
        "100 daily Asians on XNYS, with 250,000 dates": _book(
            _LOGNORMAL, 100, lambda i: _asian(i, f"{70 + i}M", daily)
        ),
        "1,000 weekly Asians on XNYS": _book(
            _LOGNORMAL, 1000, lambda i: _asian(i, f"{7 * (250 + i % 10)}D", weekly | {"end": "250W"})
        ),
        "1,000 Asians that list 255 dates each": _book(_LOGNORMAL, 1000, lambda i: _asian(i, "1Y", dates)),
        "1,000 notes with a daily knock-in": _book(
            _LOGNORMAL, 1000, lambda i: _terms(1, maturity="1Y", coupon=0.01 + i / 1e5, knock_in_monitoring=daily)
        ),
    }


def _longest_stretch(request: pricing.PriceRequest) -> float:
    """Between checkpoints, compiles aside, up to the first estimate or for as long as it is followed."""
    last, spent, longest, was_compiling = time.perf_counter(), 0.0, 0.0, False

    def watch(piece: Piece) -> None:
        nonlocal last, spent, longest, was_compiling
        stretch = 0.0 if was_compiling else time.perf_counter() - last
        last, spent, longest = time.perf_counter(), spent + stretch, max(longest, stretch)
        was_compiling = piece.stage == "compiling"
        if spent > _FOLLOWED_SECONDS:
            raise Interrupted

    with contextlib.suppress(Interrupted), (piece := Piece(watch)).running():
        Prepared(request).under_way()
        watch(piece)
    return longest


def measure() -> dict[str, str]:
    warm_up()
    rows = []
    for name, request in requests().items():
        body, began = json.dumps(request | {"simulation": {"seed": 1}}), time.perf_counter()
        parsed = pricing.parse_request(body)
        check, longest = time.perf_counter() - began, _longest_stretch(parsed)
        rows.append([name, f"{check:.2f} s", f"{longest:.2f} s", verdict(max(check, longest) < 1)])
    return {"pieces": table(["Request", "Checked in", "Longest without a checkpoint", "Both under 1 s"], rows)}
