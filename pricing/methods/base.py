"""What a method is given, what it says of itself, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pricing.greeks import Order
from pricing.kernels.program import Program
from pricing.market.piecewise import Reals
from pricing.methods.adjoint import AdjointEstimator
from pricing.models.base import Needs
from pricing.products.base import Claim, Product
from pricing.products.grid import SimulationGrid
from pricing.transitions.transition import DROPS, Term, Transition


class Column(NamedTuple):
    """Something a program estimates: payoff, control (less its mean), or an entry of a Greek."""

    name: str
    entry: tuple[Any, ...] = ()
    """A Greek's are the keys that it differentiates by."""

    @property
    def order(self) -> Order:
        return tuple(key.kind for key in self.entry)

    @property
    def underlyings(self) -> tuple[int, ...]:
        return tuple(key.underlying for key in self.entry if key.underlying is not None)


PAYOFF_COLUMN, CONTROL_COLUMN = Column("payoff"), Column("control")
ROUGHNESS_COLUMN, UNUSED_COLUMN = Column("roughness"), Column("unused")


class Coarser(NamedTuple):
    """A column on the same paths, with their steps doubled in length once or twice."""

    of: Column
    doublings: int


class Weight(NamedTuple):
    """The corrective weight that a column's paths carry, less its known mean."""

    of: Column


Programs = list[tuple[Program, list[Column | Coarser | Weight]]]
"""Each program with its columns."""


class AdjointProgram(NamedTuple):
    """A program whose objectives follow its columns."""

    program: Program
    columns: list[Column | Coarser | Weight]
    stands_in: bool = True
    """Whether those columns are the ones of the method's own programs, to the last bit."""
    whole_block: bool = False


_CELLS = (0, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
"""Shares of the maturity. They start short, since a market's surfaces are steepest at the short end."""


class Discretisation(NamedTuple):
    """How finely a method cuts time, where the pilot may choose. A method reads only its own fields."""

    intensity: float | None = None
    """Poisson times a year, averaged over the path."""
    profile: tuple[float, ...] = ()
    """The intensity in each cell of time, over that average; none if it is constant."""
    steps: int | None = None
    """At the finest level, under a method that measures its bias."""
    conditioned: bool = False
    """Whether each step is drawn given that the product survives it, under a method that can."""

    @classmethod
    def level(cls, intensity: float) -> "Discretisation":
        """With a profile that is still flat."""
        return cls(intensity, (1.0,) * (len(_CELLS) - 1))

    @property
    def cells(self) -> tuple[float, ...]:
        """Their edges, as shares of the maturity."""
        return _CELLS if self.profile else (0, 1)

    @property
    def survey_columns(self) -> list[Column]:
        """For each cell: the variance that its steps add to the weight, and how many they are."""
        return [Column(name, (cell,)) for cell in range(len(self.profile)) for name in ("variance", "steps")]


@dataclass(frozen=True)
class Valuation:
    """A product in a market."""

    grid: SimulationGrid
    product: Product
    claim: Claim
    steps: int
    """For the methods that take fixed steps."""
    sobol: bool

    @property
    def needs(self) -> Needs:
        return Needs(self.product.bridged, self.claim.has_black_formula, self.claim.discontinuous, self.claim.bounded)

    @property
    def terms(self) -> frozenset[Term]:
        """All that a transition must simulate."""
        drops = self.grid.payouts and self.grid.payouts.dropping
        return self.grid.process.terms | ({DROPS} if drops else set())


@dataclass(frozen=True)
class Method(ABC):
    """A way to make paths. Callers ask it what it can do, and never which one it is."""

    measures_bias: ClassVar[bool] = False
    """Whether its programs give each column at coarser steps too, from which its bias is bounded."""
    weighted: ClassVar[bool] = False
    """Whether its paths carry corrective weights, which can go wild whatever the payoff."""
    hedges_greeks: ClassVar[bool] = False
    """Whether its own Greeks are those of the claim's `differentiated`, so that parity can be applied to them."""

    name: str
    unbiased: bool
    settings: tuple[str, ...] = ()
    """The fields of `simulation` that it takes and other methods do not."""

    def obstacle(self, valuation: Valuation) -> str | None:
        """Why it cannot price this, if it cannot. Whatever else it says, it takes no term that it does not know."""
        if own := self.own_obstacle(valuation):
            return own
        unknown = sorted(valuation.terms - self.accepts(valuation))
        return f"the {self.name} method cannot simulate {' or '.join(unknown)} in this model" if unknown else None

    def own_obstacle(self, valuation: Valuation) -> str | None:
        return None

    @abstractmethod
    def accepts(self, valuation: Valuation) -> frozenset[Term]:
        """The terms that its transition for this model knows."""

    @abstractmethod
    def transition(self, valuation: Valuation, discretisation: Discretisation) -> Transition:
        """What advances its paths from date to date."""

    @abstractmethod
    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        """Programs that give the payoff, the control if there is one, and the Greeks."""

    def greek_programs(
        self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation
    ) -> Programs:
        """Programs for Greeks that have paths of their own, whose payoff is not used."""
        return self.programs(valuation, greeks, discretisation)

    @abstractmethod
    def overflow_advice(self, discretisation: Discretisation) -> str:
        """What to try when a path is not finite."""

    def check_size(self, valuation: Valuation) -> None:  # noqa: B027
        """Refuse what is past its own limits."""

    def monitoring_dates(self, dates: Reals, pillars: Reals, steps: int) -> Reals:
        """A path's dates if it is monitored continuously, given the product's own and the model's pillars."""
        return dates

    def estimators(self, valuation: Valuation) -> dict[Order, str]:
        """The derivatives that it estimates without bias, and how. The rest are bumped."""
        return {}

    def adjoint_estimator(self, valuation: Valuation) -> AdjointEstimator | None:
        """What a reverse sweep would differentiate, if it has one for this."""
        return None

    def adjoint_program(
        self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation, adjoint: AdjointEstimator
    ) -> AdjointProgram:
        raise NotImplementedError(f"{self.name} has no reverse sweep")

    def moved_numbers(self, valuation: Valuation) -> int:
        """About how many of an adjoint's numbers one input can move."""
        return len(valuation.grid.dates)

    def bump_discontinuous(self, valuation: Valuation) -> bool:
        """Whether a path can jump when an input moves a little."""
        return False

    def first_discretisation(self, valuation: Valuation, intensity: float | None) -> Discretisation:
        """Where the pilot starts, given the request's intensity."""
        return Discretisation()

    def centres_weight(self, valuation: Valuation) -> bool:
        """Whether a weight of known mean multiplies the whole payoff, so that a baseline can be taken off."""
        return False

    def pools(self, valuation: Valuation) -> bool:
        """Whether it stops simulating the paths of a block as they end, and so gains from a large one."""
        return False

    def can_condition(self, valuation: Valuation) -> bool:
        """Whether its discretisation may be conditioned."""
        return False

    def most_steps(self, valuation: Valuation) -> int:
        """How far the steps of its discretisation may be raised."""
        return 0

    def caveats(self, valuation: Valuation) -> dict[str, str]:
        """By code, what it does to this model that the reader should be told."""
        return {}

    def cheap(self, valuation: Valuation) -> bool:
        """Whether a path is known, before any has run, to cost little."""
        return False

    def stretchable(self, valuation: Valuation, dimensions: int) -> range:
        """How few and how many of its Sobol dimensions may be stretched.

        With time steps the first dimensions decide where the underlyings end. Stretching the rest only
        adds noise, and stretching a volatility makes corrective weights wilder.
        """
        return range(min(dimensions, len(valuation.grid.process.spots)) + 1)
