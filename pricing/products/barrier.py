"""Knock-in and knock-out options."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing.inputs.fields import AnyCase, one_of
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount
from pricing.inputs.times import Schedule, check_not_after
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.models.base import Model, Process
from pricing.products.base import Claim, OnOneAsset, Product, Struck
from pricing.products.bond import sure_payment
from pricing.products.levels import passes, reaches
from pricing.products.market import Market
from pricing.products.payoffs import Payoff, intrinsic
from pricing.products.vanilla import Vanilla
from pricing.samplers.path import Path

if TYPE_CHECKING:
    Monitoring = Literal["continuous"] | tuple[float, ...]
else:
    Monitoring = one_of(
        {"continuous": Annotated[Literal["continuous"], AnyCase], "dates": Schedule},
        lambda value: "continuous" if isinstance(value, str) else "dates",
    )


@dataclass(frozen=True)
class _BarrierPayoff(Payoff):
    underlying: int
    dates: Table
    continuous: bool
    knocks_in: bool
    barrier: float
    side: float
    """1 for a barrier above, −1 for one below."""
    sign: float
    strike: float
    rebate: float

    def value(self, path: Path) -> Value:
        def clear(date: Value) -> Value:
            return passes(path.spot(date, self.underlying), self.barrier, -self.side)

        def survive(row: Value, chance: Value) -> Value:
            date = to_int(self.dates[row])
            if not self.continuous:
                return select(clear(date), chance, 0.0)
            touch = path.touch_probability(date, self.underlying, self.barrier)
            return select(clear(date - 1) & clear(date), chance * (1 - touch), 0.0)

        untouched = repeat(self.dates.shape[0], survive, 1.0)
        alive = 1 - untouched if self.knocks_in else untouched
        option = intrinsic(self.sign, path.spot(path.last, self.underlying), self.strike)
        return path.discount(path.last) * (alive * option + (1 - alive) * self.rebate)


class Barrier(Struck, OnOneAsset):
    """A vanilla that a touch of the barrier starts or ends. Otherwise it pays the rebate, at maturity."""

    type: Literal["barrier"]
    barrier: Amount
    barrier_type: Annotated[Literal["up_in", "up_out", "down_in", "down_out"], AnyCase]
    monitoring: Monitoring
    """The word continuous, or the times of the checks. Today's spot counts if it is continuous or lists 0."""
    rebate: Amount = 0.0
    already_crossed: bool = False
    """Whether the barrier was touched before today."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("monitoring", self.dates, self.maturity)
        return self

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        if self.barrier <= 0 and model.positive:
            raise Refusal("barrier", f"got {self.barrier:g}; it must be above 0, since this model's asset is")

    @property
    def dates(self) -> tuple[float, ...]:
        return () if self.monitoring == "continuous" else self.monitoring

    @property
    def watched(self) -> int | None:
        return self.underlying if self.monitoring == "continuous" else None

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        return ((self.underlying, self.barrier),)

    @property
    def _side(self) -> float:
        return 1.0 if self.barrier_type.startswith("up") else -1.0

    @property
    def _knocks_in(self) -> bool:
        return self.barrier_type.endswith("in")

    def simplified(self, process: Process) -> Product:
        continuous = self.monitoring == "continuous"
        beyond = reaches(process.spots[self.underlying], self.barrier, self._side)
        crossed = self.already_crossed or (beyond and (continuous or self.dates[0] == 0))
        if crossed or (self.maturity if continuous else self.dates[-1]) == 0:
            if crossed != self._knocks_in:
                return sure_payment(self.rebate, self.maturity)
            return Vanilla.model_construct(**{name: getattr(self, name) for name in Vanilla.model_fields})
        # A knock-out that is in the money only beyond a barrier checked at maturity can never pay.
        blocked = self.sign == self._side and reaches(self.strike, self.barrier, self._side)
        if blocked and not (self._knocks_in or self.rebate) and (continuous or self.dates[-1] == self.maturity):
            return sure_payment(0.0, self.maturity)
        return self.model_copy(update={"monitoring": self.dates[1:]}) if 0 in self.dates else self

    def worth(self, market: Market) -> tuple[float, float]:
        return min(self.rebate, 0.0), super().worth(market)[1] + max(self.rebate, 0.0)

    def claim(self, market: Market) -> Claim:
        if self.out_of_reach(market.model) and not self.rebate:
            return Claim.cash(0)
        continuous = self.monitoring == "continuous"
        payoff = _BarrierPayoff(
            self.underlying,
            np.arange(1.0, len(market.dates)) if continuous else market.indices(self.dates),
            continuous,
            self._knocks_in,
            self.barrier,
            self._side,
            self.sign,
            self.strike,
            self.rebate,
        )
        bounded = self.option_type == "put" or self.barrier_type == "up_out"
        control, barriers = market.portfolio({self.underlying: 1.0}), ((self.barrier, self._side),) * continuous
        return Claim(payoff, control, jumps=not continuous, bounded=bounded, barriers=barriers)
