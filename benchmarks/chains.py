"""Listed chains, from the file to a note's price, on one core.

The real chains are other people's data. If BENCH_CHAINS names a folder with the files that docs/chains.md lists, they
are measured. Otherwise a made chain is.
"""

import json
import os
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pricer
from benchmarks.tables import duration, figure, table, verdict
from benchmarks.timing import run, timed
from pricing.market.calibration.fit import fit
from pricing.market.calibration.record import Fit
from pricing.market.calibration.source import Source
from pricing.market.curves import accumulate
from pricing.models.quoted import sources
from pricing.models.yields import with_yields
from pricing.request import parse_calibration, parse_request
from pricing.statistics.errors import half_width
from tests.references import grids
from tests.references.chains import INDEX, TODAY, Stock, as_csv, index_chain
from tests.references.quotes import matrix, ssvi
from tests.references.requests import option, request

SEEDS, TIMED_SEEDS, SHAKES = 500, 20, 10
ERROR = 0.01
REACH, NODES = 8, 8000
"""Of the finite differences, each way in log spot. Over three years Bitcoin's paths need all of that reach."""


class Chain(NamedTuple):
    name: str
    body: bytes
    market: dict[str, Any]

    def request(self) -> dict[str, Any]:
        volatility = pricer.read_quotes(self.body, prices="forwards" in self.market["model"])
        return {**self.market, "model": {**self.market["model"], "volatility": volatility}}


def _listed(spot: float, rate: float, date: str) -> dict[str, Any]:
    model = {"type": "local_volatility", "spot": spot, "rate": rate, "forwards": "implied"}
    return {"valuation_date": date, "model": model}


def _made(strikes: int, days: Any = range(3, 1100, 22)) -> Chain:
    quotes = index_chain(days, strikes, dirty=0.05).quotes
    return Chain("A made chain", as_csv(quotes).encode(), _listed(INDEX.spot, INDEX.rate, str(TODAY)))


def _chains() -> list[Chain]:
    if not (folder := os.environ.get("BENCH_CHAINS")):
        return [_made(160)]
    spx, btc = (Path(folder, name) for name in ("spx-2026-01-30.csv", "btc-2026-08-01.csv"))
    return [
        Chain("S&P 500", spx.read_bytes(), _listed(6939.03, 0.038, "2026-01-30")),
        Chain("Bitcoin", btc.read_bytes(), json.loads(btc.with_suffix(".market.json").read_text())),
    ]


def _fitted(body: dict[str, Any]) -> tuple[Source, Fit]:
    """Never from memory."""
    source = sources(parse_calibration(body).model)[0]
    return source, fit(source)


def note(spot: float, years: int) -> dict[str, Any]:
    """A quarterly phoenix."""
    terms = {"autocall_level": 1, "coupon": 0.02, "coupon_level": 0.8, "protection_level": 0.7, "maturity": years}
    dates = [quarter / 4 for quarter in range(1, 4 * years + 1)]
    return {"type": "autocallable", "notional": 100, "initial_levels": [spot], "observations": dates, **terms}


def by_pde(product: dict[str, Any], model: dict[str, Any], nodes_up: int = 0) -> float:
    """With the spot moved by whole nodes, which keeps the mesh's error out of a difference, and the yield held."""
    asset: Any = with_yields(parse_request(request(model, product)).model)
    rate, held = accumulate(asset.rate), accumulate(asset.dividend_yield)
    moved = {**model, "spot": model["spot"] * np.exp(nodes_up * REACH / NODES)}
    return float(grids.dated(product, moved, NODES, 400, lambda t: np.array([rate(t) - held(t), -rate(t)]), REACH))


def _beyond_spreads(source: Source, found: Fit) -> float:
    chain = source.chain_of(found)
    expiries, near = chain.quotes.expiries, np.abs(chain.moneyness) <= 2 * chain.deviations
    chosen = chain.is_fitted & near & (expiries >= 1 / 12) & (expiries <= 2)
    return float(np.sqrt(np.mean(chain.quotes.beyond_spreads(found.implied)[chosen] ** 2)))


def _slowdown(model: dict[str, Any], years: int) -> float:
    """The smooth surface is SSVI on seven expiries, with the chain's spot, rate and forwards."""
    spot = model["spot"]
    quotes = matrix(lambda t, k: ssvi(t, k, spot), (0.02, 0.1, 0.25, 0.5, 1, 2, 3), spot * np.linspace(0.7, 1.3, 7))
    smooth = pricer.calibrate({"model": {**model, "volatility": quotes}}).model
    seconds = [
        [run(each, note(spot, years), repeats=1, target_std_error=ERROR, seed=seed)[0] for each in (model, smooth)]
        for seed in range(TIMED_SEEDS)
    ]
    ours, theirs = np.sum(seconds, axis=0)
    return float(ours / theirs)


