"""Cases whose true value is known, and how often the 95% interval holds it. The coverage benchmark runs them too."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import pricing
from pricing.statistics.errors import half_width
from tests.references import closed_forms, notes, numerical, requests, risks
from tests.references.lognormal import Lognormal


class Case(NamedTuple):
    name: str
    model: dict[str, Any]
    product: dict[str, Any]
    truth: float
    target: float
    method: str = "auto"
    greek: str | None = None
    """If set, the truth and the target are this Greek's."""
    entry: tuple[int, ...] = ()


def cases() -> Iterator[Case]:
    """Each target needs a few times 32,768 paths, so that the pilot and the top-ups are at work."""
    rate = requests.hull_white()
    for kind, label, targets in (
        ("vanilla", "put", (3e-4, 4e-4, 3e-3, 2e-2)),
        ("digital", "digital", (8e-5, 1.4e-4, 3.5e-4, 8e-4)),
    ):
        paper, one, five, ten = (
            requests.option("put", k, t, kind) for k, t in ((80, 1), (100, 1), (100, 5), (100, 10))
        )
        truth = closed_forms.black_scholes(paper, 0.5)
        yield Case(f"Paper's model, {label}", requests.raw_lognormal(), paper, truth, targets[0])
        truth = numerical.local_volatility(one, numerical.smile)
        yield Case(f"Local volatility, {label}", requests.local_volatility(), one, truth, targets[1])
        truth = closed_forms.black_scholes_hull_white(five, 0.2, rate)
        model = requests.black_scholes(rate=rate)
        yield Case(f"Hull-White hybrid by `poisson`, {label}", model, five, truth, targets[2], "poisson")
        yield Case(f"Heston, {label}", requests.heston(), ten, numerical.heston(ten, requests.heston()), targets[3])


def tail_cases() -> Iterator[Case]:
    """Payoffs whose error would come from the outermost Sobol cells, were the tails not stretched."""
    far, long = requests.option("call", 180), requests.option("call", 100, 5)
    yield Case(
        "Black-Scholes, call struck at 180", requests.black_scholes(), far, closed_forms.black_scholes(far), 1e-5
    )
    square = {"type": "custom", "payoff": "S^2", "maturity": 2}
    yield Case("S², 40%, 2 years", requests.black_scholes(0.4), square, closed_forms.power(2, 2, 0.4), 0.15)
    model, exchange = requests.multi_asset([0.6, 0.6], 0.3), requests.option("call", 0, 5, "basket", weights=[1, -1])
    yield Case("Exchange option, 60%, 5 years", model, exchange, closed_forms.exchange(0.6, 0.3, 5), 4e-3)
    truth = closed_forms.black_scholes(long, 0.6)
    yield Case("Lognormal in raw S, call, 60%, 5 years", requests.raw_lognormal(0.6), long, truth, 3e-3)


def dated_cases() -> Iterator[Case]:
    """Path-dependent products under the dated scheme."""
    yield Case("Worst-of-three note, SSVI", notes.SSVI_ASSETS, notes.WORST_OF_THREE, notes.WORST_OF_THREE_PRICE, 0.05)
    yield Case("One-asset note, SSVI", notes.ONE_SSVI_ASSET, notes.ONE_ASSET_NOTE, notes.ONE_ASSET_NOTE_PRICE, 0.025)
    for name, label, target in (
        ("smile-asian", "Local volatility, Asian", 2e-3),
        ("smile-monthly-down-out-call", "Local volatility, monthly knock-out", 0.012),
        ("smile-continuous-down-out-call", "Local volatility, continuous knock-out", 0.012),
        ("hull-white-forward-start-poisson", "Hull-White hybrid by `poisson`, forward start", 0.012),
    ):
        request, expect = (notes.DATED_CASES[name][part] for part in ("request", "expect"))
        yield Case(label, request["model"], request["product"], expect["value"], target, "poisson")


def greek_cases() -> Iterator[Case]:
    """One for each way to a Greek, and a price whose run is long enough for the pilot to condition it."""
    flat, put, digital = requests.black_scholes(), requests.option(), requests.option("call", 120, kind="digital")
    market, note = Lognormal(100, 0.2, 0.05, 0), risks.NOTE
    vega = risks.slope(lambda v: closed_forms.black_scholes(digital, v), 0.2)
    yield Case("Black-Scholes digital: vega, likelihood ratio", flat, digital, vega, 1.2e-3, greek="vega")
    vega = risks.slope(lambda v: market._replace(volatility=v).autocallable(note), 0.2)
    yield Case("Black-Scholes note: vega, smoothed", flat, note, vega, 0.36, greek="vega")
    volga = closed_forms.differences(lambda v: closed_forms.black_scholes(digital, v), 0.2, 1e-4)[1]
    yield Case("Black-Scholes digital: volga, bumped", flat, digital, volga, 1.0, greek="volga")
    pair, truth = requests.multi_asset([0.2, 0.3], 0.5), risks.both_above_correlation((0.2, 0.3), 0.5)
    yield Case("Worst-of digital: correlation", pair, risks.BOTH_ABOVE, truth, 9e-4, "auto", "correlation", (0, 1))
    vega = risks.slope(lambda h: numerical.local_volatility(put, lambda t, s: numerical.smile(t, s) + h), 0.0)
    yield Case("Local volatility put: vega, pathwise", requests.local_volatility(), put, vega, 0.018, greek="vega")
    model, bucket = requests.local_volatility(risks.GRID), risks.grid_bucket(digital, (1, 2))
    yield Case("Local grid digital: one bucket", model, digital, bucket, 0.06, "auto", "bucketed_vega", (1, 2))
    knock_out = risks.MONTHLY_KNOCK_OUT
    yield Case("Black-Scholes monthly knock-out, conditioned", flat, knock_out, market.barrier(knock_out), 1.5e-3)


def _covers(case: Case, result: Any) -> tuple[bool, bool]:
    """And whether it is flagged."""
    if not case.greek:
        return result.confidence_interval.lower <= case.truth <= result.confidence_interval.upper, not result.reliable
    greek = result.greeks[case.greek]
    value, error, bound = (np.array(each)[case.entry] for each in (greek.value, greek.std_error, greek.bias_bound))
    flagged = not result.reliable or list(case.entry) in greek.doubtful
    return abs(value - case.truth) <= half_width(error, 0.95) + bound, flagged


def study(case: Case, on_target: bool, seeds: int) -> tuple[float, float, int]:
    """The shares of seeds that cover the truth and that are flagged, and the median paths. All runs count."""
    stop: dict[str, Any] = {"target_std_error": case.target} if on_target else {"paths": 32768}
    if on_target and case.greek:
        stop = {"target_std_error": 1.0, "greek_targets": {case.greek: {"std_error": case.target}}}
    asked = case.model, case.product, [case.greek] if case.greek else []
    results = [
        pricing.price(requests.request(*asked, seed=seed, method=case.method, **stop), workers=1)
        for seed in range(seeds)
    ]
    covered, flagged = np.mean([_covers(case, result) for result in results], axis=0)
    return float(covered), float(flagged), int(np.median([r.paths for r in results]))
