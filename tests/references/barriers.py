"""Knock-outs by finite differences, lookbacks by the law of the extreme, and two assets by a wedge's eigenfunctions."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.special import ive
from scipy.stats import norm


class Solution(NamedTuple):
    price: float
    delta: float
    gamma: float
    theta: float


def flat(value):
    return lambda *_: value


def smile(_, spot):
    """`requests.SMILE`."""
    x = np.log(spot / 100)
    return 0.22 - 0.10 * np.tanh(2 * x) + 0.12 * np.tanh(1.5 * x) ** 2


def knock_out(pays, volatility, rate, *, lower=None, upper=None, at_hit=0.0, window=(0, 1), breaks=(), spot=100):
    """The claim to `pays(S)` in a year, which a touch within the window swaps for `at_hit` at once.

    `volatility(t, S)` and `rate(t)` may jump at the `breaks`. Crank-Nicolson, extrapolated; good to 10⁻⁵ of the payoff.
    """
    levels = np.log([level for level in (lower, upper) if level])
    spacing = np.ptp(levels) / np.ceil(np.ptp(levels) / 0.006) if len(levels) > 1 else 0.006

    def solve(fineness):
        dx, reach = spacing / fineness, round(1.8 / spacing) * fineness
        x = levels[0] + dx * np.arange(-reach, reach + 1)
        spots = np.exp(x)
        out = (spots < (lower or 0) * (1 + 1e-9)) | (spots > (upper or np.inf) * (1 - 1e-9))
        values = pays(np.exp(x[:, None] + dx * (np.arange(200) - 99.5) / 200)).mean(axis=1)
        for end, start in pairwise(sorted({0, 1, *window, *breaks}, reverse=True)):
            dead, steps = out & (window[0] <= start < window[1]), 40 * fineness
            time, dt, values = end, (end - start) / steps, np.where(dead, at_hit, values)
            for step, implicit in [(dt / 2, 1.0)] * 4 + [(dt, 0.5)] * (steps - 2):
                variance, r = volatility(time - step / 2, spots) ** 2 + 0 * x, rate(time - step / 2)
                down, up = (variance / (2 * dx * dx) + side * (r - variance / 2) / (2 * dx) for side in (-1, 1))
                down[[0, -1]] = up[[0, -1]] = 0
                down, middle, up = np.array([down, -down - up - r, up]) * ~dead
                change = down * np.roll(values, 1) + middle * values + up * np.roll(values, -1)
                bands = -implicit * step * np.array([np.roll(up, 1), middle, np.roll(down, -1)])
                bands[1] += 1
                values, time = solve_banded((1, 1), bands, values + (1 - implicit) * step * change), time - step
        near = np.argsort(np.abs(x - np.log(spot)) + dead)[:6]
        return np.polyfit(spots[near] - spot, values[near], 5)[:-4:-1] * [1, 1, 2]

    price, delta, gamma = (4 * solve(2) - solve(1)) / 3
    return Solution(
        price, delta, gamma, rate(0) * (price - spot * delta) - (volatility(0, spot) * spot) ** 2 * gamma / 2
    )


def mean_extreme(side, known, spot=100, volatility=0.2, rate=0.05, maturity=1):
    """Of a known level and a lognormal asset's path: the highest for side 1, the lowest for −1."""
    drift, deviation = side * (rate - volatility**2 / 2) * maturity, volatility * np.sqrt(maturity)

    def passes(y):
        reflected = np.exp(2 * drift * y / deviation**2 + norm.logcdf((-y - drift) / deviation))
        return spot * np.exp(side * y) * (norm.cdf((drift - y) / deviation) + reflected)

    start = max(side * np.log(known / spot), 0)
    edges = np.maximum([start, drift - 9 * deviation, drift + (9 + deviation) * deviation, 9 * deviation], start)
    beyond = sum(quad(passes, *ends, epsabs=0, epsrel=1e-11)[0] for ends in pairwise(np.unique(edges)))
    return spot * np.exp(side * start) + side * beyond


def lookback_value(product, spot=100, volatility=0.2, rate=0.05, dividend_yield=0):
    """Monitored continuously from today."""
    maturity, strike = product["maturity"], product.get("strike")
    side = (1 if product["option_type"] == "call" else -1) * (1 if strike else -1)
    known = side * max(side * (level or spot) for level in (strike, product.get("past_extreme")))
    extreme = mean_extreme(side, known, spot, volatility, rate - dividend_yield, maturity)
    return side * np.exp(-rate * maturity) * (extreme - (strike or spot * np.exp((rate - dividend_yield) * maturity)))


def both_stay_above(first, second, correlation):
    """The chance that two standard Brownian motions, which start this far above 0, stay there until time 1."""
    across = (first - correlation * second) / np.sqrt(1 - correlation**2)
    radius, angle, opening = np.hypot(across, second), np.arctan2(second, across), np.arccos(-correlation)
    odd = np.arange(1, 200, 2)
    order = odd * np.pi / opening
    bessels = ive((order + 1) / 2, radius**2 / 4) + ive((order - 1) / 2, radius**2 / 4)
    return radius * np.sqrt(2 / np.pi) * np.sum(np.sin(order * angle) / odd * bessels)
