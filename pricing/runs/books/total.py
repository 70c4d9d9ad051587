"""The book's total, as the quantities, Greeks and traits of one product. It is summed path by path, so its error
allows for all that the lines have in common."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.kernels.joint import Share
from pricing.risk.recipes import BUMP, Recipe
from pricing.runs.plan import GreekLayout
from pricing.runs.planning import layouts
from pricing.statistics import bias
from pricing.statistics.errors import Traits
from pricing.statistics.tally import FIRST_GREEK, PAYOFF, PRICE

MIXED = "mixed"


class Holding(NamedTuple):
    quantity: float
    traits: Traits
    greeks: Sequence[Recipe]


def shares(holdings: Sequence[Holding]) -> list[list[Share]]:
    """For each quantity of the total. Its payoff is the gross one, which sets the scale of its rounding."""
    greeks = _recipes(holdings)
    entries = sum(len(greek.columns) for greek in greeks)
    changes = _changes(greeks)
    biased = any(holding.traits.measures_bias for holding in holdings)
    size = FIRST_GREEK + entries + len(changes) + biased * (2 * entries - bias.PAYOFF_CHANGES)
    sums: list[list[Share]] = [[] for _ in range(size)]
    own = range(FIRST_GREEK, FIRST_GREEK + entries)
    for account, (quantity, traits, recipes) in enumerate(holdings):
        terms = [(PRICE, PRICE, 1.0), (PAYOFF, PAYOFF, math.copysign(1, quantity)), *((i, i, 1.0) for i in own)]
        terms += [(changes[entry], place, 1.0) for entry, place in _changes(recipes).items()]
        for i in range(2 * traits.measures_bias):
            terms += [(pair + i, pair + i, 1.0) for pair in (bias.PAYOFF_CHANGES, *map(bias.greek_changes, own))]
            terms.append((bias.PAYOFF_CHANGES + i, bias.CONTROL_CHANGES + i, -traits.control_weight))
        for total, place, weight in terms:
            sums[total].append(Share(account, place, quantity * weight))
    return sums


def greek_layouts(holdings: Sequence[Holding]) -> list[GreekLayout]:
    found = []
    for place, layout in enumerate(layouts(_recipes(holdings))):
        estimators = {holding.greeks[place].estimator for holding in holdings} - {"exact"}
        found.append(layout.model_copy(update={"estimator": MIXED}) if len(estimators) > 1 else layout)
    return found


def traits(holdings: Sequence[Holding], payoffs: Sequence[float]) -> Traits:
    """`payoffs` are the usual size of each holding's. The weights and the known forwards are checked line by line."""
    held = [holding for holding in holdings if holding.quantity]
    moving = [holding.traits for holding in held if not holding.traits.certain]
    ends = [sorted(holding.quantity * bound for bound in holding.traits.bounds) for holding in held]
    lowest, highest = (sum(pair[side] for pair in ends) for side in range(2))
    # The floor is for the lines that jump, whose bumps are the larger.
    bumped = [each for each in moving if each.jumps] or [holding.traits for holding in holdings]
    greeks = _recipes(holdings)
    entries = sum(len(greek.columns) for greek in greeks)
    weights = np.max([each.bump_weights[:entries] for each in bumped], axis=0).tolist()
    return Traits(
        certain=not moving,
        cash=all(each.cash for each in moving),
        jumps=any(each.jumps for each in moving),
        jump=sum(abs(each.quantity) * size for each, size in zip(holdings, payoffs, strict=True) if each.traits.jumps),
        nets=len(moving) > 1,
        stretched=any(each.stretched for each in moving),
        measures_bias=any(holding.traits.measures_bias for holding in holdings),
        bump_weights=(*weights, *(weights[entry - FIRST_GREEK] for entry in _changes(greeks))),
        lowest=lowest if math.isfinite(lowest) else None,
        highest=highest if math.isfinite(highest) else None,
        scale=sum(abs(holding.quantity) * (holding.traits.scale or 0.0) for holding in held),
    )


def _recipes(holdings: Sequence[Holding]) -> list[Recipe]:
    """For each Greek, that of the line with the largest bump, or of any whose Greek is not known to be 0."""
    return [
        max(each, key=lambda recipe: ([*recipe.steps.values()], recipe.estimator != "exact"))
        for each in zip(*(holding.greeks for holding in holdings), strict=True)
    ]


def _changes(greeks: Sequence[Recipe]) -> dict[int, int]:
    """Where each bumped entry's change on extrapolation is, by the entry's own place."""
    bumped = [greek.estimator == BUMP for greek in greeks for _ in greek.columns]
    entries = [entry for entry, is_bumped in enumerate(bumped, FIRST_GREEK) if is_bumped]
    return {entry: place for place, entry in enumerate(entries, FIRST_GREEK + len(bumped))}
