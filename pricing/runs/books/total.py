"""The book's total, as the quantities, Greeks and traits of one product. It is summed path by path, so its error
allows for all that the lines have in common."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.kernels.joint import Share
from pricing.risk.estimators import BUMP, GreekEstimator
from pricing.runs.plan import GreekLayout
from pricing.runs.planning import layouts
from pricing.statistics.errors import Traits
from pricing.statistics.quantities import Quantities
from pricing.statistics.tally import PAYOFF, PRICE

MIXED = "mixed"


class Holding(NamedTuple):
    quantity: float
    traits: Traits
    greeks: Sequence[GreekEstimator]


def _quantities(holdings: Sequence[Holding]) -> Quantities:
    greeks, stepped = _estimators(holdings), any(holding.traits.measures_bias for holding in holdings)
    return Quantities.of(
        sum(len(greek.columns) for greek in greeks), len(_bumped(greeks)), weighted=False, stepped=stepped
    )


def shares(holdings: Sequence[Holding]) -> list[list[Share]]:
    """For each quantity of the total. Its payoff is the gross one, which sets the scale of its rounding."""
    total = _quantities(holdings)
    changes = dict(zip(_bumped(_estimators(holdings)), total["bump_changes"], strict=True))
    sums: list[list[Share]] = [[] for _ in range(total.count)]
    for account, (quantity, traits, greek_estimators) in enumerate(holdings):
        own = traits.quantities
        terms = [(PRICE, PRICE, 1.0), (PAYOFF, PAYOFF, math.copysign(1, quantity))]
        terms += [
            (changes[entry], row, 1.0)
            for entry, row in zip(_bumped(greek_estimators), own["bump_changes"], strict=True)
        ]
        for name in ("greeks", "payoff_changes", "greek_changes"):
            terms += [(into, row, 1.0) for into, row in zip(total[name], own[name], strict=False)]
        controls = zip(total["payoff_changes"], own["control_changes"], strict=False)
        terms += [(into, row, -traits.control_weight) for into, row in controls]
        for into, row, weight in terms:
            sums[into].append(Share(account, row, quantity * weight))
    return sums


def greek_layouts(holdings: Sequence[Holding]) -> list[GreekLayout]:
    found = []
    for place, layout in enumerate(layouts(_estimators(holdings))):
        estimators = {holding.greeks[place].estimator for holding in holdings} - {"exact"}
        found.append(layout.but(estimator=MIXED) if len(estimators) > 1 else layout)
    return found


def traits(holdings: Sequence[Holding], payoffs: Sequence[float]) -> Traits:
    """`payoffs` are the usual size of each holding's. The weights and the known forwards are checked line by line."""
    held = [holding for holding in holdings if holding.quantity]
    moving = [holding.traits for holding in held if not holding.traits.certain]
    ends = [sorted(holding.quantity * bound for bound in holding.traits.bounds) for holding in held]
    lowest, highest = (sum(pair[side] for pair in ends) for side in range(2))
    # The floor is for the lines that jump, whose bumps are the larger.
    bumped = [each for each in moving if each.discontinuous] or [holding.traits for holding in holdings]
    greeks = _estimators(holdings)
    entries = sum(len(greek.columns) for greek in greeks)
    weights = np.max([each.bump_weights[:entries] for each in bumped], axis=0).tolist()
    return Traits(
        certain=not moving,
        cash=all(each.cash for each in moving),
        discontinuous=any(each.discontinuous for each in moving),
        jump_size=sum(
            abs(each.quantity) * size for each, size in zip(holdings, payoffs, strict=True) if each.traits.discontinuous
        ),
        nets=len(moving) > 1,
        stretched=any(each.stretched for each in moving),
        quantities=_quantities(holdings),
        bump_weights=(*weights, *(weights[entry] for entry in _bumped(greeks))),
        lowest=lowest if math.isfinite(lowest) else None,
        highest=highest if math.isfinite(highest) else None,
        scale=sum(abs(holding.quantity) * (holding.traits.scale or 0.0) for holding in held),
    )


def _estimators(holdings: Sequence[Holding]) -> list[GreekEstimator]:
    """For each Greek, that of the line with the largest bump, or of any whose Greek is not known to be 0."""
    return [
        max(each, key=lambda greek: ([*greek.steps.values()], greek.estimator != "exact"))
        for each in zip(*(holding.greeks for holding in holdings), strict=True)
    ]


def _bumped(greeks: Sequence[GreekEstimator]) -> list[int]:
    """Which of their entries are bumped."""
    return np.flatnonzero([greek.estimator == BUMP for greek in greeks for _ in greek.columns]).tolist()
