"""Models with implied quotes: two published surfaces, and made ones."""

import json
from pathlib import Path

import numpy as np

from tests.references.requests import local_volatility

SX5E, DAX = (
    json.loads((Path(__file__).with_name("market") / f"{name}.json").read_text())["model"]
    for name in ("sx5e-2010-03-01", "dax-2002-07-05")
)
"""Each file names its source."""


def matrix(volatility=lambda expiry, strike: 0.25, expiries=(0.25, 0.5, 1, 2), strikes=range(70, 140, 10), **fields):
    rows = [[volatility(expiry, strike) for strike in strikes] for expiry in expiries]
    return {"expiries": list(expiries), "strikes": list(strikes), "volatilities": rows, **fields}


def ssvi(expiry, strike, forward=100.0):
    """Gatheral and Jacquier's surface, with an equity skew and no arbitrage."""
    theta, rho = 0.04 * expiry, -0.65
    scaled = 0.9 / theta**0.45 * np.log(strike / forward)
    return float(np.sqrt(0.02 * (1 + rho * scaled + np.sqrt((scaled + rho) ** 2 + 1 - rho**2))))


def listed_chain(expiries=30, quotes=2000, noise=0.0005):
    """Like an index's listed options: expiries from two days to five years, each with its own strikes, and noise that
    grows fivefold into the wings. Also returns the volatilities without the noise."""
    random, listed, clean = np.random.default_rng(1), [], []
    times = np.geomspace(2 / 365, 5, expiries)
    for expiry, count in zip(times.tolist(), map(len, np.array_split(range(quotes), expiries)), strict=True):
        forward = 100 * np.exp(0.03 * expiry)
        for distance in np.sort(random.triangular(-6, 0, 2.5, count)):
            strike = float(forward * np.exp(0.2 * distance * expiry**0.5))
            clean.append(ssvi(expiry, strike, forward))
            error = noise * (1 + distance**2 / 9) * random.standard_normal()
            listed.append({"expiry": expiry, "strike": strike, "volatility": clean[-1] + error})
    return local_volatility({"quotes": listed}), np.array(clean)
