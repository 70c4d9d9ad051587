"""Options on an average of fixings."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import AnyCase, Length
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount
from pricing.inputs.times import InOrder, Time, check_not_after
from pricing.kernels.functions import exp, log
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.models.base import Model, Process
from pricing.products.base import Claim, OnOneAsset, Product, Struck
from pricing.products.black import black
from pricing.products.bond import sure_payment
from pricing.products.levels import passes
from pricing.products.market import Control, Market
from pricing.products.payoffs import Payoff, intrinsic
from pricing.samplers.path import Path

_HEAVY_VARIANCE = 3.0
"""Of the last log fixing. Beyond it the geometric mean leaves most of a call's tail, which parity cancels."""


@dataclass(frozen=True)
class _AsianPayoff(Payoff):
    underlying: int
    geometric: bool
    fixings: Table
    past: float
    """The sum of the past fixings, or of their logs."""
    count: float
    sign: float
    strike: float

    def value(self, path: Path) -> Value:
        def add(row: Value, total: Value) -> Value:
            spot = path.spot(to_int(self.fixings[row]), self.underlying)
            # A dividend can take the spot to 0, where the average is 0 and the log's slope must not make it NaN.
            return total + (select(abs(spot) < 1e-300, -1e200, log(spot)) if self.geometric else spot)

        mean = repeat(self.fixings.shape[0], add, self.past) * (1 / self.count)
        return path.discount(path.last) * intrinsic(self.sign, exp(mean) if self.geometric else mean, self.strike)


class Asian(Struck, OnOneAsset):
    """A call or a put on the average of past and future fixings, all weighted alike."""

    type: Literal["asian"]
    average: Annotated[Literal["arithmetic", "geometric"], AnyCase]
    fixings: Annotated[tuple[Time, ...], InOrder(0, limits.MAX_DATES)]
    """Those still to come. A fixing at 0 is today's spot."""
    past_fixings: Annotated[tuple[Amount, ...], Length(0, limits.MAX_DATES)] = ()
    """The values of those already made."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("fixings", self.fixings, self.maturity)
        if not self.fixings and not self.past_fixings:
            raise Refusal("fixings", "got none, and no past_fixings; an average needs at least one")
        return self

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        for i, value in enumerate(self.past_fixings):
            if value <= 0 and (model.positive or self.average == "geometric"):
                raise Refusal(f"past_fixings[{i}]", f"got {value:g}; it must be the positive value that was fixed")

    @property
    def dates(self) -> tuple[float, ...]:
        return self.fixings

    @property
    def _count(self) -> float:
        return float(len(self.fixings) + len(self.past_fixings))

    @property
    def _past(self) -> float:
        return float(np.sum(np.log(self.past_fixings) if self.average == "geometric" else self.past_fixings))

    def known_average(self, spots: tuple[float, ...]) -> float:
        """The average, when no fixing is later than today's."""
        values = [*self.past_fixings, *[spots[self.underlying]] * len(self.fixings)]
        return float(np.exp(np.mean(np.log(values))) if self.average == "geometric" else np.mean(values))

    def simplified(self, process: Process) -> Product:
        has_no_log = self.average == "geometric" and process.spots[self.underlying] <= 0
        if any(self.fixings) or (self.fixings and has_no_log):
            return self
        if passes(self.known_average(process.spots), self.strike, self.sign):
            return _ExercisedAsian.model_construct(maturity=self.maturity, option=self)
        return sure_payment(0.0, self.maturity)

    def claim(self, market: Market) -> Claim:
        geometric, fixings = self.average == "geometric", len(self.fixings)
        # The strike that the future fixings alone must beat on average.
        strike = self.strike if geometric else (self.strike * self._count - self._past) / fixings
        if self.option_type == "put" and strike <= 0 and market.model.positive:
            return Claim.cash(0)
        indices = market.indices(self.fixings)
        payoff = _AsianPayoff(self.underlying, geometric, indices, self._past, self._count, self.sign, self.strike)
        control = None if geometric or strike <= 0 else self._geometric_control(market, strike)
        has_parity = not (control or geometric or market.process.random_rate) and self.sign > 0
        control = control or market.strip(self.underlying, self.fixings, [1 / self._count] * fixings)
        lipschitz = not geometric or (market.model.positive and not market.can_vanish(self.underlying))
        return Claim(payoff, control, lipschitz=lipschitz, bounded=self.sign < 0, has_parity=has_parity)

    def _geometric_control(self, market: Market, strike: float) -> Control | None:
        """The same option on the geometric mean of the future fixings, which is lognormal if the asset is."""
        indices = market.indices(self.fixings)
        dates, count = indices.astype(int), len(indices)
        variances = market.log_variances(self.underlying)
        variances = None if variances is None else variances[dates]
        if variances is None or not variances.any() or (self.sign > 0 and variances[-1] > _HEAVY_VARIANCE):
            return None
        variance = variances @ (2 * np.arange(count, 0, -1) - 1) / count**2
        forward = np.exp(np.mean(np.log(market.forwards(self.underlying)[dates]) - variances / 2) + variance / 2)
        mean = market.discounts()[-1] * black(self.sign, forward, strike, np.sqrt(variance))
        return Control(_AsianPayoff(self.underlying, True, indices, 0.0, float(count), self.sign, strike), float(mean))


class _ExercisedAsian(Product):
    """What is left of an Asian that is fully fixed and in the money. A fixing made today moves it with the spot."""

    option: Asian

    def claim(self, market: Market) -> Claim:
        amount = self.option.sign * (self.option.known_average(market.spots) - self.option.strike)
        return replace(Claim.cash(amount), holds_spot=bool(self.option.fixings))
