"""A record of seeded requests and their results, which shows what a change to the engine does to the numbers.

    python -m benchmarks.record write before.jsonl     # on the old commit
    python -m benchmarks.record write after.jsonl      # on the new one
    python -m benchmarks.record compare before.jsonl after.jsonl

A result's last bits depend on the processor, so both records must come from one machine.
"""

import argparse
import json
import math
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pricing
from tests.support.compiling import hasty_compiler
from tests.sweep.checks import draw

Request = dict[str, Any]

_EXAMPLES = Path(__file__).parents[1] / "examples"
_RANDOM_CHECKS = 150
_PATHS = 8192
_ROUNDING = 1e-3
"""A change below this share of a figure's standard error is taken for rounding."""

_ASSET = {"spot": 100, "rate": 0.04}
_HESTON = {"type": "heston", **_ASSET, "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.6}
_SABR = {"type": "sabr", "forward": 100, "rate": 0.04, "nu": 0.5, "rho": -0.3}
_CURVE = {"times": [0.4, 2], "zero_rates": [0.03, 0.04]}
_HULL_WHITE = {"type": "hull_white", "curve": _CURVE, "mean_reversion": 0.1, "volatility": 0.01, "correlation": 0.3}
_DIVIDENDS = [{"time": 0.3, "amount": 2}, {"time": 0.6, "fraction": 0.01}]
_MODELS = {
    "lognormal": {"type": "black_scholes", **_ASSET, "volatility": 0.25},
    "dividends": {"type": "black_scholes", "spot": 100, "rate": _CURVE, "volatility": 0.25, "dividends": _DIVIDENDS},
    "hull-white": {"type": "black_scholes", "spot": 100, "rate": _HULL_WHITE, "volatility": 0.25},
    "local": {"type": "local_volatility", **_ASSET, "volatility": "0.15 + 10/(S + 50)"},
    "cev": {"type": "cev", **_ASSET, "sigma": 2.5, "beta": 0.5},
    "heston": _HESTON,
    "sabr-0": {**_SABR, "alpha": 20, "beta": 0, "nu": 1.2},
    "sabr-half": {**_SABR, "alpha": 2, "beta": 0.5},
    "sabr-1": {**_SABR, "alpha": 0.2, "beta": 1, "shift": 10},
}
_PUT = {"option_type": "put", "strike": 100, "maturity": 1}
_QUARTERS = [0.25, 0.5, 0.75, 1]
_CALLED = "if S > 105 then pay 104; stop end"
_PRODUCTS = {
    "bermudan": {"type": "vanilla", **_PUT, "exercise": _QUARTERS},
    "asian": {"type": "asian", **_PUT, "option_type": "call", "average": "arithmetic", "fixings": _QUARTERS},
    "knock-out": {"type": "barrier", **_PUT, "barrier_type": "up_out", "barrier": 115, "monitoring": _QUARTERS},
    "note": {
        "type": "script",
        "maturity": 1,
        "events": [{"dates": _QUARTERS, "script": _CALLED}, {"dates": [1], "script": "pay min(S, 100)"}],
    },
}


def requests() -> Iterator[tuple[str, Request]]:
    """The examples, every kind of model with a few products, and random requests."""
    for file in sorted(_EXAMPLES.glob("*.json")):
        example = json.loads(file.read_text())
        yield file.stem, example | {"simulation": {"seed": 1, "paths": _PATHS}}
    simulation, greeks = {"seed": 2, "paths": _PATHS}, ["delta", "gamma", "vega", "rho", "theta"]
    for (name, model), (kind, terms) in product(_MODELS.items(), _PRODUCTS.items()):
        yield f"{name} {kind}", {"model": model, "product": terms, "greeks": greeks, "simulation": simulation}
    for name, model in _MODELS.items():
        lines = [{"product": terms} for terms in _PRODUCTS.values() if "exercise" not in terms]
        yield f"{name} book", {"model": model, "products": lines, "greeks": greeks[:3], "simulation": simulation}
        yield f"{name} to a target", {"model": model, "product": _PRODUCTS["note"], "simulation": {"seed": 3}}
        call = {"model": model, "product": {"type": "vanilla", **_PUT, "option_type": "call", "maturity": 5}}
        yield f"{name} call to a target", call | {"greeks": greeks[:3], "simulation": {"seed": 3}}
        loose = {"seed": 3, "target_std_error": 0.1}
        yield f"{name} book to a target", {"model": model, "products": lines, "greeks": greeks[:1], "simulation": loose}
        stepped = simulation | {"method": "euler", "steps": 12}
        yield f"{name} euler", {"model": model, "product": _PRODUCTS["knock-out"], "simulation": stepped}
    for kind in ("knock-out", "note"):
        long = {"seed": 4, "paths": 2**20}
        yield f"conditioned {kind}", {"model": _MODELS["lognormal"], "product": _PRODUCTS[kind], "simulation": long}
    for number in range(_RANDOM_CHECKS):
        for place, request in enumerate(draw(number).requests()):
            yield f"random {number}.{place}", request


def _entry(named: tuple[str, Request]) -> str:
    name, request = named
    with hasty_compiler():
        try:
            result = pricing.price(request, workers=1).model_dump(mode="json")
        except (pricing.InvalidRequest, pricing.PricingError) as error:
            result = {"error": str(error)}
    return json.dumps({"name": name, "request": request, "result": result})


def write(file: Path, named: list[tuple[str, Request]]) -> None:
    with ProcessPoolExecutor() as pool:
        file.write_text("".join(f"{line}\n" for line in pool.map(_entry, named)))


def _figures(result: Request) -> Iterator[tuple[float, float]]:
    """Every estimate in a result, with its standard error."""

    def flat(value: Any) -> list[float]:
        return [x for part in value for x in flat(part)] if isinstance(value, list) else [value or 0.0]

    yield result["price"], result["std_error"]
    for greek in result["greeks"].values():
        yield from zip(flat(greek["value"]), flat(greek["std_error"]), strict=True)
    for line in result.get("products") or ():
        yield from _figures(line)


def change(before: Request, after: Request) -> tuple[str, float]:
    """What kind of change it is, and the largest move of a figure, in standard errors."""
    if before == after:
        return "the same to the bit", 0.0
    if "error" in before or "error" in after:
        return "another error", math.inf
    pairs = list(zip(_figures(before), _figures(after), strict=True))
    move = max(abs(a - b) / (math.hypot(da, db) + 1e-9 * abs(a) + 1e-12) for (a, da), (b, db) in pairs)
    if any(before[field] != after[field] for field in ("paths", "method", "intensity", "steps", "reliable")):
        return "another plan", move
    return "rounding" if move < _ROUNDING else "other paths", move


def compare(before: Path, after: Path) -> None:
    old, new = ({each["name"]: each["result"] for each in map(json.loads, file.open())} for file in (before, after))
    changes = {name: change(old[name], result) for name, result in new.items() if name in old}
    for name, (kind, move) in changes.items():
        if kind not in ("the same to the bit", "rounding"):
            print(f"{name}: {kind}, by up to {move:.2g} standard errors")
    print(dict(Counter(kind for kind, _ in changes.values())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["write", "compare"])
    parser.add_argument("files", type=Path, nargs="+")
    arguments = parser.parse_args()
    if arguments.action == "write":
        write(arguments.files[0], list(requests()))
    else:
        compare(*arguments.files)
