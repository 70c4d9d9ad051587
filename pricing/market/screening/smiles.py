"""Finds the quotes of one expiry that are out of line with their neighbours, as stale ones are."""

from typing import NamedTuple

import numpy as np

from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteTable
from pricing.market.screening.rules import Indices, Mask

_FEWEST_STRIKES = 5
"""With fewer, there is no telling which of two quotes that disagree is the stale one."""
_FEWEST_CENTRAL = 3
_NODES = 48
_STIFFNESS = 0.3
_ROUNDS = 12
_STRAY = 3.0
"""A stale quote's spread is farther from the smile than its own uncertainty and this many times the smile's noise."""
_LEAST_BLUR = 0.005
"""As a share of the volatility. The smile itself is no more exact than this."""
_IN_THE_MONEY = 0.3
"""The weight of a quote in the money. Those trade less, so they are the likelier to be stale."""


class Smile(NamedTuple):
    stray: Mask
    scatter: float
    """The scatter of the other quotes about the smile, as a share of their volatilities."""


def central_volatilities(table: QuoteTable, moneyness: Reals, in_the_money: Mask, expiries: list[Indices]) -> Reals:
    """Each expiry's volatility near the forward, from the quotes that are out of the money if it has a few.

    An expiry that lacks those may have nothing but stale quotes, so it is held to what the others suggest.
    """
    centrals, firm = np.empty(len(expiries)), np.zeros(len(expiries), bool)
    for i, quotes in enumerate(expiries):
        outside = quotes[~in_the_money[quotes]]
        firm[i] = len(outside) >= _FEWEST_CENTRAL
        chosen = outside if firm[i] else quotes
        centrals[i] = np.median(table.volatilities[chosen[np.argsort(np.abs(moneyness[chosen]), kind="stable")[:5]]])
    if not firm.any():
        return centrals
    times = table.expiries[[quotes[0] for quotes in expiries]]
    return np.minimum(centrals, 1.5 * np.interp(times, times[firm], centrals[firm]))


def is_wild(ratios: Reals, distances: Reals) -> Mask:
    """Whether volatilities are multiples of the central one that no smile reaches, so many deviations out.

    This needs no neighbours, so it also serves an expiry with too few quotes for a smile.
    """
    return (ratios > 2 + distances / 2) | (ratios < 1 / 3)


def smile(quotes: QuoteTable, distances: Reals, in_the_money: Mask) -> Smile:
    """`distances` are from the forward, in deviations.

    The smile is a stiff curve of log volatility with the least absolute misses. Like a median, it is pulled no harder
    by a quote that is far off than by one that is near.
    """
    if len(np.unique(distances)) < _FEWEST_STRIKES:
        return Smile(np.zeros(len(distances), bool), 0.0)
    logs, blurs = np.log(quotes.volatilities), np.hypot(quotes.uncertainties / quotes.volatilities, _LEAST_BLUR)
    typical = float(np.median(blurs))
    pulls = np.where(in_the_money, _IN_THE_MONEY, 1.0) * np.minimum(typical / blurs, 1.0)
    curve = _median_curve(np.arcsinh(distances), logs, pulls, typical / 2)
    misses = np.abs(logs - curve)
    noises = np.maximum(1.5 * np.median(misses / blurs) * blurs, _LEAST_BLUR)
    stray = np.abs(quotes.beyond_spreads(np.exp(curve))) > quotes.uncertainties + _STRAY * noises * np.exp(curve)
    return Smile(stray, 1.5 * float(np.median(misses[~stray])))


def _median_curve(x: Reals, y: Reals, pulls: Reals, least_miss: float) -> Reals:
    """At each x. The curve is piecewise linear, with a penalty on its third derivative."""
    width = np.ptp(x) / (_NODES - 1)
    cells = np.minimum((x - x.min()) / width, _NODES - 1 - 1e-9)
    left, share = cells.astype(np.intp), cells % 1
    twists = np.diff(np.eye(_NODES), 3, axis=0)
    penalty = _STIFFNESS / max(width, 0.01) ** 5 * twists.T @ twists

    def summed(below: Reals, above: Reals) -> Reals:
        return np.asarray(np.bincount(left, below, _NODES) + np.bincount(left + 1, above, _NODES), float)

    curve = np.full(len(x), np.median(y))
    for _ in range(_ROUNDS):
        weights = pulls / np.maximum(np.abs(y - curve), least_miss)
        beside = np.diag(np.bincount(left, weights * share * (1 - share), _NODES - 1), 1)
        matrix = np.diag(summed(weights * (1 - share) ** 2, weights * share**2)) + beside + beside.T + penalty
        nodes = np.linalg.solve(matrix, summed(weights * y * (1 - share), weights * y * share))
        curve = nodes[left] * (1 - share) + nodes[left + 1] * share
    return curve
