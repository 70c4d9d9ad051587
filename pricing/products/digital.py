"""Cash-or-nothing and asset-or-nothing options."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import model_validator

from pricing.inputs.fields import AnyCase
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount
from pricing.kernels.graph import Value, select
from pricing.products.base import Claim, OnOneAsset, Struck
from pricing.products.black import exercise_probabilities
from pricing.products.contract import Day
from pricing.products.grid import SimulationGrid
from pricing.products.levels import passes
from pricing.products.payoffs import TerminalPayoff


@dataclass(frozen=True)
class _DigitalPayoff(TerminalPayoff):
    underlying: int
    sign: float
    strike: float
    cash: float | None
    """None to pay the asset."""

    def pay(self, spots: list[Value]) -> Value:
        spot = spots[self.underlying]
        return select(passes(spot, self.strike, self.sign), spot if self.cash is None else self.cash, 0.0)

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        if day.path is None or day.path.deviation is None:
            return self.pay(day.spots)
        forward = day.spots[self.underlying]
        asset, cash = exercise_probabilities(self.sign, forward, self.strike, day.path.deviation)
        return forward * asset if self.cash is None else self.cash * cash


class Digital(Struck, OnOneAsset):
    """Pays cash, or the asset, if it ends strictly in the money."""

    type: Literal["digital"]
    pays: Annotated[Literal["cash", "asset"], AnyCase] = "cash"
    cash: Amount | None = None
    """The default is 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pays == "asset" and self.cash is not None:
            raise Refusal("cash", f"got {self.cash:g}, but this digital pays the asset; send one or the other")
        return self

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        if self.pays == "asset":
            return super().worth(grid) if grid.model.positive else (-math.inf, math.inf)
        cash = 1.0 if self.cash is None else self.cash
        return min(cash, 0.0), max(cash, 0.0)

    def claim(self, grid: SimulationGrid) -> Claim:
        if self.out_of_reach(grid.model) or self.cash == 0:
            return Claim.cash(0)
        cash = None if self.pays == "asset" else self.cash or 1.0
        return Claim(
            _DigitalPayoff(self.underlying, self.sign, self.strike, cash),
            grid.portfolio({self.underlying: 1.0}),
            discontinuous=True,
            bounded=cash is not None or self.option_type == "put",
            has_parity=cash is None and self.option_type == "call",
            has_black_formula=self.strike > 0,
        )
