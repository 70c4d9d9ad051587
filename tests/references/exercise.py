"""Early exercise: published values, and a finite-difference solver for one factor."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from tests.references.closed_forms import sign_of
from tests.references.requests import black_scholes, option

LONGSTAFF_SCHWARTZ = {(36, 0.2, 1): 4.477811122795457, (44, 0.4, 2): 5.6412360198829505}
"""Two puts of Longstaff and Schwartz (2001), table 1, by spot, volatility and maturity. Recomputed by convolution."""
AMERICAN_PUT = 4.4866744190271275
"""The first of those with no dates, by QuantLib 1.44's QdFpAmericanEngine."""
MAX_CALLS = {2: (13.9016, 13.9020), 5: (26.115, 26.174)}
"""Andersen and Broadie's (2004), at the money. On two assets by quadrature; on five, the span of the 95% intervals of
Broadie and Cao (2008) and of Becker, Cheridito and Jentzen (2019)."""
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.3, "rho": -0.7, "rate": 0.05}
HESTON_PUT = 5.945449379862466
"""At the money for a year, exercised monthly. A two-factor PDE, extrapolated, good to 0.0015."""


def longstaff_schwartz(spot, volatility, maturity):
    """The model and the product."""
    return black_scholes(volatility, 0.06, spot=spot), option("put", 40, maturity, exercise={"every": 0.02})


def max_call(assets, spot=100):
    """The model and the product."""
    each = {"spot": spot, "volatility": 0.2, "dividend_yield": 0.1}
    model = {"type": "multi_asset", "assets": [each] * assets, "correlation": np.eye(assets).tolist(), "rate": 0.05}
    return model, option("call", 100, 3, "rainbow", on="max", exercise={"every": "4M"})


def backward(m, dates, event, local=None, nodes=1000, steps=400):
    """The value in a `Lognormal` market, or with its volatility replaced by local(S).

    `event(date, spots, later)` is the value on a date, where later(spots) is that of going on. Crank-Nicolson in log
    spot, with two implicit steps after each date and its event averaged over each cell.
    """
    dx = (7 * m.volatility * dates[-1] ** 0.5 + abs(m.drift) * dates[-1]) / nodes
    x = np.log(m.spot) + np.arange(-nodes, nodes + 1) * dx
    variance, fine = (local(np.exp(x)) if local else m.volatility + 0 * x) ** 2, dx * (np.arange(8) - 3.5) / 8
    drift = (m.rate - m.dividend_yield - variance / 2) / (2 * dx)
    lower, upper = variance / (2 * dx * dx) - drift, variance / (2 * dx * dx) + drift
    lower[[0, -1]] = upper[[0, -1]] = 0

    def settled(date, points, values):
        spline = CubicSpline(x, values)
        return event(date, np.exp(points), lambda spots: spline(np.log(np.maximum(spots, 1e-300)).clip(x[0], x[-1])))

    values = np.zeros_like(x)
    for start, end in reversed(list(pairwise(sorted({0, *dates})))):
        values = settled(end, x[:, None] + fine, values).mean(axis=1)
        count = max(round(steps * (end - start) / dates[-1]), 12)
        for step, dt in enumerate((end - start) * np.diff(np.linspace(0, 1, count + 1) ** 2)):
            implicit = 1 if step < 2 else 0.5
            change = lower * (np.roll(values, 1) - values) + upper * (np.roll(values, -1) - values)
            bands = -implicit * dt * np.array([np.roll(upper, 1), -lower - upper, np.roll(lower, -1)])
            bands[1] += 1
            values = np.exp(-m.rate * dt) * solve_banded((1, 1), bands, values + (1 - implicit) * dt * change)
    return float(settled(0, x, values)[nodes] if dates[0] == 0 else values[nodes])


def bermudan(m, product, local=None, dividends=None):
    """A vanilla with a list of times. It can also be exercised just before each of the cash dividends, by time."""
    dividends = dividends or {}

    def event(date, spots, later):
        after = np.maximum(spots - dividends.get(date, 0), 0)
        best = np.maximum(*(sign_of(product) * (each - product["strike"]) for each in (spots, after)))
        return np.maximum(later(after), best)

    return backward(m, sorted({*product["exercise"], *dividends, product["maturity"]}), event, local)
