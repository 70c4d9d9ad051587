"""A product with early exercise as a kernel sees it: one date at a time, so that a path can be taken up anywhere."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from pricing.kernels.graph import Value
from pricing.transitions.path import Path


class Spots(NamedTuple):
    """The underlyings on a date."""

    whole: list[Value]
    """As a product sees them, after any dividend."""
    risky: list[Value]
    """The part that is not in escrow, just before it."""

    @classmethod
    def on(cls, path: Path, date: Value) -> "Spots":
        return cls(path.spots(date), [path.leg(date, i).ends[1] for i in range(path.underlyings)])


class Alternatives(NamedTuple):
    """What a date holds. Amounts are the holder's, in money of that date."""

    open: Value
    """Whether there is a choice. One that cannot be the best need not count."""
    offer: Value
    """All that is paid on the date if it is taken."""
    paid: Value
    """All that is paid on the date if the offer is not taken."""
    goes_on: Value
    """Whether the product then outlives the date."""
    memory: list[Value]
    """What it then carries to the next."""
    which: Value = 1.0
    """Which of the date's choices the offer is, counting from 1."""


class Choices(ABC):
    """A frozen dataclass that is traced as part of a program."""

    @property
    def start(self) -> list[Value]:
        """Its memory today."""
        return []

    @abstractmethod
    def turn(self, date: Value, spots: Spots, memory: list[Value]) -> Alternatives: ...

    def moneyness(self, date: Value, spots: Spots) -> tuple[Value, Value]:
        """For an American: its intrinsic value with no floor at 0, before the date's dividend and after it."""
        return 0.0, 0.0

    @abstractmethod
    def opening(self, path: Path) -> tuple[Value, Any]:
        """The value of what was promised today for later, and the opened totals of the cash flows, or ()."""

    @abstractmethod
    def book(
        self, totals: Any, path: Path, date: Value, memory: list[Value], turn: Alternatives, fate: tuple[Value, Value]
    ) -> Any:
        """Add a date's cash flows. `fate` is whether the path was alive as it began, and whether it took the offer."""

    @abstractmethod
    def close(self, totals: Any, path: Path, alive: Value, total: Value) -> Value:
        """The total, tied to the cash flows."""
