"""What a product must offer."""

import math
from abc import ABC, abstractmethod
from dataclasses import InitVar, dataclass
from typing import Annotated, Literal, NamedTuple

from pricing import limits
from pricing.inputs.fields import AnyCase, Input, check_count
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount, Range
from pricing.inputs.times import Time
from pricing.models.base import Model, Process
from pricing.products.contract import Contract, Payoff
from pricing.products.flows import Flows
from pricing.products.grid import Control, SimulationGrid
from pricing.products.payoffs import Cash
from pricing.transitions.path import Corridor


class ContinuousMonitor(NamedTuple):
    """A stretch of time over which a product looks at the path continuously. Its ends are among the path's dates."""

    corridors: tuple[Corridor, ...]
    """It is touched when any underlying leaves its own. One with no levels asks for the underlying's extreme."""
    start: float
    end: float
    timed: bool = False
    """Whether something is paid at the touch."""


@dataclass(frozen=True)
class Claim:
    """A payoff, with what the methods and the reliability checks need to know of it."""

    payoff: Payoff
    control: Control | None = None
    discontinuous: bool = False
    """Whether it is discontinuous in the path."""
    ruled: bool = False
    """Whether all its jumps are an exercise rule's, across which the price hardly changes."""
    lipschitz: bool = True
    """Whether, jumps aside, its slope is tame enough to differentiate path by path."""
    bounded: bool = False
    outgrows_spots: bool = False
    """Whether it grows faster than any holding of the underlyings, so that a tail may hold its value unseen."""
    has_parity: bool = False
    """Whether it is bounded once its control is taken away, as a call is by its forward."""
    has_black_formula: bool = False
    """Whether it can integrate out a path's `deviation`."""
    holds_spot: bool = False
    """Whether its own numbers were worked out from today's spots, so that only a bump moves them."""
    paid_today: float = 0.0
    """On top of the payoff. It bears no weight and earns no interest."""
    flows: Flows | None = None
    """The rows of a path's ledger that the payoff books its cash flows in, if it can pay before maturity."""
    hedged: Payoff | None = None
    """The payoff less some of its control, where the Greeks are to differentiate that in its place."""
    jumps: InitVar[bool] = False
    """The name by which released products say `discontinuous`."""

    def __post_init__(self, jumps: bool) -> None:
        object.__setattr__(self, "discontinuous", self.discontinuous or jumps)

    @property
    def differentiated(self) -> Payoff:
        """What a method's own Greeks are those of."""
        return self.hedged or self.payoff

    @classmethod
    def cash(cls, amount: float) -> "Claim":
        """A sure amount at maturity."""
        return cls(Cash(float(amount)), bounded=True, has_black_formula=True)


class Product(Input, ABC):
    """A product as a request gives it."""

    maturity: Time
    """When it pays."""

    @property
    def dates(self) -> tuple[float, ...]:
        """The times at which it looks at the path, other than maturity."""
        return ()

    @property
    def continuous_monitors(self) -> tuple[ContinuousMonitor, ...]:
        return ()

    @property
    def bridged(self) -> tuple[int, ...]:
        """The underlyings that it looks at between dates."""
        return tuple(
            sorted({corridor.underlying for monitor in self.continuous_monitors for corridor in monitor.corridors})
        )

    @property
    def reads_today(self) -> bool:
        """Whether its payoff reads the path's first date, and so depends on today's spots directly."""
        return 0 in self.dates or any(monitor.start == 0 for monitor in self.continuous_monitors)

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        """The (underlying, level) pairs at which it jumps before maturity, if it can list them all.

        Bumps are sized by them. With none listed, a level is taken to be right beside each spot.
        """
        return ()

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        """The spots of an underlying at which it is known to bend or jump; None if it does not read that one."""
        return tuple(level for asset, level in self.triggers if asset == underlying)

    def check(self, model: Model, underlyings: int) -> None:
        """Refuse a model that it does not fit."""

    def check_method(self, name: str, *, bounds_bias: bool) -> None:
        """Refuse a method that it cannot be priced by."""

    def caveat(self, model: Model, underlyings: int) -> str | None:
        """An assumption that the reader should be told of."""
        return None

    def resolved(self, model: Model, process: Process) -> "Product":
        """What is priced. A product whose terms need the model, as a script's names do, says so here."""
        return self.simplified(process)

    def simplified(self, process: Process) -> "Product":
        """What is left of it once today's events are settled. Greeks are those of what is left.

        It must not jump or kink as today's spots move a little, unless at the level that it watches continuously.
        """
        return self

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        """Bounds on all that it can be expected to pay, before discounting. A result outside them is flagged."""
        return -math.inf, math.inf

    @abstractmethod
    def claim(self, grid: SimulationGrid) -> Claim: ...

    def contract(self, grid: SimulationGrid) -> Contract:
        """Its claim's payoff, in a form that can be run a date at a time."""
        payoff = self.claim(grid).payoff
        assert isinstance(payoff, Contract)
        return payoff


def check_per_underlying(field: str, values: tuple[float, ...], model: Model, underlyings: int) -> None:
    """Refuse a list that is not one per asset. On a custom model it may stop short of the other factors."""
    if not (model.has_auxiliary_state and len(values) < underlyings):
        check_count(field, values, underlyings, "underlying")


class Option(Product):
    """A call or a put."""

    option_type: Annotated[Literal["call", "put"], AnyCase]

    @property
    def sign(self) -> float:
        return 1.0 if self.option_type == "call" else -1.0

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        return 0.0, math.inf


class Struck(Option):
    """An option with a fixed strike."""

    strike: Amount

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        if self.strike < 0 and model.positive:
            raise Refusal("strike", f"got {self.strike:g}; it must be at least 0, since this model's asset is")

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        return 0.0, self.strike if self.option_type == "put" and grid.model.positive else math.inf

    def out_of_reach(self, model: Model) -> bool:
        """Whether it is a put struck where the underlying can never get below."""
        return self.option_type == "put" and self.strike <= 0 and model.positive


class OnOneAsset(Product):
    """A product on a single underlying."""

    asset: Annotated[int, Range(1, limits.MAX_ASSETS, whole=True)] | None = None
    """Which of the model's assets or state variables, counting from 1. The default is the first."""

    @property
    def underlying(self) -> int:
        return (self.asset or 1) - 1

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        if underlying != self.underlying:
            return None
        return (*(super().levels(underlying) or ()), *((self.strike,) if isinstance(self, Struck) else ()))

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        if self.underlying >= underlyings:
            raise Refusal("asset", f"got {self.asset}; it must be at most {underlyings}, the model's number of assets")

    def caveat(self, model: Model, underlyings: int) -> str | None:
        if self.asset is None and underlyings > 1 and not model.has_auxiliary_state:
            return f"This is priced on the first of the model's {underlyings} assets. Set product.asset to choose."
        return None
