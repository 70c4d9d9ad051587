"""Options whose strike is set later."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from pricing.inputs.numbers import Fraction
from pricing.inputs.times import Time, check_not_after
from pricing.kernels.graph import Value
from pricing.products.base import Claim, OnOneAsset, Option
from pricing.products.contract import Contract, Day, Event
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import intrinsic


@dataclass(frozen=True)
class _ForwardStartPayoff(Contract):
    """It remembers its strike."""

    underlying: int
    sign: float
    moneyness: float

    @property
    def start(self) -> list[Value]:
        return [0.0]

    def on_date(self, turn: Value, day: Day, memory: list[Value]) -> Event:
        return Event([self.moneyness * day.spots[self.underlying]])

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        return intrinsic(self.sign, day.spots[self.underlying], memory[0])


class ForwardStart(Option, OnOneAsset):
    """A call or a put struck at moneyness × the spot at reset."""

    type: Literal["forward_start"]
    moneyness: Fraction
    reset: Time

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("reset", self.dates, self.maturity)
        return self

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.reset,)

    def claim(self, grid: SimulationGrid) -> Claim:
        struck_at_expiry = self.reset == self.maturity and self.sign * (1 - self.moneyness) <= 0
        if grid.model.positive and (struck_at_expiry or (self.option_type == "put" and self.moneyness == 0)):
            return Claim.cash(0)
        payoff = _ForwardStartPayoff(self.underlying, self.sign, self.moneyness, timeline=grid.timeline(self.dates))
        return Claim(payoff, grid.strip(self.underlying, [self.reset, self.maturity], [-self.moneyness, 1.0]))
