"""Discrete dividends, and the forward that they leave."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.clock import SHORTEST
from pricing.inputs.fields import Input
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Range
from pricing.inputs.times import Time
from pricing.market.piecewise import Accumulation, Reals


class Dividend(Input):
    """The spot drops by an amount, though not below 0, or by a fraction of itself."""

    time: Time
    """The ex-date. A product's date at the same time sees the spot after the drop."""
    amount: Annotated[float, Range(0, limits.MAX_AMOUNT)] | None = None
    fraction: Annotated[float, Range(0, limits.MAX_DIVIDEND_FRACTION, percent=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.amount is None and self.fraction is None:
            raise Refusal("amount", "this field is required, or else fraction")
        if self.amount is not None and self.fraction is not None:
            raise Refusal("fraction", "got an amount as well; send one or the other, or list two dividends")
        if self.time == 0:
            raise Refusal(
                "time",
                "got today, so it is ambiguous whether spot has dropped yet; send the spot after it, and omit it",
            )
        return self


@dataclass(frozen=True, eq=False)
class Drops:
    """At each of the times, which rise, a spot S becomes max(keep × S − cash, 0)."""

    times: Reals = field(default_factory=lambda: np.empty(0))
    keeps: Reals = field(default_factory=lambda: np.empty(0))
    cash: Reals = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, dividends: Iterable[Dividend], elapsed: float = 0.0) -> Self:
        """Dividends that share a time apply in the order listed."""
        drops: dict[float, tuple[float, float]] = {}
        for dividend in dividends:
            if dividend.amount or dividend.fraction:
                keep, cash = drops.get(dividend.time, (1.0, 0.0))
                kept = 1 - (dividend.fraction or 0.0)
                drops[dividend.time] = keep * kept, cash * kept + (dividend.amount or 0.0)
        rows = np.array([(time - elapsed, *drop) for time, drop in sorted(drops.items())]).reshape(-1, 3)
        return cls(*rows.T)

    def by(self, dates: Reals) -> "Drops":
        """The dividends up to the last of the dates. One within rounding of a date is moved onto it."""
        following = np.clip(dates.searchsorted(self.times - SHORTEST), 1, len(dates) - 1)
        times = np.where(np.abs(dates[following] - self.times) <= SHORTEST, dates[following], self.times)
        return Drops(*(column[times <= dates[-1]] for column in (times, self.keeps, self.cash)))

    def total(self, values: Reals, time: Any) -> Any:
        """The sum of a value for each drop, over those up to and including the time."""
        return np.append(0.0, values.cumsum())[self.times.searchsorted(time, side="right")]


@dataclass(frozen=True, eq=False)
class Carry:
    """What makes a forward: it is exp(growth) × (spot − paid)."""

    rate: Accumulation
    dividend_yield: Accumulation
    drops: Drops = field(default_factory=Drops)
    escrowed: bool = False
    """Whether the cash dividends are set aside today, and only the rest of the spot is at risk."""

    def by(self, dates: Reals) -> "Carry":
        return replace(self, drops=self.drops.by(dates))

    @property
    def risky_drops(self) -> Drops:
        """The drops in the part of the spot that is at risk."""
        if not self.escrowed:
            return self.drops
        kept = self.drops.keeps < 1
        return Drops(self.drops.times[kept], self.drops.keeps[kept], np.zeros(kept.sum()))

    def escrow(self, time: Any) -> Any:
        """The value at the time of the cash dividends after it, if they are escrowed."""
        if not self.escrowed:
            return np.zeros_like(time, float)
        return np.exp(self.growth(time)) * (self.paid(np.inf) - self.paid(time))

    def growth(self, time: Any) -> Any:
        """In logs, by the rate, the yield and the proportional dividends."""
        growth = self.rate(time) - self.dividend_yield(time)
        return growth + self.drops.total(np.log(self.drops.keeps), time) if len(self.drops.times) else growth

    def growth_rate(self, time: Any) -> Any:
        """Just after the time."""
        return self.rate.rate(time) - self.dividend_yield.rate(time)

    def paid(self, time: Any) -> Any:
        """The part of today's spot that grows into the cash dividends up to and including the time."""
        if not len(self.drops.times):
            return np.zeros_like(time, float)
        return self.drops.total(self.drops.cash * np.exp(-self.growth(self.drops.times)), time)

    def forward(self, spot: float, time: Any) -> Any:
        """Net of dividends, as if each were always paid in full."""
        return np.exp(self.growth(time)) * (spot - self.paid(time))
