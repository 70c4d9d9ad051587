"""A sweep over models and parameters: how often a sound result is flagged, and a wrong one is not."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np

import pricing
from benchmarks.tables import table
from tests.references import closed_forms, grids, notes, numerical, quotes, requests
from tests.references.lognormal import Lognormal

PATHS = 2**16
SEEDS = 5
WRONG_BEYOND = 4.5
"""Standard errors. Chance alone puts 3 sound runs in 100,000 past this."""


class Setting(NamedTuple):
    model: dict[str, Any]
    maturity: float
    truth: Callable[[dict[str, Any]], float]
    deviation: float
    """Of the log spot, roughly. Strikes lie at the spot and one deviation either side."""
    simulation: dict[str, Any] = {}  # noqa: RUF012
    seeds: int = SEEDS
    dated: bool = False
    """Whether to price notes and knock-outs with four dates, in place of European options."""

    def products(self) -> Iterator[dict[str, Any]]:
        for kind, moneyness in product(range(3), (-1, 0, 1)):
            if self.dated:
                yield _dated_product(kind, self.model.get("spot", 100), self.maturity, self.deviation, moneyness)
            else:
                option_type, name = (("put", "vanilla"), ("call", "vanilla"), ("put", "digital"))[kind]
                yield requests.option(option_type, 100 * np.exp(moneyness * self.deviation), self.maturity, name)


def _dated_product(kind: int, spot: float, maturity: float, deviation: float, moneyness: int) -> dict[str, Any]:
    dates, level = [maturity * quarter / 4 for quarter in range(1, 5)], np.exp(moneyness * deviation / 2)
    if kind == 0:
        terms = {"initial_levels": [spot], "autocall_level": level, "protection_level": np.exp(-1.2 * deviation)}
        return {**notes.WORST_OF_THREE, **terms, "observations": dates, "maturity": maturity}
    option_type, barrier_type, side = ("put", "down_out", -1) if kind == 1 else ("call", "up_out", 1)
    barrier = {"barrier": spot * np.exp(1.3 * side * deviation), "barrier_type": barrier_type, "monitoring": dates}
    return requests.option(option_type, spot * level, maturity, "barrier", **barrier)


def _on_surface(model: dict[str, Any], maturities: tuple[float, ...]) -> list[Setting]:
    """A grid as it is, or as it is fitted to the model's quotes, under a flat rate."""
    grid = (
        model["volatility"]
        if "values" in model["volatility"]
        else pricing.calibrate({"model": model}).model["volatility"]
    )
    flat = requests.local_volatility(grid, spot=model["spot"])
    return [Setting(flat, t, partial(grids.dated, model=flat), 0.22 * t**0.5, dated=True) for t in maturities]


def _on_lognormal(market: Lognormal, terms: dict[str, Any]) -> float:
    return float(market.barrier(terms) if terms["type"] == "barrier" else market.autocallable(terms))


def _dated_lognormal(volatility: float, maturity: float) -> Setting:
    truth = partial(_on_lognormal, Lognormal(100, volatility, 0.05, 0.0))
    return Setting(requests.raw_lognormal(volatility), maturity, truth, volatility * maturity**0.5, dated=True)


def _lognormal(make: Callable[..., Any], grid: Any, **simulation: Any) -> list[Setting]:
    return [
        Setting(make(v), t, partial(closed_forms.black_scholes, volatility=v), v * t**0.5, simulation) for v, t in grid
    ]


def _tilted(time: float, spot: Any) -> Any:
    return 0.3 - 0.15 * np.tanh(3 * np.log(spot / 100)) * np.exp(-time)


def _sabr(products: list[float]) -> list[Setting]:
    settings = []
    for spread, beta, maturity in product(products, (0, 1), (0.5, 2)):
        model = requests.sabr((spread / maturity) ** 0.5, beta)
        settings.append(Setting(model, maturity, partial(numerical.sabr, model=model), 0.2 * maturity**0.5))
    return settings


