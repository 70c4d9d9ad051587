"""Made option chains with the dirt that listed ones have, from a seed. `python -m tests.references.chains` writes the
example that the docs use."""

import csv
import datetime
import io
import sys
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.stats import norm

from tests.references.quotes import ssvi

TODAY = datetime.date(2026, 6, 15)
INDEX_DAYS = (2, 4, 7, 9, 11, 14, 18, 25, 32, 39, 46, 67, 95, 123, 158, 186, 277, 368, 550, 732, 1096)
DIRT = ("zero_bid", "crossed", "stale", "duplicate", "outside_bounds", "expiring", "other_root")


class Market(NamedTuple):
    """An index whose options lie on an SSVI surface."""

    spot: float = 5000.0
    rate: float = 0.04
    dividend_yield: float = 0.015
    shift: float = 0.0
    """Added to every volatility."""

    def forward(self, expiry):
        return self.spot * np.exp((self.rate - self.dividend_yield) * expiry)

    def volatility(self, expiry, strike):
        return ssvi(expiry, strike, self.forward(expiry)) + self.shift

    def price(self, expiry, strike, option_type):
        forward, deviation = self.forward(expiry), self.volatility(expiry, strike) * expiry**0.5
        sign, d1 = 1 if option_type == "call" else -1, np.log(forward / strike) / deviation + deviation / 2
        value = forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation))
        return float(sign * np.exp(-self.rate * expiry) * value)

    def model(self, quotes, **fields):
        market = {"type": "local_volatility", "spot": self.spot, "rate": self.rate, "forwards": "implied"}
        return {**market, "volatility": {"quotes": quotes}, **fields}


INDEX = Market()


class Chain(NamedTuple):
    quotes: list
    dirt: dict
    """What was done to each spoilt quote, by its index."""


def quoted(random, price, tick, width=0.01):
    """A bid and an ask on the tick, somewhere around the price."""
    half = tick + width * price * random.uniform(0.3, 1)
    middle = price + half * random.uniform(-0.5, 0.5)
    bid, ask = max(np.floor((middle - half) / tick), 0), np.ceil((middle + half) / tick)
    return {"bid": round(float(bid * tick), 6), "ask": round(float(ask * tick), 6)}


def index_chain(days=INDEX_DAYS, strikes=30, seed=1, dirty=0.1, market=INDEX):
    """Calls and puts on so many strikes an expiry, with this share of them spoilt."""
    random, quotes, dirt = np.random.default_rng(seed), [], {}
    tick = market.spot * 1e-5
    for expiry in (day / 365 for day in days):
        distances = np.sinh(np.linspace(-2.4, 1.7, strikes))
        for strike in np.unique((market.forward(expiry) * np.exp(0.2 * expiry**0.5 * distances)).round()).tolist():
            for option_type in ("call", "put"):
                option = {"expiry": expiry, "strike": strike, "option_type": option_type, "root": "IDX"}
                quotes.append(option | quoted(random, market.price(expiry, strike, option_type), tick))
    for index in random.permutation(len(quotes))[: round(dirty * len(quotes))].tolist():
        kind, quote = DIRT[len(dirt) % len(DIRT)], quotes[index]
        spoilt = quote | _spoilt(kind, quote, random, market)
        if kind in ("duplicate", "expiring", "other_root"):
            index = len(quotes)
            quotes.append(spoilt)
        quotes[index], dirt[index] = spoilt, kind
    return Chain(quotes, dirt)


def _spoilt(kind, quote, random, market):
    option, tick = [quote[name] for name in ("expiry", "strike", "option_type")], market.spot * 1e-5
    match kind:
        case "zero_bid":
            return {"bid": 0.0}
        case "crossed":
            return {"bid": round(quote["ask"] + 2 * tick, 6)}
        case "stale":  # Left from when the spot was elsewhere.
            earlier = market._replace(spot=market.spot * np.exp(random.choice([-0.15, 0.15]) * option[0] ** 0.5))
            return quoted(random, earlier.price(*option), tick)
        case "duplicate":
            return {"ask": round(quote["ask"] + tick, 6)}
        case "outside_bounds":
            return {"bid": 10 * market.spot, "ask": 10 * market.spot + 1}
        case "expiring":
            return {"expiry": 0.0}
    return {"root": "IDXW", **quoted(random, 1.1 * market.price(*option), tick)}