def _shaken(body: dict[str, Any], model: dict[str, Any], years: int) -> float:
    """The note's largest move when each quote is shifted at random within its spread, by finite differences."""
    random, product, moves = np.random.default_rng(1), note(model["spot"], years), []
    base, quotes = by_pde(product, model), body["model"]["volatility"]["quotes"]
    for _ in range(SHAKES):
        shifts = [(q["ask"] - q["bid"]) * random.uniform(-0.5, 0.5) * (0 < q["bid"] < q["ask"]) for q in quotes]
        moved = [q | {"bid": q["bid"] + by, "ask": q["ask"] + by} for q, by in zip(quotes, shifts, strict=True)]
        shaken = pricer.calibrate({**body, "model": {**body["model"], "volatility": {"quotes": moved}}}).model
        moves.append(abs(by_pde(product, shaken) - base))
    return max(moves)


def _targets(chain: Chain) -> Iterator[list[str]]:
    def row(what: str, value: float, most: float, shown: str, target: str) -> list[str]:
        return [f"{chain.name}: {what}", shown, target, verdict(value <= most)]

    _fitted(body := chain.request())
    seconds, (source, found) = timed(lambda: _fitted(chain.request()), repeats=3)
    yield row(f"reading and fitting {len(source.quotes.times):,} quotes", seconds, 5, duration(seconds), "5 s")
    beyond = 1e4 * _beyond_spreads(source, found)
    yield row(
        "beyond the spreads, 1 month to 2 years, within 2 deviations", beyond, 10, f"{beyond:.1f} bp RMS", "10 bp"
    )
    model = pricer.calibrate(body).model
    for years in (1, 3):
        ratio, move = _slowdown(model, years), _shaken(body, model, years)
        yield row(
            f"the {years}-year note to {ERROR:g}, over its time on a smooth surface", ratio, 3, f"{ratio:.1f}", "3"
        )
        yield row(
            f"the {years}-year note's largest move in {SHAKES} shakes of the quotes", move, 0.05, f"{move:.3f}", "0.05"
        )


def _growth() -> Iterator[list[str]]:
    def cost(chain: Chain) -> tuple[int, float, int]:
        seconds, (source, _) = timed(lambda: _fitted(chain.request()), repeats=2)
        tracemalloc.start()
        _fitted(chain.request())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return len(source.quotes.times), seconds, peak

    (few, short, small), (many, long, large) = (cost(_made(strikes)) for strikes in (48, 480))
    name = f"A made chain: {many:,} quotes over {few:,}"
    for what, ratio, most in (
        ("time", long / short, duration(long)),
        ("memory", large / small, f"{large / 1e6:.0f} MB"),
    ):
        yield [f"{name}, in {what}", f"{ratio:.1f} ({most})", figure(many / few), verdict(ratio <= many / few)]
    stock = Stock()
    quotes = stock.chain(np.linspace(0.05, 1.5, 10).tolist(), np.linspace(60, 160, 250).tolist())
    _fitted(body := {"model": stock.model(quotes, forwards="implied")})
    seconds = timed(lambda: _fitted(body))[0]
    yield [f"A made chain: fitting {len(quotes):,} American quotes with dividends", duration(seconds), "", ""]


def _soundness(chain: Chain) -> Iterator[list[str]]:
    """Under default settings, from the quotes. The vanilla's true value is the forward equation's."""
    body = chain.request()
    answer = pricer.calibrate(body)
    spot, model = answer.model["spot"], answer.model
    fitted = [quote for quote in answer.calibration[0].quotes if quote.fitted]
    quote = min(fitted, key=lambda each: (abs(each.expiry - 7 / 365), abs(each.strike - spot)))
    below, middle, above = (by_pde(note(spot, 1), model, nodes_up) for nodes_up in (-1, 0, 1))
    slope, bend = (above - below) / 2 * NODES / REACH, (above - 2 * middle + below) * (NODES / REACH) ** 2
    cases = [
        ("a one-week put", option("put", quote.strike, quote.expiry), {"implied_volatility": quote.fitted}),
        ("the 3-year note", note(spot, 3), {"price": by_pde(note(spot, 3), model)}),
        ("the 1-year note", note(spot, 1), {"price": middle, "delta": slope / spot, "gamma": (bend - slope) / spot**2}),
    ]
    for name, product, truths in cases:
        asked = parse_request({**body, "product": product, "greeks": [g for g in ("delta", "gamma") if g in truths]})
        results = [
            pricer.price(asked.model_copy(update={"simulation": asked.simulation.model_copy(update={"seed": seed})}))
            for seed in range(SEEDS)
        ]
        sound = [result for result in results if result.reliable and result.method == "poisson"]
        for quantity, truth in truths.items():
            covered = np.mean([_covers(result, quantity, truth) for result in sound])
            yield [chain.name, name, quantity.replace("_", " "), f"{len(sound) / SEEDS:.1%}", f"{covered:.1%}"]


def _covers(result: pricer.Result, quantity: str, truth: float) -> bool:
    part: Any = result.greeks.get(quantity) or getattr(result, quantity)
    value, error = (part, result.std_error) if quantity == "price" else (part.value, part.std_error)
    return bool(abs(value - truth) <= half_width(error, 0.95))


def measure() -> dict[str, str]:
    chains = _chains()
    targets = [*_targets(chains[0]), *_growth()]
    soundness = [row for chain in chains for row in _soundness(chain)]
    return {
        "chains": table(["Measure", "Result", "At most", "Met"], targets),
        "chain-soundness": table(
            ["Chain", "Trade", "Figure", "Reliable, by `poisson`", "Of those, covered"], soundness
        ),
    }
