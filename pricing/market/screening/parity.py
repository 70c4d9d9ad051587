"""Each expiry's forward from put-call parity: a call less the put at its strike is worth forward − strike.

A stale price breaks parity, so the forward is the value that most pairs agree on, and not their mean.
"""

from typing import NamedTuple

import numpy as np

from pricing.market.dividends import Carry
from pricing.market.forwards import Forwards
from pricing.market.listed import Listing
from pricing.market.piecewise import Reals
from pricing.market.screening import rules
from pricing.market.screening.rules import Indices, Mask

RATE_ERROR = 0.002
"""How far the rate that was sent may be from the one in the prices. That blurs what is paid deep in the money."""
_NEAREST = 30
"""The pairs of an expiry that are used, around its forward."""
_AGREEMENT = 4.0
"""A pair that is this many of its uncertainties from the others has no say."""
_QUORUM = 3
_LEAST_UNCERTAINTY = 1e-5
"""As a share of the strike."""
_YIELD_ERROR, _DIVIDEND_ERROR = 0.01, 0.005
"""How far a forward may be from what its neighbours suggest: by the year, and by one dividend."""


class Pairs(NamedTuple):
    """The calls and the puts of one expiry, strike by strike."""

    calls: Indices
    puts: Indices


class Estimate(NamedTuple):
    expiry: float
    forward: float
    uncertainty: float
    agreeing: int


def pairs_near_the_money(listing: Listing, kept: Mask, carry: Carry) -> list[Pairs]:
    """For each expiry that has any."""
    single = kept & np.isnan(listing.volatilities)
    single[rules.duplicates(listing, single)] = False
    found, mids = [], listing.mids
    for quotes in rules.by_expiry(listing, single):
        calls, puts = quotes[listing.calls[quotes]], quotes[~listing.calls[quotes]]
        strikes, in_calls, in_puts = np.intersect1d(listing.strikes[calls], listing.strikes[puts], True, True)
        if len(strikes):
            calls, puts = calls[in_calls], puts[in_puts]
            rough = np.median(strikes + (mids[calls] - mids[puts]) * np.exp(carry.rate(listing.expiries[calls[0]])))
            nearest = np.argsort(np.abs(strikes - rough), kind="stable")[:_NEAREST]
            found.append(Pairs(calls[nearest], puts[nearest]))
    return found


def estimate(listing: Listing, pairs: Pairs, prices: Reals, blurs: Reals, carry: Carry) -> Estimate | None:
    """From these European prices of the listing's options, each of which may be off by its blur."""
    expiry, strikes = float(listing.expiries[pairs.calls[0]]), listing.strikes[pairs.calls]
    growth = np.exp(carry.rate(expiry))
    gaps = growth * (prices[pairs.calls] - prices[pairs.puts])
    parts = [growth * blurs[side] for side in pairs] + [RATE_ERROR * expiry * gaps, _LEAST_UNCERTAINTY * strikes]
    usable = strikes + gaps > 0
    if not usable.any():
        return None
    values, uncertainties = (strikes + gaps)[usable], np.linalg.norm(parts, axis=0)[usable]
    # No pair counts for more than the typical one until the stale ones are known, since they can be tight.
    centre = _weighted_median(values, 1 / np.maximum(uncertainties, np.median(uncertainties)))
    uncertainties = uncertainties * max(1.5 * np.median(np.abs(values - centre) / uncertainties), 1.0)
    for _ in range(20):  # Tukey's biweight, under which the answer is continuous in the prices.
        weights = (np.maximum(1 - ((values - centre) / (_AGREEMENT * uncertainties)) ** 2, 0) / uncertainties) ** 2
        centre = float((weights * values).sum() / weights.sum())
    return Estimate(expiry, centre, float(weights.sum() ** -0.5), int(np.count_nonzero(weights)))


def _weighted_median(values: Reals, weights: Reals) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order][weights[order].cumsum().searchsorted(weights.sum() / 2)])


def forwards_of(estimates: list[Estimate], spot: float, carry: Carry) -> Forwards:
    """One that is vague, or rests on a pair or two, is used only if the firm ones bear it out."""
    vagueness = {each: each.uncertainty / each.forward for each in estimates}
    firm = [each for each in estimates if each.agreeing >= _QUORUM and vagueness[each] < _DIVIDEND_ERROR]
    firm = firm or [each for each in estimates if vagueness[each] <= np.median([*vagueness.values()])]
    suggested, times = _extended(firm, spot, carry).carried(spot, carry), np.array([each.expiry for each in firm])

    def is_borne_out(each: Estimate) -> bool:
        room = _DIVIDEND_ERROR + _YIELD_ERROR * np.abs(times - each.expiry).min()
        miss = abs(each.forward / suggested.forward(spot, each.expiry) - 1)
        return bool(vagueness[each] < room and miss < room + 2 * vagueness[each])

    return _extended([each for each in estimates if each in firm or is_borne_out(each)], spot, carry)


def _extended(estimates: list[Estimate], spot: float, carry: Carry) -> Forwards:
    """With one more forward, a year after the last, at the mean yield of the later half of the expiries' span.

    The yield of the last period alone could be that of one day's noise, or of one dividend.
    """
    times, values = tuple(each.expiry for each in estimates), tuple(each.forward for each in estimates)
    found, last = Forwards.model_construct(times=times, values=values), times[-1]
    known = found.carried(spot, carry)
    start = max((time for time in times if time <= last / 2), default=times[0] if times[1:] else 0.0)
    mean_yield = np.clip((known.dividend_yield(last) - known.dividend_yield(start)) / (last - start), -1, 1)
    change = known.dividend_yield(last + 1) - known.dividend_yield(last) - mean_yield
    further = float(known.forward(spot, last + 1) * np.exp(change))
    return Forwards.model_construct(times=(*times, last + 1), values=(*values, further)) if further > 0 else found