def as_csv(quotes):
    """In a vendor's columns, where the symbol holds the root."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["contractSymbol", "expiration", "strike", "option_type", "bid", "ask"])
    for quote in sorted(quotes, key=lambda quote: (quote["expiry"], quote["option_type"], quote["strike"])):
        date = TODAY + datetime.timedelta(round(365 * quote["expiry"]))
        symbol = f"{quote['root']}{date:%y%m%d}{quote['option_type'][0].upper()}{round(1000 * quote['strike']):08d}"
        writer.writerow([symbol, date, f"{quote['strike']:g}", quote["option_type"], quote["bid"], quote["ask"]])
    return text.getvalue()


def example_csv():
    return as_csv(index_chain((7, 14, 32, 67, 95, 186, 368, 732), strikes=18).quotes)


class Stock(NamedTuple):
    """A share with cash dividends and a skewed local volatility, whose options are priced by finite differences."""

    spot: float = 100.0
    rate: float = 0.05
    dividend_yield: float = 0.0
    dividends: tuple = ((0.2, 1.5), (0.7, 1.5), (1.2, 1.5))
    volatility: float = 0.3
    skew: float = 0.3

    def prices(self, expiry, strikes, option_type, american, nodes=300, steps=400):
        """Crank-Nicolson in log spot. An American option may be exercised after each step."""
        dx = (6 * self.volatility * expiry**0.5 + 0.1) / nodes
        x = np.arange(-nodes, nodes + 1) * dx
        spots, variance = self.spot * np.exp(x), (self.volatility * (1 - self.skew * np.tanh(2 * x))) ** 2
        drift = (self.rate - self.dividend_yield - variance / 2) / (2 * dx)
        lower, upper = variance / (2 * dx * dx) - drift, variance / (2 * dx * dx) + drift
        lower[[0, -1]] = upper[[0, -1]] = 0
        sign, cash = 1 if option_type == "call" else -1, {t: amount for t, amount in self.dividends if t <= expiry}
        gains = sign * np.subtract.outer(spots, strikes)
        cell = np.exp(dx * (np.arange(8) - 3.5) / 8)
        values = np.maximum(sign * np.subtract.outer(np.outer(cell, spots), strikes), 0).mean(axis=0)
        for start, end in reversed(list(pairwise(sorted({0, *cash, expiry})))):
            if end in cash:
                values = CubicSpline(spots, values)(np.maximum(spots - cash[end], spots[0]))
            count = max(round(steps * (end - start) / expiry), 8)
            for step in range(count):
                values = np.maximum(values, gains) if american else values
                implicit, dt = 1 if step < 2 else 0.5, (end - start) / count
                change = sum(
                    side[:, None] * (np.roll(values, by, 0) - values) for side, by in ((lower, 1), (upper, -1))
                )
                bands = -implicit * dt * np.array([np.roll(upper, 1), -lower - upper, np.roll(lower, -1)])
                bands[1] += 1
                values = np.exp(-self.rate * dt) * solve_banded((1, 1), bands, values + (1 - implicit) * dt * change)
        return (np.maximum(values, gains) if american else values)[nodes]

    def chain(self, expiries=(0.1, 0.25, 0.5, 1, 1.5), strikes=range(60, 145, 5), seed=1):
        """American calls and puts."""
        random, strikes = np.random.default_rng(seed), np.array(strikes, float)
        return [
            {"expiry": expiry, "strike": strike, "option_type": option_type, **quoted(random, price, 0.01, 0.005)}
            for expiry in expiries
            for option_type in ("call", "put")
            for strike, price in zip(strikes.tolist(), self.prices(expiry, strikes, option_type, True), strict=True)
        ]

    def model(self, quotes, **fields):
        market = {"type": "local_volatility", "spot": self.spot, "rate": self.rate}
        dividends = [{"time": time, "amount": amount} for time, amount in self.dividends]
        return {**market, "dividends": dividends, "volatility": {"quotes": quotes, "exercise": "american"}, **fields}


if __name__ == "__main__":
    sys.stdout.write(example_csv())
