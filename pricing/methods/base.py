"""What a method is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pricing.kernels.program import Program
from pricing.models.base import Needs
from pricing.products.base import Claim, Product
from pricing.products.market import Market


class Column(NamedTuple):
    """Something a program estimates: payoff, control (less its mean), or an entry of a Greek."""

    name: str
    entry: tuple[int, ...] = ()


PAYOFF_COLUMN, CONTROL_COLUMN = Column("payoff"), Column("control")


@dataclass(frozen=True)
class Valuation:
    """A product in a market."""

    market: Market
    product: Product
    claim: Claim
    steps: int
    """For the methods that take fixed steps."""
    sobol: bool

    @property
    def needs(self) -> Needs:
        return Needs(self.product.watched or 0, self.claim.has_black_formula, self.claim.jumps)


class Method(Protocol):
    """Each method is a module with these functions."""

    def estimators(self, valuation: Valuation) -> dict[str, str]:
        """The Greeks that it estimates without bias, and how. The rest are bumped."""

    def programs(
        self, valuation: Valuation, greeks: Sequence[Column], intensity: float | None
    ) -> list[tuple[Program, list[Column | None]]]:
        """Programs that give the payoff, the control if there is one, and the Greeks; None marks a spare column."""
