"""Calls and puts on one asset."""

from dataclasses import dataclass
from typing import Literal

from pricing.kernels.graph import Value
from pricing.models.base import Model, Process
from pricing.products.base import Claim, OnOneAsset, Product, Struck
from pricing.products.black import black
from pricing.products.contract import Day
from pricing.products.exercise.american import American
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.terms import Exercise, MayBeExercised
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import TerminalPayoff, intrinsic


@dataclass(frozen=True)
class _VanillaPayoff(TerminalPayoff):
    underlying: int
    sign: float
    strike: float

    def pay(self, spots: list[Value]) -> Value:
        return intrinsic(self.sign, spots[self.underlying], self.strike)

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        if day.path is None or day.path.deviation is None:
            return self.pay(day.spots)
        return black(self.sign, day.spots[self.underlying], self.strike, day.path.deviation)


class Vanilla(MayBeExercised, Struck, OnOneAsset):
    """Pays max(S − K, 0) for a call, max(K − S, 0) for a put."""

    type: Literal["vanilla"]
    exercise: Exercise | None = None  # type: ignore[assignment]
    """The times at which the holder may take the payoff early, of which maturity is always one; or american, for any
    time from today on. It is European if this is absent."""

    @classmethod
    def may_be_american(cls) -> bool:
        return True

    def resolved(self, model: Model, process: Process) -> Product:
        if self.exercise == "american":
            return American.on(self, self.underlying, model, process)
        return super().resolved(model, process)

    def lead(self, process: Process) -> Lead:
        return Lead({self.underlying: 1.0})

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        if self.option_type == "call" and grid.model.positive:
            return 0.0, grid.highest_mean(self.underlying)
        return super().worth(grid)

    def claim(self, grid: SimulationGrid) -> Claim:
        if self.out_of_reach(grid.model):
            return Claim.cash(0)
        return Claim(
            _VanillaPayoff(self.underlying, self.sign, self.strike),
            grid.portfolio({self.underlying: 1.0}),
            bounded=self.option_type == "put",
            has_parity=self.option_type == "call",
            has_black_formula=self.strike > 0,
        )
