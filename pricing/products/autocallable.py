"""Worst-of autocallable notes."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import Length
from pricing.inputs.numbers import Amount, Fraction, Level, Range, Rate
from pricing.inputs.times import Schedule, check_not_after
from pricing.kernels.functions import minimum
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Product, check_per_underlying
from pricing.products.bond import sure_payment
from pricing.products.levels import reaches
from pricing.products.market import Market
from pricing.products.payoffs import Payoff
from pricing.samplers.path import Path


@dataclass(frozen=True)
class _AutocallablePayoff(Payoff):
    may_end = True

    notional: float
    initial_levels: tuple[float, ...]
    observations: Table
    observed: Table
    """[date]: 1 if it is an observation."""
    past_observations: float
    autocall_level: float
    coupon: float
    protection_level: float

    def _worst(self, spots: list[Value]) -> Value:
        return minimum(*(spot * (1 / level) for spot, level in zip(spots, self.initial_levels, strict=False)))

    def ends(self, date: Value, spots: list[Value]) -> Value:
        return reaches(self._worst(spots), self.autocall_level) & (self.observed[date] > 0)

    def value(self, path: Path) -> Value:
        def worst(date: Value) -> Value:
            return self._worst(path.spots(date))

        def look_back(count: Value, later_value: Value) -> Value:
            row = self.observations.shape[0] - 1 - count
            date = to_int(self.observations[row])
            redemption = path.discount(date) * (1 + (self.past_observations + row + 1) * self.coupon)
            return select(reaches(worst(date), self.autocall_level), redemption, later_value)

        final = worst(path.last)
        at_maturity = path.discount(path.last) * select(reaches(final, self.protection_level), 1.0, final)
        return self.notional * repeat(self.observations.shape[0], look_back, at_maturity)


class Autocallable(Product):
    """With w the worst spot / initial level: at the first observation k with w ≥ autocall_level it pays
    notional × (1 + k × coupon) and ends. Otherwise it pays at maturity the notional if w ≥ protection_level,
    else notional × w."""

    type: Literal["autocallable"]
    notional: Amount
    initial_levels: Annotated[tuple[Level, ...], Length(1, limits.MAX_ASSETS)]
    observations: Schedule
    past_observations: Annotated[int, Range(0, limits.MAX_DATES, whole=True)] = 0
    """How many have passed without a call. They count towards k."""
    autocall_level: Fraction
    coupon: Rate
    """Per observation."""
    protection_level: Fraction

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("observations", self.observations, self.maturity)
        return self

    def check(self, model: Model, underlyings: int) -> None:
        check_per_underlying("initial_levels", self.initial_levels, model, underlyings)

    @property
    def dates(self) -> tuple[float, ...]:
        return self.observations

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        return tuple((i, self.autocall_level * level) for i, level in enumerate(self.initial_levels))

    def simplified(self, process: Process) -> Product:
        if 0 not in self.observations:
            return self
        made = self.past_observations + 1
        worst = min(spot / level for spot, level in zip(process.spots, self.initial_levels, strict=False))
        if reaches(worst, self.autocall_level):
            return sure_payment(self.notional * (1 + made * self.coupon), 0.0)
        return self.model_copy(update={"observations": self.observations[1:], "past_observations": made})

    def worth(self, market: Market) -> tuple[float, float]:
        if not market.model.positive:
            return super().worth(market)
        last_call = 1 + (self.past_observations + len(self.observations)) * self.coupon
        amounts = [self.notional * share for share in (0.0, 1.0, self.protection_level, last_call)]
        return min(amounts), max(amounts)

    def claim(self, market: Market) -> Claim:
        payoff = _AutocallablePayoff(
            self.notional,
            self.initial_levels,
            market.indices(self.observations),
            np.isin(market.dates, self.observations).astype(float),
            float(self.past_observations),
            self.autocall_level,
            self.coupon,
            self.protection_level,
        )
        return Claim(payoff, jumps=True, bounded=True)
