"""Draw a check from its number, run it, and judge it."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

import pricing
from tests.references.lognormal import Lognormal
from tests.sweep import models, products
from tests.sweep.models import pick

WRONG_BEYOND = 5
"""Standard errors, plus the bias bound."""
_EXERCISE_EVERY = 12
_TIMES = ("maturity", "reset", "fixings", "monitoring", "observations", "resets", "dates")
_SECOND_ORDER = ("vanna", "volga")
_MOVES = {"delta": "spot", "gamma": "spot", "theta": None, "dividend_rho": "dividend_yield"}
_MOVES |= dict.fromkeys(("rho", "bucketed_rho"), "rate")
_MOVES |= dict.fromkeys(("vega", "bucketed_vega", "parameters", *_SECOND_ORDER), "volatility")


class Check(NamedTuple):
    market: Lognormal
    written: models.Written
    total: products.Sum
    greeks: list[str]
    simulation: dict
    as_book: bool

    @property
    def weights(self):
        return np.array([1] if self.as_book else [weight for weight, _ in self.total.terms])

    def requests(self):
        """One book, or each product on a seed of its own."""
        if self.as_book:
            lines = [{"product": product, "quantity": weight} for weight, product in self.total.terms]
            return [
                {"model": self.written.model, "products": lines, "greeks": self.greeks, "simulation": self.simulation}
            ]
        return [
            {
                "model": self.written.model,
                "product": product,
                "greeks": self.greeks,
                "simulation": self.simulation | {"seed": 8 * self.simulation["seed"] + i},
            }
            for i, (_, product) in enumerate(self.total.terms)
        ]


def draw(number):
    rng = np.random.default_rng(number)
    is_lognormal = rng.random() < 0.65
    m, maturity = models.market(rng, corners=is_lognormal)
    if is_lognormal:
        written, family = models.lognormal(rng, m, maturity), pick(rng, *products.LOGNORMAL)
        family = pick(rng, *products.EXERCISABLE) if number % _EXERCISE_EVERY == _EXERCISE_EVERY - 1 else family
    elif rng.random() < 0.1:
        written = models.paying(rng, m, maturity)
        family = partial(products.european, value=written.european)
    elif rng.random() < 0.15:
        m = m._replace(dividend_yield=m.rate)
        written, family = models.sabr(rng, m, maturity), pick(rng, *products.IDENTITIES[:3])
    else:
        written, family = models.other(rng, m, maturity), pick(rng, *products.IDENTITIES)
        if written.european and (family is products.asian_parity or rng.random() < 0.5):
            family = partial(products.european, value=written.european)
        elif written.name == "Hull-White" and family is products.asian_parity:
            family = products.parity  # A fixing paid later has no known forward under a random rate.
    if written.name == "Several assets" and family in (products.note, products.uncalled_note):
        family = products.best_and_worst if m.spot == 100 else products.parity
    total = family(rng, m, maturity)
    if total.name == "Custom payoff" and written.name == "Custom":
        total.terms[0][1]["payoff"] = total.terms[0][1]["payoff"].replace("S1", "S")
    if total.name == "Script" and written.name == "Custom":
        for event in total.terms[0][1]["events"]:
            event["script"] = event["script"].replace("S1", "S")
    method = pick(rng, *written.methods)
    watched = any(product.get("monitoring") == "continuous" for _, product in total.terms)
    method = "auto" if watched and method in ("unbiased", "euler", "milstein") else method
    method = "auto" if family in products.EXERCISABLE and method in ("euler", "milstein") else method
    method = "auto" if family is products.lookback and method == "poisson" else method
    greeks = (
        pick(rng, [], [], written.greeks[:3], *([pick(rng, *written.greeks)] for _ in range(2))) if total.smooth else []
    )
    # On dates, Euler and Milstein are exact on the one model that they meet here, so are judged like the rest.
    simulation = {"seed": number, "method": method, "paths": pick(rng, 2048, *[16384] * 5, *[65536] * 3)}
    simulation |= {"steps": 4} if method in ("euler", "milstein") else {}
    simulation |= {"sampling": "pseudo"} if rng.random() < 0.1 and family is not products.far_european else {}
    if rng.random() < 0.15 and family is not products.far_european:
        scale = 100 * min(m.volatility * maturity**0.5, 1)
        if total.terms[0][1]["type"] in ("vanilla", "barrier", "asian", "forward_start"):
            simulation |= {"paths": None, "target_std_error": 5e-3 * scale * m.spot / 100}
    check = Check(m, written, total, list(greeks), simulation, len(total.terms) > 1 and rng.random() < 0.15)
    if any(
        pricing.parse_request(request).problem().method.measures_bias
        for request in check._replace(as_book=False).requests()
    ):
        # Time steps would multiply by paths and bumps to minutes.
        simulation |= {"paths": min(simulation["paths"] or 4096, 4096), "target_std_error": None}
    return check


def _later(product, elapsed):
    def moved(time):
        return [moved(each) for each in time] if isinstance(time, list) else time and time - elapsed

    events = {"events": [_later(event, elapsed) for event in product["events"]]} if "events" in product else {}
    return (
        product | events | {name: moved(product[name]) for name in _TIMES if not isinstance(product.get(name, ""), str)}
    )


def truth(check, greek):
    """The value, and how far it may be off. A Greek is a fourth-order difference of reference prices."""
    m, product = check.market, check.total.terms[0][1]
    maturity = product["maturity"]
    deviation, centre = m.volatility * maturity**0.5, check.total.value(m, product)
    rounding = 1e-9 * max(
        abs(centre),
        m.spot if check.written.european else 1e-3 * m.spot * (check.total.name in ("Barrier", "Touch", "Lookback")),
    )
    if greek == "price":
        return centre, 10 * rounding + check.total.accuracy
    if greek == "correlation":
        return 0.0, 10 * rounding
    steps = {
        "spot": 0.005 * m.spot * min(deviation, 1),
        "volatility": 0.002 * m.volatility * (5 if greek in _SECOND_ORDER else 1),
        "rate": 0.002 * min(deviation, 1) / maturity,
        "dividend_yield": 0.002 * min(deviation, 1) / maturity,
        None: 0.001 * maturity,
    }

    def moved(market, name, k):
        return market._replace(**{name: getattr(market, name) + k * steps[name]})

    def value_at(name, k):
        if greek == "vanna":
            values = [check.total.value(moved(moved(m, name, k), "spot", j), product) for j in (-2, -1, 1, 2)]
            return np.dot([1, -8, 8, -1], values) / (12 * steps["spot"])
        if name:
            return check.total.value(moved(m, name, k), product)
        return check.total.value(m, _later(product, k * steps[name]))

    step, values = steps[_MOVES[greek]], [value_at(_MOVES[greek], k) for k in (-2, -1, 1, 2)]
    if greek in ("gamma", "volga"):
        value, step = (np.dot([-1, 16, 16, -1], values) - 30 * centre) / (12 * step**2), step**2
    else:
        value, step = np.dot([1, -8, 8, -1], values) / (12 * step), step * (steps["spot"] if greek == "vanna" else 1)
    return value, 1e-5 * abs(value) + (rounding + 1e-14 * m.spot) / step


def _estimate(result, greek):
    """Of the first asset: the value, its standard error and its bias bound. Buckets are added up, errors and all."""
    if greek == "price" and (bounds := result.bounds):
        middle, error = (
            (bounds.lower.value + bounds.upper.value) / 2,
            max(bounds.lower.std_error, bounds.upper.std_error),
        )
        return middle, error, result.bias_bound + result.exercise.gap / 2
    if greek == "price":
        return result.price, result.std_error, result.bias_bound or 0
    found = result.greeks[greek]
    parts = found.value, found.std_error, found.bias_bound or 0
    if found.axes:
        return tuple(np.sum(part[0] if len(found.axes) > 1 and part else part) for part in parts)
    place = int(greek in ("correlation", "parameters"))  # The custom model's second parameter is its volatility.
    return tuple(np.ravel(part)[place if np.ndim(part) else 0] for part in parts)


class Outcome(NamedTuple):
    counts: Counter
    remark: str = ""
    """On whatever went amiss."""


def judge(check):
    """Counts of the requests, and of the numbers that were compared."""
    weights, counts = check.weights, Counter(requests=len(check.weights))
    try:
        results = [pricing.price(request, workers=1) for request in check.requests()]
    except (pricing.InvalidRequest, pricing.PricingError) as error:
        return Outcome(counts + Counter(failed=1), f"failed: {error}")
    if flagged := [result for result in results if not result.reliable]:
        return Outcome(counts + Counter(flagged=len(flagged)), f"flagged: {flagged[0].warnings[0].message}")
    remarks = []
    for greek in ("price", *check.greeks):
        values, errors, bounds = np.array([_estimate(result, greek) for result in results]).T
        value, error, (true, slack) = weights @ values, np.linalg.norm(weights * errors), truth(check, greek)
        miss = abs(value - true) - np.abs(weights) @ bounds - slack
        counts.update(compared=1, covered=int(miss <= 2 * error), wrong=int(not miss <= WRONG_BEYOND * error))
        if not miss <= WRONG_BEYOND * error:
            remarks.append(f"wrong: {greek} by {results[0].method} is {value:.8g} ± {error:.2g}, for {true:.8g}")
    return Outcome(counts, "; ".join(remarks))
