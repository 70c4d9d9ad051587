"""The errors of sums that are known only by replicate, as a reverse sweep's are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.statistics.digest import Digest
from pricing.statistics.errors import Traits
from pricing.statistics.tally import PAYOFF, REPLICATES, Reals, Tally

LARGEST_SHARE = 0.6
"""The share of an error's variance that one replicate may hold."""
FEWEST_REPLICATES = 6.0
"""A bucket's error must rest on this many. They are counted as (Σd²)²/Σd⁴, which is about 22 for normal ones."""
_ROUNDING = 1e-9
"""The relative error of the tables' own derivatives."""


def digest_of(sums: Reals, points: int) -> Digest:
    """From [entry, replicate]."""
    return Digest.of(Tally(points, sums, np.zeros_like(sums), *np.zeros((3, len(sums)))))


def path_sizes(digest: Digest) -> Reals:
    """The root mean square of a path, if the points were pseudo-random."""
    tally = digest.tally
    sizes: Reals = np.sqrt(tally.points * tally.replicates.var(axis=1) + tally.means**2)
    return sizes


class AdjointEstimates(NamedTuple):
    """The means and errors of an adjoint's entries."""

    means: Reals
    errors: Reals
    largest_share: Reals
    thin: NDArray[np.bool_]
    """Whether its error rests on too few replicates for a bucket."""

    @classmethod
    def of(cls, digest: Digest, sizes: Reals, price: Tally, traits: Traits) -> "AdjointEstimates":
        """As for any Greek, the error is floored at what a few paths of the usual size would add."""
        tally = digest.tally
        parts = (tally.replicates - tally.means[:, None]) ** 2 / (REPLICATES * (REPLICATES - 1))
        rarity = np.sqrt(price.paths / max(price.nonzero[PAYOFF], 1))
        floor = (3 if traits.stretched else 3**0.5) * rarity * sizes / tally.paths
        rounding = _ROUNDING * np.where(parts.any(axis=1), np.abs(tally.means), 0.0)
        variance = parts.sum(axis=1) + floor**2 + rounding**2
        shares = parts / np.where(variance > 0, variance, 1.0)[:, None]
        return cls(tally.means, np.sqrt(variance), shares.max(axis=1), (shares**2).sum(axis=1) > 1 / FEWEST_REPLICATES)
