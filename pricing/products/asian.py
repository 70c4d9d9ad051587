"""Options on an average of fixings."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import AnyCase, Length
from pricing.inputs.messages import MISSING, Refusal
from pricing.inputs.numbers import Amount
from pricing.inputs.times import InOrder, Time, check_not_after
from pricing.kernels.functions import exp, log
from pricing.kernels.graph import Value, select
from pricing.market.piecewise import Reals
from pricing.models.base import Model, Process
from pricing.products.base import Claim, OnOneAsset, Option, Product, Struck
from pricing.products.black import black
from pricing.products.bond import sure_payment
from pricing.products.contract import Contract, Day, Event
from pricing.products.grid import Control, SimulationGrid
from pricing.products.levels import passes
from pricing.products.payoffs import intrinsic
from pricing.products.vanilla import Vanilla

_HEAVY_VARIANCE = 3.0
"""The last log fixing's variance beyond which the geometric mean leaves most of a call's tail, which parity cancels."""


@dataclass(frozen=True)
class _AsianPayoff(Contract):
    """It remembers the sum of its fixings, or of their logs."""

    underlying: int
    geometric: bool
    past: float
    """The sum of the past fixings, or of their logs."""
    count: float
    sign: float
    strike: float | None
    """None where the average is the strike."""

    @property
    def start(self) -> list[Value]:
        return [self.past]

    def on_date(self, turn: Value, day: Day, memory: list[Value]) -> Event:
        spot = day.spots[self.underlying]
        # A dividend can take the spot to 0, where the average is 0 and the log's slope must not make it NaN.
        return Event([memory[0] + (select(abs(spot) < 1e-300, -1e200, log(spot)) if self.geometric else spot)])

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        mean = memory[0] * (1 / self.count)
        average = exp(mean) if self.geometric else mean
        sides = (day.spots[self.underlying], average) if self.strike is None else (average, self.strike)
        return intrinsic(self.sign, *sides)


class _Lognormal(NamedTuple):
    forward: float
    variance: float
    fixing_variances: Reals


class _Averaged(Option, OnOneAsset):
    average: Annotated[Literal["arithmetic", "geometric"], AnyCase]
    fixings: Annotated[tuple[Time, ...], InOrder(0, limits.MAX_DATES)]
    """The fixings still to come. A fixing at 0 is today's spot."""
    past_fixings: Annotated[tuple[Amount, ...], Length(0, limits.MAX_DATES)] = ()
    """The values of those already made."""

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

    def _payoff(self, grid: SimulationGrid, strike: float | None) -> _AsianPayoff:
        geometric, timeline = self.average == "geometric", grid.timeline(self.fixings)
        return _AsianPayoff(self.underlying, geometric, self._past, self._count, self.sign, strike, timeline=timeline)

    def _lipschitz(self, grid: SimulationGrid) -> bool:
        return self.average != "geometric" or (grid.model.positive and not grid.can_vanish(self.underlying))

    def _geometric_mean(self, grid: SimulationGrid) -> _Lognormal | None:
        """The law of that of the future fixings, if the asset is lognormal."""
        dates, count = grid.indices(self.fixings).astype(int), len(self.fixings)
        if (variances := grid.log_variances(self.underlying)) is None or not (variances := variances[dates]).any():
            return None
        variance = variances @ (2 * np.arange(count, 0, -1) - 1) / count**2
        forward = np.exp(np.mean(np.log(grid.forwards(self.underlying)[dates]) - variances / 2) + variance / 2)
        return _Lognormal(float(forward), float(variance), variances)

    def _on_geometric_mean(self, grid: SimulationGrid, strike: float | None, log_factor: float = 0.0) -> _AsianPayoff:
        """The same kind of option on that mean, times a factor."""
        timeline, count = grid.timeline(self.fixings), float(len(self.fixings))
        return _AsianPayoff(self.underlying, True, count * log_factor, count, self.sign, strike, timeline=timeline)