def _heston(grid: Any, rewrite: Callable[[Any], Any] = dict) -> list[Setting]:
    models = [(requests.heston(kappa=kappa, xi=xi, rho=-0.7), maturity) for kappa, xi, maturity in grid]
    return [Setting(rewrite(m), t, partial(numerical.heston, model=m), 0.15 * t**0.5) for m, t in models]


def _heston_as_custom(model: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "custom",
        "state": {"S": 100, "v": model["v0"]},
        "parameters": {name: model[name] for name in ("kappa", "theta", "xi", "rho")},
        "drift": {"S": 0, "v": "kappa*(theta - v)"},
        "diffusion": [["sqrt(v)*S", 0], ["xi*rho*sqrt(v)", "xi*sqrt((1 - rho^2)*v)"]],
        "discount_rate": 0,
    }


def _with(settings: list[Setting], **simulation: Any) -> list[Setting]:
    return [setting._replace(simulation={**setting.simulation, **simulation}) for setting in settings]


def regions() -> Iterator[tuple[str, str, bool, list[Setting]]]:
    """(model and range, method, whether it is expected to be sound, settings)."""
    usual = list(product((0.1, 0.3, 0.6), (0.02, 1, 5)))
    yield "Black-Scholes, σ√T to 1.3", "exact", True, _lognormal(requests.black_scholes, usual)
    yield "Black-Scholes, σ√T from 2 to 4.5", "exact", True, _lognormal(requests.black_scholes, product((1, 2), (4, 5)))
    for method in ("exact", "poisson"):
        hybrids = [
            (requests.hull_white(0.03, a, 0.015, rho), t) for a, rho, t in product((0, 0.3), (-0.7, 0.5), (2, 20))
        ]
        yield "Black-Scholes with Hull-White, to 20 years", method, True, [
            Setting(
                requests.black_scholes(rate=rate),
                t,
                partial(closed_forms.black_scholes_hull_white, volatility=0.2, rate=rate),
                0.2 * t**0.5,
                {"method": method},
            )
            for rate, t in hybrids
        ]  # fmt: skip
    shapes = ((requests.SMILE, numerical.smile), ("0.3 - 0.15*tanh(3*log(S/100))*exp(-t)", _tilted))
    yield "Local volatility, to 10 years", "poisson", True, [
        Setting(requests.local_volatility(text), t, partial(numerical.local_volatility, volatility=f), 0.25 * t**0.5)
        for (text, f), t in product(shapes, (0.1, 1, 5, 10))
    ]  # fmt: skip
    models = [(requests.cev(0.4, beta, 0.03), t) for beta, t in product((0, 0.5, 0.95), (0.1, 5))]
    cev = [Setting(model, t, partial(closed_forms.cev, model=model), 0.3 * t**0.5) for model, t in models]
    yield "CEV, β from 0 to 0.95", "exact", True, cev
    yield "The same, at 4,096 paths", "adaptive", True, _with(cev, paths=4096)
    yield "Heston, Feller ratio 0.01 to 8", "exact", True, _heston(product((0.5, 4), (0.2, 2), (0.25, 10)))
    yield "SABR, β 0 or 1, ν²T to 0.5", "poisson", True, _sabr([0.1, 0.5])
    yield "Lognormal in raw S, σ√T to 1.3", "poisson", True, _lognormal(requests.raw_lognormal, usual)
    for name, model, maturities in (
        ("an SSVI surface, to 5 years", notes.ONE_SSVI_ASSET, (0.25, 1, 3, 5)),
        ("the Euro Stoxx 50's fitted surface, to 5 years", quotes.SX5E, (0.25, 1, 3, 5)),
        ("the DAX's fitted surface, to 2 years", quotes.DAX, (0.1, 0.5, 1, 2)),
    ):
        yield f"Notes and knock-outs on {name}", "poisson", True, _on_surface(model, maturities)
    yield "Notes and knock-outs on a lognormal in raw S", "poisson", True, [_dated_lognormal(*pair) for pair in usual]
    yield "SABR, β 0 or 1, ν²T 1", "poisson", False, _sabr([1])
    yield "SABR, β 0 or 1, ν²T 2 to 4", "poisson", False, _sabr([2, 4])
    wild = list(product((0.8, 1.2), (5, 10)))
    yield "Lognormal in raw S, σ√T from 1.8 to 3.8", "poisson", False, _lognormal(requests.raw_lognormal, wild)
    yield "The same, intensity forced to 1", "poisson", False, _lognormal(requests.raw_lognormal, wild, intensity=1)
    as_custom = _heston(product((0.5, 4), (0.2, 1), (1,)), _heston_as_custom)
    yield "Heston written as a custom model", "poisson", False, as_custom
    yield "Heston written as a custom model, at 4,096 paths", "adaptive", True, _with(as_custom, paths=4096)


