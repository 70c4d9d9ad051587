"""The bias of time steps, from the same paths at n, 2n and 4n steps. The estimate is that at 4n.

If each halving of the step changes the value by r times the change before, the bias left is r²/(1 − r²) times the
two changes together: a third of them at order 1, and all of them at order ½. docs/method.md has the reasons.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.statistics.errors import Errors, Traits
from pricing.statistics.reliability import Doubt
from pricing.statistics.tally import PRICE, REPLICATES, Tally

_FIRST_ORDER, _HALF_ORDER, _SLOWEST = 0.5, math.sqrt(0.5), 0.9
"""Values of r. A faster fall than the first is not believed, since a first-order term may be hiding under it.
The second is assumed while noise hides the order. Changes that fall more slowly than the third are not falling."""
_MARGIN = 0.5
"""For an order that is still drifting, as where a boundary adds a term of order 1½ against that of order 1."""
_NOISE, _CLEAR = 2.0, 3.0
"""Standard errors: those that the bound allows for, and those past which a change is taken to be real."""
_NEGLIGIBLE = 0.1
"""Changes below this share of the standard error may do as they like."""
_ROUGH, _SMOOTHING = 1e-4, 0.75
"""A roughness that would move a price by about 2 parts in 10⁵, and the ratio by which a greater one must be falling."""


class Bias(NamedTuple):
    """The changes from n to 2n steps and from 2n to 4n, their standard errors, and that of the estimate."""

    coarse: float
    fine: float
    coarse_error: float
    fine_error: float
    error: float

    @classmethod
    def of(cls, tally: Tally, errors: Errors, traits: Traits, quantity: int = PRICE) -> "Bias":
        pair = traits.quantities.changes_of(quantity)
        changes = tally.replicates[pair]
        if quantity == PRICE:
            changes = changes - traits.control_weight * tally.replicates[traits.quantities["control_changes"]]
        spread = np.hypot(changes.std(axis=1, ddof=1) / math.sqrt(REPLICATES), errors.floor[pair])
        (coarse, fine), (coarse_error, fine_error) = changes.mean(axis=1).tolist(), spread.tolist()
        return cls(coarse, fine, coarse_error, fine_error, float(errors.total[quantity]))

    @property
    def noise(self) -> float:
        """The standard error of the two changes together."""
        return math.hypot(self.coarse_error, self.fine_error)

    @property
    def usual_noise(self) -> float:
        """About what the bound comes to if the bias is too small to see."""
        return (1 + _NOISE) * self.noise

    @property
    def shown_ratio(self) -> float:
        """r, if the order is 1 unless the changes show that it is lower."""
        ratio = (abs(self.fine) - _NOISE * self.fine_error) / (abs(self.coarse) + _NOISE * self.coarse_error + 1e-300)
        return min(max(ratio, _FIRST_ORDER), _SLOWEST)

    @property
    def ratio(self) -> float:
        """r, if the order is ½ unless the changes show otherwise."""
        coarse, fine = abs(self.coarse) + 1e-300, abs(self.fine)
        ratio = (fine + self.fine_error) / max(coarse - self.coarse_error, 1e-300)
        if self.coarse * self.fine < 0:  # Terms of two orders are cancelling, and the slower will outlast the other.
            ratio = max(ratio, _FIRST_ORDER + (fine - self.fine_error) / coarse)
        return max(min(ratio, _HALF_ORDER), self.shown_ratio)

    @property
    def bound(self) -> float:
        return _left(self.ratio, self._size(-_NOISE) + _MARGIN * self._size(_NOISE))

    @property
    def likely(self) -> float:
        """About where more paths would take the bound."""
        return _left(self.shown_ratio, (1 + _MARGIN) * self._size(1))

    @property
    def certain(self) -> float:
        """The part of the bound that more paths will not remove."""
        return _left(self.shown_ratio, (1 + _MARGIN) * self._size(_CLEAR))

    def _size(self, less: float) -> float:
        """The size of the two changes together, less so many standard errors."""
        return max(abs(self.coarse) + abs(self.fine) - less * self.noise, 0.0)

    @property
    def doubt(self) -> Doubt | None:
        """Whether the changes do not fall, so that nothing is known of those still to come."""
        excess = abs(self.fine) - _SLOWEST * abs(self.coarse)
        if excess <= _CLEAR * self.noise or abs(self.fine) <= _NEGLIGIBLE * self.error:
            return None
        return Doubt("bias_not_falling", f"doubling the steps changed it by {self.coarse:.2g}, then by {self.fine:.2g}")


def _left(ratio: float, changes: float) -> float:
    return changes * ratio**2 / (1 - ratio**2)


def price_bias_bound(tally: Tally, errors: Errors, traits: Traits) -> float:
    return Bias.of(tally, errors, traits).bound if traits.measures_bias else 0.0


def bias_doubts(tally: Tally, errors: Errors, traits: Traits) -> Iterator[Doubt]:
    """Signs that the price's bound is no bound."""
    if not traits.measures_bias:
        return
    if doubt := Bias.of(tally, errors, traits).doubt:
        yield doubt
    if too_rough(tally, errors, traits.quantities["roughness"]):
        yield Doubt("rough_coefficients", "the volatility has features that are too fine for the time steps")


def too_rough(tally: Tally, errors: Errors, pair: range) -> bool:
    """Whether the volatility has features that all three sizes of step jump over, and so agree on a wrong price.

    The mean squared relative change in a variance rate from one step to the next is proportional to the step once
    the steps can follow it. Roughness is the part that is not. It matters if it is real, large and not falling.
    """
    coarse, fine = tally.means[pair]
    return bool(fine > max(_ROUGH, _SMOOTHING * coarse, _CLEAR * errors.observed[pair[1]]))
