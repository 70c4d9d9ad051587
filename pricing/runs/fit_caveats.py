"""What the reader of a price should know about the fit beneath it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from pricing.market.calibration.chain import REACH, Chain
from pricing.models.base import Model
from pricing.models.quoted import chains
from pricing.products.base import Product
from pricing.result import Calibration, Caveat

POOR_FIT = 0.005
"""An error in volatility. Half a point is about the width of a liquid option's market."""
_BODY = 2.0
"""Deviations from the forward, within which most paths stay."""


class Quoted:
    """A model's quotes, and how they were fitted."""

    def __init__(self, model: Model, reports: Sequence[Calibration]) -> None:
        quoted = chains(model) if reports else {}
        self._fits = [(fit, quoted[fit.asset - 1], quoted[fit.asset - 1].fitted_part()) for fit in reports]

    def caveats(self, product: Product) -> Iterator[Caveat]:
        for report, chain, fitted in self._fits:
            if product.maturity and (levels := product.levels(report.asset - 1)) is not None:
                yield from _poor_fit(report, chain, product, levels)
                yield from _beyond_quotes(report, fitted, product, levels)


def left_out(reports: Sequence[Calibration]) -> Iterator[Caveat]:
    for report in reports:
        if quotes := [quote for quote in report.quotes if quote.fitted is None]:
            message = (
                f"{len(quotes)} of asset {report.asset}'s quotes are over {REACH:g} standard deviations out of the "
                f"money, where a price says nothing, and were not fitted. The first has expiry {quotes[0].expiry:.4g} "
                f"and strike {quotes[0].strike:g}."
            )
            yield Caveat(code="quotes_left_out", message=message)


def where_it_lives(chain: Chain, product: Product, levels: Sequence[float]) -> list[int]:
    """The quotes that bear most on a product: on the expiries around its dates, those in the body of the
    distribution and those either side of each of its levels."""
    expiries = chain.by_expiry()
    times = [time for time, _ in expiries]
    start = min((product.maturity, *product.dates, *(watch.start for watch in product.watches)))
    first, last = max(bisect_right(times, start) - 1, 0), bisect_left(times, product.maturity)
    found = set()
    for _, indices in expiries[first : last + 1]:
        above = chain.quotes.strikes[indices].searchsorted(levels)
        found |= {*indices[np.clip([above - 1, above], 0, len(indices) - 1)].ravel()}
        found |= {*indices[np.abs(chain.moneyness[indices]) <= _BODY * chain.deviations[indices]]}
    return sorted(int(i) for i in found if chain.quotes.weights[i])


def _poor_fit(report: Calibration, chain: Chain, product: Product, levels: Sequence[float]) -> Iterator[Caveat]:
    quotes = [report.quotes[i] for i in where_it_lives(chain, product, levels)]
    poor = [(abs(q.fitted - q.quoted), q) for q in quotes if q.fitted and abs(q.fitted - q.quoted) > POOR_FIT]
    if poor:
        error, worst = max(poor, key=lambda miss: miss[0])
        remedy = "Look at its arbitrages, or lower" if report.arbitrages else "Check that quote, or lower"
        message = (
            f"Where this product lives, asset {report.asset}'s surface misses {len(poor)} of {len(quotes)} quotes by "
            f"over {1e4 * POOR_FIT:g} bp: by {1e4 * error:.0f} bp at expiry {worst.expiry:.4g} and strike "
            f"{worst.strike:g}. The interval is for the fitted surface. {remedy} smoothness."
        )
        yield Caveat(code="poor_fit", message=message)


def _beyond_quotes(report: Calibration, chain: Chain, product: Product, levels: Sequence[float]) -> Iterator[Caveat]:
    last, strikes = chain.quotes.expiries.max(), chain.quotes.strikes
    outside = [level for level in levels if level > 0 and not strikes.min() <= level <= strikes.max()]
    if product.maturity > last * (1 + 1e-6):
        where = f"end at {last:.4g} years, before the maturity of {product.maturity:.4g}"
    elif outside:
        where = f"have strikes from {strikes.min():g} to {strikes.max():g}, and the product a level of {outside[0]:g}"
    else:
        return
    yield Caveat(
        code="beyond_quotes", message=f"Asset {report.asset}'s quotes {where}, so its surface is extrapolated."
    )
