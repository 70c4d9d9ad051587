"""Signs that an interval cannot be trusted. docs/reliability.md gives their measured error rates."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.statistics.errors import Errors, Traits
from pricing.statistics.tally import CONTROL, PAYOFF, PRICE, REPLICATES, Tally

FEWEST_PAYING_PATHS = 50
LARGEST_PATH_SHARE = 0.3
LARGEST_GREEK_SHARE = 0.5
"""A Greek's weights are skewed by design, and a result has many entries, each of which can raise a false alarm."""
LARGEST_REPLICATE_SHARE = 0.8
"""Sobol points remove most of the payoff's own variance. An outlier can be small beside that and still
make nearly all of the error, which shows in the replicates."""
LARGEST_LEAN = 4.0
LARGEST_CONTROL_MISS = 6.0
LARGEST_BOUNDS_MISS = 5.0
LARGEST_WEIGHT_SPREAD = 2.0
"""The root mean square of the weights' distance from 1. Sound runs have about 0.2."""
_LARGEST_ROUNDING = 1e-3
"""As a share of the price, or of the underlyings if they are larger."""


class Doubt(NamedTuple):
    code: str
    evidence: str


def path_share(tally: Tally, quantity: int) -> float:
    """The share of the variance over paths that the largest path holds."""
    return float(tally.peak[quantity] / tally.squares[quantity]) if tally.squares[quantity] else 0.0


def tail_doubt(
    tally: Tally, errors: Errors, quantity: int, bounded: bool = False, largest: float = LARGEST_PATH_SHARE
) -> Doubt | None:
    """Whether a quantity's error rests on so few paths that another run could give quite another."""
    # A few paths across a jump are what the floor already allows for.
    if errors.observed[quantity] <= max(errors.rounding[quantity], errors.floor[quantity] * bounded):
        return None
    if (share := path_share(tally, quantity)) > largest:
        return Doubt("heavy_tails", f"one path of {tally.paths:,} holds {min(share, 1):.0%} of the variance")
    squares = (tally.replicates[quantity] - tally.means[quantity]) ** 2
    share = squares.max() / squares.sum() * (errors.observed[quantity] / errors.total[quantity]) ** 2
    if share > LARGEST_REPLICATE_SHARE:
        return Doubt("heavy_tails", f"one replicate of {len(squares)} holds {share:.0%} of the error's variance")
    return None


def _lean_doubt(tally: Tally, errors: Errors) -> Doubt | None:
    """Whether the replicates trail off on one side, as they do when the price lies beyond most of their points.

    The three farthest are left out: a run that has missed its tail is one without outliers.
    """
    offsets = np.sort(tally.replicates[PRICE])
    offsets -= offsets[REPLICATES // 2]
    blur = REPLICATES * (errors.floor[PRICE] + errors.rounding[PRICE])
    for side, reach, opposite in (("above", offsets[-4], -offsets[0]), ("below", -offsets[3], offsets[-1])):
        if reach > LARGEST_LEAN * (opposite + blur):
            return Doubt(
                "heavy_tails", f"the replicates trail off {side} their median, towards a tail too rare to sample"
            )
    return None


def weight_doubt(tally: Tally, errors: Errors, traits: Traits) -> Doubt | None:
    """Whether the corrective weights are far from 1, or miss that mean. This holds whatever the payoff."""
    if traits.weights is None:
        return None
    weight = traits.quantities.weight
    miss = abs(tally.means[weight])
    if (spread := math.hypot(miss, math.sqrt(tally.squares[weight] / tally.paths))) > LARGEST_WEIGHT_SPREAD:
        return Doubt("wild_weights", f"the corrective weights should be near 1, and stray from it by {spread:.2g}")
    # Weights are near 1 when added, so they round at that size.
    error = errors.total[weight] + 1e-14
    if traits.weights == "centred" and miss > LARGEST_CONTROL_MISS * error:
        return Doubt(
            "wild_weights", f"the corrective weights miss their mean of 1 by {miss / error:.3g} standard errors"
        )
    return None


def _bounds_doubt(tally: Tally, errors: Errors, traits: Traits) -> Doubt | None:
    """Whether the estimate is at odds with what was known before any path was drawn."""
    price, error, (lowest, highest) = tally.means[PRICE], errors.total[PRICE], traits.bounds
    if max(lowest - price, price - highest) > LARGEST_BOUNDS_MISS * error or error > highest - lowest:
        return Doubt(
            "outside_bounds",
            f"it is {price:.4g} ± {error:.2g}, and with no arbitrage lies from {lowest:.6g} to {highest:.6g}",
        )
    if errors.rounding[PRICE] > _LARGEST_ROUNDING * max(abs(price), traits.scale or math.inf):
        return Doubt(
            "heavy_tails", f"some paths are so large that rounding alone makes an error of {errors.rounding[PRICE]:.2g}"
        )
    return None


def price_doubts(tally: Tally, errors: Errors, traits: Traits) -> Iterator[Doubt]:
    if traits.certain:
        return
    if doubt := weight_doubt(tally, errors, traits):
        yield doubt
    if (paying := int(tally.nonzero[PAYOFF])) < FEWEST_PAYING_PATHS:
        yield Doubt("few_paying_paths", f"only {paying} of {tally.paths:,} paths pay anything")
    elif (
        doubt := tail_doubt(tally, errors, PRICE, traits.discontinuous and traits.highest is not None)
        or _lean_doubt(tally, errors)
        or _bounds_doubt(tally, errors, traits)
    ):
        yield doubt
    miss, error = np.abs(tally.means[CONTROL]), errors.total[CONTROL]
    if traits.checks_control and miss > LARGEST_CONTROL_MISS * error > 0:
        yield Doubt("missed_expectation", f"the paths miss a known forward by {miss / error:.3g} standard errors")
