"""Path-dependent products on one lognormal asset, by reflection and by quadrature from date to date."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.stats import norm

from tests.references.closed_forms import black, sign_of

_NODES, _WEIGHTS = leggauss(12)


class Lognormal(NamedTuple):
    spot: float
    volatility: float
    rate: float
    dividend_yield: float

    def forward(self, time):
        return self.spot * np.exp((self.rate - self.dividend_yield) * time)

    def discount(self, time):
        return np.exp(-self.rate * time)

    @property
    def drift(self):
        return self.rate - self.dividend_yield - self.volatility**2 / 2

    def european(self, product):
        maturity = product["maturity"]
        return black(product, self.forward(maturity), self.volatility**2 * maturity, self.discount(maturity))

    def geometric_asian(self, product):
        times = np.array(product["fixings"])
        variance = self.volatility**2 * np.minimum.outer(times, times).mean()
        forward = self.spot * np.exp(self.drift * times.mean() + variance / 2)
        return black(product, forward, variance, self.discount(product["maturity"]))

    def forward_start(self, product):
        later = {**product, "strike": product["moneyness"], "maturity": product["maturity"] - product["reset"]}
        return self.forward(product["reset"]) * self.discount(product["reset"]) * self._replace(spot=1).european(later)

    def grid(self, time, spacing, levels):
        """Nodes in log(S / spot) and their weights, in panels that end on the levels."""
        deviation = self.volatility * np.sqrt(time)
        low, high = self.drift * time - 9 * deviation, self.drift * time + 9 * deviation + deviation**2
        inside = [cut for cut in np.log(np.array(levels, float) / self.spot) if low < cut < high]
        edges = np.union1d(np.linspace(low, high, int((high - low) / (2 * self.volatility * spacing**0.5)) + 2), inside)
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()

    def backward(self, dates, levels, event):
        """`event(k, spots, later)` is the value on the k-th date, given that of going on."""
        times = [0.0, *(date for date in dates if date > 0)]
        skipped, spacing = len(dates) - len(times), min(np.diff(times))
        grids = [(np.zeros(1), None), *(self.grid(time, spacing, levels) for time in times[1:])]
        value = np.zeros_like(grids[-1][0])
        for k, (start, end) in reversed(list(enumerate(pairwise(times), 1))):
            (before, _), (nodes, weights), step = grids[k - 1], grids[k], end - start
            density = norm.pdf(nodes, before[:, None] + self.drift * step, self.volatility * np.sqrt(step))
            value = self.discount(step) * density @ (weights * event(k + skipped, self.spot * np.exp(nodes), value))
        return (event(0, np.array([self.spot]), value) if dates[0] == 0 else value)[0]

    def within(self, maturity, lower, upper, pay, levels=()):
        """The price of pay(S), if the spot stays strictly between the barriers; either may be None."""
        if (lower and self.spot <= lower) or (upper and self.spot >= upper):
            return 0.0
        x, weights = self.grid(maturity, maturity / 16, [level for level in (lower, upper, *levels) if level])
        low, high = (np.log(level / self.spot) if level else side * np.inf for level, side in ((lower, -1), (upper, 1)))
        x, weights, variance = *(part[(low < x) & (x < high)] for part in (x, weights)), self.volatility**2 * maturity
        images = [(0, 1), (2 * (low if lower else high), -1)]
        if lower and upper:
            images = [(start + 2 * n * (high - low), sign) for start, sign in images for n in range(-200, 201)]
        staying = sum(sign * np.exp(start * (2 * x - start) / (2 * variance)) for start, sign in images)
        density = staying * norm.pdf(x, self.drift * maturity, np.sqrt(variance))
        return self.discount(maturity) * (weights * density) @ pay(self.spot * np.exp(x))

    def barrier(self, product):
        """One barrier, and a rebate at maturity."""
        maturity, level, strike = product["maturity"], product["barrier"], product["strike"]
        up, rebate = product["barrier_type"].startswith("up"), product.get("rebate", 0)

        def untouched(pay):
            if product["monitoring"] == "continuous":
                return self.within(maturity, None if up else level, level if up else None, pay, [strike])
            dates = sorted({*product["monitoring"], maturity})

            def event(k, spots, later):
                clear = (dates[k] not in product["monitoring"]) | (spots < level if up else spots > level)
                return clear * (pay(spots) if dates[k] == maturity else later)

            return self.backward(dates, [level, strike], event)

        alive = untouched(lambda spots: np.maximum(sign_of(product) * (spots - strike), 0) - rebate)
        if product["barrier_type"].endswith("out"):
            return alive + rebate * self.discount(maturity)
        return self.european(product) - alive

    def autocallable(self, product):
        (initial,), dates = product["initial_levels"], sorted({*product["observations"], product["maturity"]})
        call, protection = product["autocall_level"] * initial, product["protection_level"] * initial

        def event(k, spots, later):
            later = np.where(spots >= protection, 1, spots / initial) if k == len(dates) - 1 else later
            return np.where(
                (k < len(product["observations"])) & (spots >= call), 1 + (k + 1) * product["coupon"], later
            )

        return product["notional"] * self.backward(dates, [call, protection], event)
