"""A few of each expiry's strikes, through which a spline gives the fitted volatilities of all the others.

A diffusion's smile is smooth, so that costs a fraction of a basis point, and the fit's work no longer grows with the
number of quotes. Every quote still counts in the loss, and the report prices each one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals

_MOST_ANCHORS = 24


class Span(NamedTuple):
    """One expiry's quotes, and its anchors among all the anchors."""

    quotes: NDArray[np.intp]
    anchors: slice
    shares: Reals
    """[quote, anchor]: a quote's volatility is these times its anchors'."""


class Anchors:
    def __init__(self, chain: Chain) -> None:
        from scipy.interpolate import CubicSpline  # Slow to load.

        self.spans, chosen, self._count = list[Span](), list[int](), len(chain.forwards)
        for time, indices in chain.by_expiry():
            places = np.arcsinh(chain.moneyness[indices] / (chain.at_the_money(indices) * np.sqrt(time)))
            distinct, firsts, ranks = np.unique(places, return_index=True, return_inverse=True)
            if len(distinct) <= _MOST_ANCHORS:
                shares = np.eye(len(distinct))[ranks]
            else:
                even = np.linspace(distinct[0], distinct[-1], _MOST_ANCHORS)
                firsts = firsts[np.unique(np.abs(np.subtract.outer(even, distinct)).argmin(axis=1))]
                shares = CubicSpline(places[firsts], np.eye(len(firsts)))(places)
            self.spans.append(Span(indices, slice(len(chosen), len(chosen) + len(firsts)), shares))
            chosen.extend(indices[firsts])
        self.chain = chain.only(np.array(chosen))

    def spread(self, at_anchors: Reals) -> Reals:
        """The values at the quotes."""
        values = np.empty(self._count)
        for quotes, anchors, shares in self.spans:
            values[quotes] = shares @ at_anchors[anchors]
        return values

    def gathered(self, at_quotes: Reals) -> Reals:
        """The transpose of `spread`. Further axes of the values are kept."""
        return np.concatenate([shares.T @ at_quotes[quotes] for quotes, _, shares in self.spans])