def _judge(request: dict[str, Any], truth: float) -> Counter[str]:
    try:
        result = pricing.price(request, workers=1)
    except pricing.PricingError:
        return Counter(runs=1, failed=1)
    if not result.reliable:
        return Counter(runs=1, flagged=1)
    covered = result.confidence_interval.lower <= truth <= result.confidence_interval.upper
    wrong = abs(result.price - truth) > WRONG_BEYOND * result.std_error + result.bias_bound
    return Counter(runs=1, trusted=1, covered=int(covered), wrong=int(wrong))


def _outcomes(place: int, setting: Setting) -> Counter[str]:
    counts: Counter[str] = Counter()
    for number, option in enumerate(setting.products(), 9 * place):
        truth = setting.truth(option)
        for seed in range(number * SEEDS, number * SEEDS + setting.seeds):
            simulation = {"paths": PATHS, "seed": seed, **setting.simulation}
            counts += _judge(requests.request(setting.model, option, **simulation), truth)
    return counts


def _reach_row(deviations: float) -> list[str]:
    """S² at four years, with its value this far out in the tail."""
    model, square = requests.black_scholes(deviations / 4), {"type": "custom", "payoff": "S^2", "maturity": 4}
    truth = closed_forms.power(2, 4, deviations / 4)
    runs = (_judge(requests.request(model, square, paths=32768, seed=seed), truth) for seed in range(1000))
    return [f"{deviations:g}", *_cells(sum(runs, Counter[str]()))[2:]]


def _cells(counts: Counter[str]) -> list[str]:
    covered = f"{counts['covered'] / counts['trusted']:.1%}" if counts["trusted"] else "–"
    shares = (f"{counts[name] / counts['runs']:.1%}" for name in ("failed", "flagged"))
    return [f"{counts['runs']:,}", *shares, covered, str(counts["wrong"])]


def measure() -> dict[str, str]:
    rows: dict[bool, list[list[str]]] = {True: [], False: []}
    totals: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    places = count()  # No two runs share a seed.
    with ProcessPoolExecutor() as pool:
        for name, method, sound, settings in regions():
            # A hard run takes seconds, at the highest intensities and twice over.
            settings = settings if sound else [setting._replace(seeds=1) for setting in settings]
            counts = sum(pool.map(_outcomes, places, _with(settings, method=method)), Counter[str]())
            rows[sound].append([name, f"`{method}`", *_cells(counts)])
            totals[sound] += counts
            print(f"{name}, {method}: {dict(counts)}", file=sys.stderr)
        reach = list(pool.map(_reach_row, (1, 2, 3, 3.5, 4, 5, 6)))
    header = ["Region", "Method", "Runs", "Failed", "Flagged", "Coverage if not flagged", "Wrong and not flagged"]
    return {"reach": table(["Deviations out", *header[-3:]], reach)} | {
        name: table(header, [*rows[sound], ["**All**", "", *_cells(totals[sound])]])
        for name, sound in (("sound", True), ("hard", False))
    }
