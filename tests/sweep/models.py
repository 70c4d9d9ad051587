"""Random markets, and the ways of writing each as a model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.references import closed_forms, numerical, requests
from tests.references.lognormal import Lognormal

ALL_GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
ALL_GREEKS += ("bucketed_vega", "bucketed_rho")
SMOOTH = ("auto", "auto", "poisson", "adaptive")
SAMPLED = ("auto", "auto", "unbiased", "adaptive")


class Written(NamedTuple):
    """A model whose first asset has the market's spot, rate and yield, and about its volatility."""

    name: str
    model: dict
    methods: tuple[str, ...]
    greeks: tuple[str, ...] = ALL_GREEKS
    """Those that move the market's own numbers."""
    european: Callable[[Lognormal, dict], float] | None = None
    """A vanilla or a digital, if the model is not lognormal and there is a formula."""


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def market(rng, corners):
    """And a maturity. With `corners`, a third have a tiny or a huge volatility, or a very short or long life."""
    volatility, maturity = log_uniform(rng, 0.08, 0.5), pick(rng, 0.25, 0.5, 1, 1, 2, 3)
    if corners and rng.random() < 1 / 3:
        volatility, maturity = pick(
            rng,
            (log_uniform(rng, 0.002, 0.02), maturity),
            (log_uniform(rng, 0.8, 1.6), maturity),
            (volatility, pick(rng, 1 / 365, 1 / 52)),
            (volatility, pick(rng, 10, 30)),
        )
    rate = round(rng.uniform(-0.01, 0.08), 3)
    # The forward stays within a deviation of the spot, so that levels near either are in play.
    carry = np.clip(rate - pick(rng, 0, 0.02, 0.05), *np.array([-1, 1]) * volatility / maturity**0.5)
    return Lognormal(pick(rng, 100, 100, 1.25, 4200), volatility, rate, float(rate - carry)), maturity


def _fields(m):
    return {"spot": m.spot, "rate": m.rate, "dividend_yield": m.dividend_yield}


def _beside(rng, m, first, second):
    assets = [
        {"spot": m.spot, "volatility": first, "dividend_yield": m.dividend_yield},
        {"spot": 100, "volatility": second},
    ]
    rho = pick(rng, -0.6, 0.3, 0.9, 1)
    return {"type": "multi_asset", "assets": assets, "correlation": [[1, rho], [rho, 1]], "rate": m.rate}


def _pair(model):
    """No reference depends on the correlation, so that Greek is 0."""
    return Written(
        "Several assets", model, ("auto",), ALL_GREEKS + ("correlation",) * 2 * (model["correlation"][0][1] < 1)
    )


def lognormal(rng, m, maturity):
    """One model written in many ways, which reach every sampler and scheme."""
    v, flat = m.volatility, {"type": "black_scholes", **_fields(m), "volatility": m.volatility}
    local, pillars = {**flat, "type": "local_volatility"}, [0.3 * maturity, 0.8 * maturity]
    curves = {
        "volatility": {"times": pillars, "volatilities": [v, v]},
        "rate": {"times": pillars, "zero_rates": [m.rate] * 2},
    }
    grid = {"times": pillars, "spots": [0.8 * m.spot, m.spot, 1.3 * m.spot], "values": [[v] * 3] * 2}
    raw = {**requests.raw_lognormal(v, m.rate), "state": {"S": m.spot}, "drift": {"S": f"(r - {m.dividend_yield})*S"}}
    heston = {"type": "heston", **_fields(m), "v0": v * v, "theta": v * v, "kappa": 1, "xi": 1e-12, "rho": -0.5}
    beta = 1 - 1e-11
    cev = {"type": "cev", **_fields(m), "sigma": v * m.spot ** (1 - beta), "beta": beta}
    hybrid = {**flat, "rate": requests.hull_white(m.rate, volatility=1e-12)}
    quanto = {"rate": m.rate - 0.5 * v * 0.1, "fx_volatility": 0.1, "correlation": -0.5}
    return pick(
        rng,
        Written("Quanto", {**flat, "quanto": quanto}, SMOOTH, ALL_GREEKS[:3]),
        *[Written("Black-Scholes", flat, ("auto", "exact", "poisson", "adaptive", "euler", "milstein"))] * 3,
        Written("Black-Scholes", flat | curves, ("auto", "poisson")),
        Written("Local volatility", {**local, "volatility": f"{v} + 0*S"}, SMOOTH),
        Written("Local volatility", {**local, "volatility": grid}, SMOOTH),
        _pair(_beside(rng, m, v, pick(rng, 0.3, requests.SMILE))),
        Written("Hull-White", hybrid, ("auto", "poisson")),
        Written("Heston", heston, ("auto",)),
        Written("CEV", cev, ("auto",)),
        Written("Custom", raw, ("auto",), (*ALL_GREEKS[:3], "parameters")),
    )


