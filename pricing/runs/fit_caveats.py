"""What the reader of a price should know about the fit beneath it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.market.calibration.chain import Chain
from pricing.market.calibration.record import Fit
from pricing.market.piecewise import Reals
from pricing.market.screening.rules import Indices, Mask
from pricing.models.base import Model
from pricing.models.quoted import sources
from pricing.products.base import Product
from pricing.result import Calibration, Caveat

POOR_FIT = 0.005
"""An error in volatility. Half a point is about the width of a liquid option's market."""
_BODY = 2.0
"""Deviations from the forward, within which most paths stay."""
_STRAGGLERS = 0.2
"""The share of an expiry's quotes that may be missed in a fit that is otherwise good."""
_SPOT_GAP, _HIGH_YIELD = 0.005, 0.1
"""What the first forward may differ by from the spot's own: at once, and by the year."""
_GROSS_MISS = 0.05
"""An error in volatility that is worth a warning however far out it is."""


class _FittedAsset(NamedTuple):
    """One asset's report, with the quotes that were fitted and by how much each is missed beyond its spread."""

    report: Calibration
    chain: Chain
    misses: Reals
    implies_forwards: bool

    @classmethod
    def of(cls, fit: Fit, chain: Chain) -> "_FittedAsset":
        misses = np.abs(chain.quotes.beyond_spreads(np.nan_to_num(fit.implied)))
        return cls(fit.report, chain.fitted_part(), misses[chain.is_fitted], bool(fit.implied_forwards))


class Quoted:
    """A model's quotes, and how they were fitted."""

    def __init__(self, model: Model, fits: Sequence[Fit]) -> None:
        quoted = sources(model) if fits else {}
        self._fits = [_FittedAsset.of(fit, quoted[fit.report.asset - 1].chain_of(fit)) for fit in fits]

    def caveats(self, product: Product) -> Iterator[Caveat]:
        for fitted in self._fits:
            if product.maturity and (levels := product.levels(fitted.report.asset - 1)) is not None:
                smiles = where_it_lives(fitted.chain, product, levels)
                yield from _poor_fit(fitted, smiles, "Where this product lives", strict=True)
                yield from _spot_mismatch(fitted)
                yield from _beyond_quotes(fitted.report, fitted.chain, product, levels)

    def of_calibration(self) -> Iterator[Caveat]:
        """For a calibration, which any product may use."""
        for fitted in self._fits:
            bears = _in_the_body(fitted.chain) | (fitted.misses > _GROSS_MISS)
            smiles = [indices[bears[indices]] for _, indices in fitted.chain.by_expiry()]
            yield from _poor_fit(fitted, smiles, "As a whole", strict=False)
            yield from _spot_mismatch(fitted)


def left_out(reports: Sequence[Calibration]) -> Iterator[Caveat]:
    for report in reports:
        if report.left_out:
            counts = ", ".join(f"{each.count:,} {each.reason}" for each in report.left_out)
            message = (
                f"{sum(each.count for each in report.left_out):,} of asset {report.asset}'s quotes were not fitted: "
                f"{counts}. Its calibration lists them in `left_out`."
            )
            yield Caveat(code="quotes_left_out", message=message)


def where_it_lives(chain: Chain, product: Product, levels: Sequence[float]) -> list[Indices]:
    """The quotes that bear most on a product: on each expiry around its dates, those in the body of the
    distribution and those either side of each of its levels."""
    expiries, body = chain.by_expiry(), _in_the_body(chain)
    times = [time for time, _ in expiries]
    start = min((product.maturity, *product.dates, *(watch.start for watch in product.continuous_monitors)))
    first, last = max(bisect_right(times, start) - 1, 0), bisect_left(times, product.maturity)
    found = []
    for _, indices in expiries[first : last + 1]:
        above = chain.quotes.strikes[indices].searchsorted(levels)
        found.append(np.union1d(indices[np.clip([above - 1, above], 0, len(indices) - 1)], indices[body[indices]]))
    return found


def _in_the_body(chain: Chain) -> Mask:
    return np.abs(chain.moneyness) <= _BODY * chain.deviations


def _poor_fit(fitted: _FittedAsset, smiles: list[Indices], where: str, *, strict: bool) -> Iterator[Caveat]:
    """A smile is poorly fitted if more than its stragglers are missed, or if a mark is missed grossly. With `strict`,
    any mark that is missed counts. One listed quote never does, since it may just be stale."""
    report, chain, misses, _ = fitted
    alone = np.inf if chain.is_listed else POOR_FIT if strict else _GROSS_MISS
    missed = [(indices[misses[indices] > POOR_FIT], len(indices)) for indices in smiles]
    poor = [some for some, of in missed if len(some) > _STRAGGLERS * of or (misses[some] > alone).any()]
    count = f"{sum(map(len, poor)):,} of {sum(map(len, smiles)):,} quotes by over {1e4 * POOR_FIT:g} bp"
    count += " beyond their spreads" if report.inside_spread is not None else ""
    if poor:
        worst = max(np.concatenate(poor), key=misses.__getitem__)
        remedy = "Look at its arbitrages, or lower" if report.arbitrages else "Check that quote, or lower"
        message = (
            f"{where}, asset {report.asset}'s surface misses {count}: by {1e4 * misses[worst]:,.0f} bp at expiry "
            f"{chain.quotes.expiries[worst]:.4g} and strike {chain.quotes.strikes[worst]:g}. "
            f"An interval is for the fitted surface. {remedy} smoothness."
        )
        yield Caveat(code="poor_fit", message=message)


def _spot_mismatch(fitted: _FittedAsset) -> Iterator[Caveat]:
    """Implied forwards fit any spot, so a wrong one would otherwise go unseen."""
    chain, first = fitted.chain, float(fitted.chain.quotes.expiries.min())
    gap = -float(chain.carry.dividend_yield(first))
    if fitted.implies_forwards and abs(gap) > _SPOT_GAP + _HIGH_YIELD * first:
        message = (
            f"Asset {fitted.report.asset}'s first forward, at {first:.4g} years, is {np.expm1(gap):+.1%} from what its "
            "spot, rate and dividends give, and that gap was taken for a yield. Check that the spot is of the same "
            "moment as the quotes, and that no dividend is missing."
        )
        yield Caveat(code="spot_mismatch", message=message)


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
