"""All that is kept of a set of paths. Its size does not depend on how many there were."""

import base64
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

REPLICATES = 64
"""Independent scrambles in every run. With 16, a 95% interval covers as little as 92%."""
GROUPS = 16
"""A thousand totals are too many to keep for each replicate, so replicate r adds to those of group r % GROUPS."""

PRICE, PAYOFF, CONTROL, FIRST_GREEK = range(4)
"""The first quantities of a run: the price, and the two it is made of. `Quantities` names the rest."""

Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Tally:
    """A row per quantity, over `points` paths in each replicate.

    `sums` + `residues` is each replicate's sum to twice the usual precision. `squares` is the sum of
    squared deviations over all paths, `peak` the largest of them, `nonzero` the paths that were not 0.
    """

    points: int
    sums: Reals
    residues: Reals
    squares: Reals
    peak: Reals
    nonzero: Reals
    totals: Reals = field(default_factory=lambda: np.zeros(0))
    """Plain sums over all paths, of things too many to be quantities."""
    groups: Reals = field(default_factory=lambda: np.zeros((0, GROUPS)))
    """The totals again, with a column for each group."""

    @property
    def paths(self) -> int:
        return self.points * REPLICATES

    @cached_property
    def replicates(self) -> Reals:
        """Each replicate's mean."""
        return (self.sums + self.residues) / self.points

    @cached_property
    def means(self) -> Reals:
        replicates = self.replicates
        means: Reals = replicates[:, 0] + (replicates - replicates[:, :1]).sum(axis=1) / REPLICATES
        return means

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.sums).all() and (self.squares < 1e300).all())

    def less(self, quantity: int, weight: float) -> "Tally":
        """With so much more of a quantity taken off the price's replicates, though not off its spread over paths."""
        sums = self.sums.copy()
        sums[PRICE] -= weight * sums[quantity]
        return replace(self, sums=sums)

    def __add__(self, other: "Tally") -> "Tally":
        sums = self.sums + other.sums
        added = sums - self.sums
        rounding = (self.sums - (sums - added)) + (other.sums - added)
        between = (self.means - other.means) ** 2 * (self.paths * other.paths / (self.paths + other.paths))
        return Tally(
            self.points + other.points,
            sums,
            self.residues + other.residues + rounding,
            self.squares + other.squares + between,
            np.maximum(self.peak, other.peak),
            self.nonzero + other.nonzero,
            self.totals + other.totals,
            self.groups + other.groups,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and _pack(self) == _pack(other)


def _pack(tally: Tally) -> dict[str, Any]:
    table = np.column_stack([tally.sums, tally.residues, tally.squares, tally.peak, tally.nonzero])
    parts = {"table": table, "totals": tally.totals, "groups": tally.groups}
    texts = {name: base64.b64encode(part.astype("<f8").tobytes()).decode() for name, part in parts.items() if part.size}
    return {"points": tally.points, **texts}


def _unpack(packed: Tally | dict[str, Any]) -> Tally:
    if isinstance(packed, Tally):
        return packed
    names = ("table", "totals", "groups")
    table, totals, groups = (np.frombuffer(base64.b64decode(packed.get(name, "")), "<f8") for name in names)
    table, groups = table.reshape(-1, 2 * REPLICATES + 3), groups.reshape(-1, GROUPS)
    return Tally(packed["points"], table[:, :REPLICATES], table[:, REPLICATES:-3], *(*table[:, -3:].T, totals, groups))


StoredTally = Annotated[Tally, PlainValidator(_unpack), PlainSerializer(_pack)]
"""A tally as a pydantic field, exact through JSON."""