class Asian(_Averaged):
    """A call or a put on the average of past and future fixings, all weighted alike; or on the spot at maturity,
    struck at that average."""

    type: Literal["asian"]
    averaging: Annotated[Literal["price", "strike"], AnyCase] = "price"
    strike: Amount | None = None
    """Left out when the average is the strike."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.averaging == "price" and self.strike is None:
            raise Refusal("strike", f'{MISSING}; leave it out only with "averaging": "strike"')
        if self.averaging == "strike" and self.strike is not None:
            raise Refusal("strike", f"got {self.strike:g}, but the average is the strike here; send one or the other")
        check_not_after("fixings", self.fixings, self.maturity)
        if not self.fixings and not self.past_fixings:
            raise Refusal("fixings", "got none, and no past_fixings; an average needs at least one")
        return self

    @property
    def _kind(self) -> _Averaged:
        kind = _AveragePrice if self.averaging == "price" else _AverageStrike
        return kind.model_construct(**{name: getattr(self, name) for name in kind.model_fields})

    def check(self, model: Model, underlyings: int) -> None:
        self._kind.check(model, underlyings)
        for i, value in enumerate(self.past_fixings):
            if value <= 0 and (model.positive or self.average == "geometric"):
                raise Refusal(f"past_fixings[{i}]", f"got {value:g}; it must be the positive value that was fixed")

    def simplified(self, process: Process) -> Product:
        return self._kind.simplified(process)

    def claim(self, grid: SimulationGrid) -> Claim:
        return self._kind.claim(grid)


class _AveragePrice(_Averaged, Struck):
    def simplified(self, process: Process) -> Product:
        has_no_log = self.average == "geometric" and process.spots[self.underlying] <= 0
        if any(self.fixings) or (self.fixings and has_no_log):
            return self
        if passes(self.known_average(process.spots), self.strike, self.sign):
            return _ExercisedAsian.model_construct(maturity=self.maturity, option=self)
        return sure_payment(0.0, self.maturity)

    def gain(self, spots: tuple[float, ...]) -> float:
        return self.sign * (self.known_average(spots) - self.strike)

    def claim(self, grid: SimulationGrid) -> Claim:
        geometric, fixings = self.average == "geometric", len(self.fixings)
        # The strike that the future fixings alone must beat on average.
        strike = self.strike if geometric else (self.strike * self._count - self._past) / fixings
        if self.option_type == "put" and strike <= 0 and grid.model.positive:
            return Claim.cash(0)
        control = None if geometric or strike <= 0 else self._geometric_control(grid, strike)
        has_parity = not (control or geometric or grid.process.random_rate) and self.sign > 0
        control = control or grid.strip(self.underlying, self.fixings, [1 / self._count] * fixings)
        payoff, lipschitz = self._payoff(grid, self.strike), self._lipschitz(grid)
        return Claim(payoff, control, lipschitz=lipschitz, bounded=self.sign < 0, has_parity=has_parity)

    def _geometric_control(self, grid: SimulationGrid, strike: float) -> Control | None:
        law = self._geometric_mean(grid)
        if law is None or (self.sign > 0 and law.fixing_variances[-1] > _HEAVY_VARIANCE):
            return None
        mean = grid.discounts()[-1] * black(self.sign, law.forward, strike, np.sqrt(law.variance))
        return Control(self._on_geometric_mean(grid, strike), float(mean))


class _AverageStrike(_Averaged):
    def simplified(self, process: Process) -> Product:
        if not self.fixings:
            terms = {"maturity": self.maturity, "asset": self.asset, "option_type": self.option_type}
            return Vanilla.model_construct(type="vanilla", strike=self.known_average(process.spots), **terms)  # type: ignore[arg-type]
        if self.fixings == (self.maturity,) and not self.past_fixings:
            return sure_payment(0.0, self.maturity)
        if self.maturity == 0:
            gain = passes(process.spots[self.underlying], self.known_average(process.spots), self.sign)
            return _ExercisedAsian.model_construct(maturity=0.0, option=self) if gain else sure_payment(0.0, 0.0)
        return self

    def gain(self, spots: tuple[float, ...]) -> float:
        return self.sign * (spots[self.underlying] - self.known_average(spots))

    def claim(self, grid: SimulationGrid) -> Claim:
        control = self._geometric_control(grid) if self.average == "arithmetic" else None
        weights = [-1 / self._count] * len(self.fixings)
        control = control or grid.strip(self.underlying, [*self.fixings, self.maturity], [*weights, 1.0])
        return Claim(self._payoff(grid, None), control, lipschitz=self._lipschitz(grid))

    def _geometric_control(self, grid: SimulationGrid) -> Control | None:
        """The exchange of the spot for a geometric mean that is scaled to have the average's forward."""
        law, variances = self._geometric_mean(grid), grid.log_variances(self.underlying)
        if law is None or variances is None or variances[-1] > _HEAVY_VARIANCE:
            return None
        forwards = grid.forwards(self.underlying)
        average = (self._past + forwards[grid.indices(self.fixings).astype(int)].sum()) / self._count
        variance = variances[-1] - 2 * law.fixing_variances.mean() + law.variance
        if variance < 1e-12:
            return None
        mean = grid.discounts()[-1] * black(self.sign, forwards[-1], average, np.sqrt(variance))
        return Control(self._on_geometric_mean(grid, None, float(np.log(average / law.forward))), float(mean))


class _ExercisedAsian(Product):
    """What is left of an Asian that is fully fixed and in the money. A fixing made today moves it with the spot."""

    option: _AveragePrice | _AverageStrike

    def claim(self, grid: SimulationGrid) -> Claim:
        return replace(Claim.cash(self.option.gain(grid.spots)), holds_spot=bool(self.option.fixings))
