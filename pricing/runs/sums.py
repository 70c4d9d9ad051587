"""All that a run keeps of its paths."""

import math

from pricing.result import Record
from pricing.statistics.digest import StoredDigest
from pricing.statistics.tally import StoredTally


class Gaps(Record):
    """The duality gap of an exercise rule: its means over some groups of paths, summed."""

    groups: int = 0
    total: float = 0.0
    squares: float = 0.0

    def __add__(self, other: "Gaps") -> "Gaps":
        return Gaps(
            groups=self.groups + other.groups, total=self.total + other.total, squares=self.squares + other.squares
        )

    @property
    def finite(self) -> bool:
        return self.squares < 1e300

    @property
    def mean(self) -> float:
        """Signed weights can take the estimate below 0, where the gap cannot be."""
        return max(self.total / self.groups, 0.0) if self.groups else 0.0

    @property
    def deviation(self) -> float:
        """The standard deviation of one group's mean."""
        if self.groups < 2:
            return 0.0
        return math.sqrt(max(self.squares - self.total**2 / self.groups, 0.0) / (self.groups - 1))


class Sums(Record):
    """The sums of a chunk, or of all the chunks so far."""

    tally: StoredTally
    """The price and its Greeks. A book's are those of its total."""
    by_adjoint: StoredDigest | None = None
    """The entries of the Greeks that the adjoint gives."""
    lines: StoredDigest | None = None
    """The quantities of a book's lines."""
    gaps: Gaps | None = None

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(**{name: mine and mine + getattr(other, name) for name, mine in self})
