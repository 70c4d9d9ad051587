"""Signs that an interval cannot be trusted. docs/reliability.md gives their measured error rates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.statistics.errors import Errors, Traits
from pricing.statistics.tally import CONTROL, PAYOFF, PRICE, REPLICATES, Tally

FEWEST_PAYING_PATHS = 50
LARGEST_PATH_SHARE = 0.3
LARGEST_REPLICATE_SHARE = 0.8
"""Sobol points remove most of the payoff's own variance. An outlier can be small beside that and still
make nearly all of the error, which shows in the replicates."""
LARGEST_LEAN = 4.0
LARGEST_CONTROL_MISS = 6.0


class Doubt(NamedTuple):
    code: str
    evidence: str


def path_share(tally: Tally, quantity: int) -> float:
    """The share of the variance over paths that the largest path holds."""
    return float(tally.peak[quantity] / tally.squares[quantity]) if tally.squares[quantity] else 0.0


def tail_doubt(tally: Tally, errors: Errors, quantity: int) -> Doubt | None:
    """Whether a quantity's error rests on so few paths that another run could give quite another."""
    if errors.observed[quantity] <= errors.rounding[quantity]:
        return None
    if (share := path_share(tally, quantity)) > LARGEST_PATH_SHARE:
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


def price_doubts(tally: Tally, errors: Errors, traits: Traits) -> Iterator[Doubt]:
    if traits.certain:
        return
    if (paying := int(tally.nonzero[PAYOFF])) < FEWEST_PAYING_PATHS:
        yield Doubt("few_paying_paths", f"only {paying} of {tally.paths:,} paths pay anything")
    elif doubt := tail_doubt(tally, errors, PRICE) or _lean_doubt(tally, errors):
        yield doubt
    miss, error = np.abs(tally.means[CONTROL]), errors.total[CONTROL]
    if traits.checks_control and miss > LARGEST_CONTROL_MISS * error > 0:
        yield Doubt("missed_expectation", f"the paths miss a known forward by {miss / error:.3g} standard errors")
