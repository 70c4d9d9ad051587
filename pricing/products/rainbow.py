"""Options on the best or the worst of several assets."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pricing.inputs.fields import AnyCase
from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value
from pricing.models.base import Process
from pricing.products.base import Claim, Struck
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.terms import MayBeExercised
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import TerminalPayoff, intrinsic


@dataclass(frozen=True)
class _RainbowPayoff(TerminalPayoff):
    on_best: bool
    sign: float
    strike: float

    def pay(self, spots: list[Value]) -> Value:
        return intrinsic(self.sign, maximum(*spots) if self.on_best else minimum(*spots), self.strike)


class Rainbow(MayBeExercised, Struck):
    """A call or a put on the lowest or the highest spot."""

    type: Literal["rainbow"]
    on: Annotated[Literal["min", "max"], AnyCase]

    def lead(self, process: Process) -> Lead:
        return Lead(dict.fromkeys(range(len(process.spots)), 1.0), 1 if self.on == "max" else -1)

    def claim(self, grid: SimulationGrid) -> Claim:
        if self.out_of_reach(grid.model):
            return Claim.cash(0)
        return Claim(
            _RainbowPayoff(self.on == "max", self.sign, self.strike),
            grid.portfolio(dict.fromkeys(range(len(grid.process.spots)), 1.0)),
            bounded=self.option_type == "put",
        )
