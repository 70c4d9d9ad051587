"""Options on a weighted sum of assets: baskets, spreads and exchanges."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pricing import limits
from pricing.inputs.fields import Length
from pricing.inputs.numbers import Amount, Real
from pricing.kernels.graph import Value
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Option, check_per_underlying
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.terms import MayBeExercised
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import TerminalPayoff, intrinsic


@dataclass(frozen=True)
class _BasketPayoff(TerminalPayoff):
    weights: tuple[float, ...]
    sign: float
    strike: float

    def pay(self, spots: list[Value]) -> Value:
        level = sum(weight * spot for weight, spot in zip(self.weights, spots, strict=False))
        return intrinsic(self.sign, level, self.strike)


class Basket(MayBeExercised, Option):
    """A call or a put on Σ weight × S. Weights and strike may be negative."""

    type: Literal["basket"]
    strike: Amount
    weights: Annotated[tuple[Real, ...], Length(1, limits.MAX_ASSETS)]

    def check(self, model: Model, underlyings: int) -> None:
        check_per_underlying("weights", self.weights, model, underlyings)

    def lead(self, process: Process) -> Lead:
        return Lead({i: weight for i, weight in enumerate(self.weights) if weight} or {0: 0.0})

    def claim(self, grid: SimulationGrid) -> Claim:
        bounded = all(self.sign * weight <= 0 for weight in self.weights)
        if bounded and self.sign * self.strike >= 0 and grid.model.positive:
            return Claim.cash(0)
        payoff = _BasketPayoff(self.weights, self.sign, self.strike)
        control = grid.portfolio({i: self.sign * weight for i, weight in enumerate(self.weights)})
        return Claim(payoff, control, bounded=bounded, has_parity=all(self.sign * w >= 0 for w in self.weights))