def other(rng, m, maturity):
    """A model that is not lognormal."""
    v, scaled = m.volatility, f"log(S/{m.spot})"
    smile = f"{v}*(1 - 0.4*tanh(2*{scaled}) + 0.4*tanh(1.5*{scaled})^2*exp(-t))"
    heston = {
        **requests.heston(
            kappa=log_uniform(rng, 0.5, 4), xi=v * log_uniform(rng, 1, 4), rho=pick(rng, -0.8, -0.4, 0.3)
        ),
        **{"v0": v * v, "theta": 1.2 * v * v},
    }
    beta, rate = (
        pick(rng, -1, 0, 0.5, 0.9),
        requests.hull_white(m.rate, pick(rng, 0, 0.1, 1), 0.015, pick(rng, -0.5, 0.4)),
    )
    cev = {"type": "cev", "sigma": v * m.spot ** (1 - beta), "beta": beta}
    local = {"type": "local_volatility", **_fields(m), "volatility": smile}

    def hybrid(m, product):
        spot = m.spot * np.exp(-m.dividend_yield * product["maturity"])
        return closed_forms.black_scholes_hull_white(product, m.volatility, {**rate, "curve": m.rate}, spot)

    unscaled = ("delta", "gamma", "theta", "rho")
    return pick(
        rng,
        Written(
            "Heston", heston | _fields(m), SAMPLED, ("delta",), lambda m, p: numerical.heston(p, heston | _fields(m))
        ),
        Written("CEV", cev | _fields(m), SAMPLED, unscaled, lambda m, p: closed_forms.cev(p, cev | _fields(m))),
        Written("Hull-White", {**local, "volatility": v, "rate": rate}, SMOOTH, european=hybrid),
        Written("Hull-White", {**local, "rate": rate}, SMOOTH),
        *[Written("Local volatility", local, SMOOTH)] * 2,
        _pair(_beside(rng, m, smile, requests.SMILE)),
    )


def paying(rng, m, maturity):
    """A lognormal asset with a dividend half way, for which a European option is Black's on a lower spot."""
    time, share, escrowed = maturity / 2, pick(rng, 0.01, 0.1), rng.random() < 0.5
    dividend = {"amount": share * m.spot} if escrowed else {"fraction": share}
    model = {"type": "local_volatility", **_fields(m), "volatility": pick(rng, m.volatility, f"{m.volatility} + 0*S")}
    model |= {"dividends": [{"time": time, **dividend}], "dividend_model": "escrowed" if escrowed else "spot"}

    def european(m, product):
        drop = dividend["amount"] * m.spot / m.forward(time) if escrowed else share * m.spot
        return m._replace(spot=m.spot - drop).european(product)

    # The reference's theta does not move the dividend's date.
    return Written("Dividends", model, SMOOTH, ("delta", "gamma", "rho", "vega") if escrowed else ALL_GREEKS, european)


def sabr(rng, m, maturity):
    """For a market whose yield is its rate. At β 1 the correlation is not positive, so that parity holds."""
    beta, nu = pick(rng, 0, 0.5, 1), min(log_uniform(rng, 0.2, 1.2) / maturity**0.5, 2)
    model = {**requests.sabr(nu, beta, pick(rng, -0.7, -0.3, 0)), "forward": m.spot, "rate": m.rate}
    return Written(
        "SABR", model | {"alpha": m.volatility * m.spot ** (1 - beta)}, ("auto",), ("delta", "gamma", "vega")
    )
