"""Options on the highest or the lowest spot."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount
from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value, to_int
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Option, Product
from pricing.products.bond import sure_payment
from pricing.products.contract import Contract, Day, Event
from pricing.products.grid import SimulationGrid
from pricing.products.levels import reaches
from pricing.products.monitoring import Monitor, Monitored, Monitoring
from pricing.transitions.path import Corridor


@dataclass(frozen=True)
class _LookbackPayoff(Contract):
    """The strike counts among the extremes, so that the payoff is never negative and yet linear in the extreme."""

    underlying: int
    continuous: bool
    side: float
    """1 for the highest spot, −1 for the lowest."""
    known: float | None
    """What the extreme is already known to reach."""
    strike: float | None
    """None to strike at the last spot."""

    @property
    def start(self) -> list[Value]:
        """It remembers the extreme so far, times its side."""
        return [-1e300 if self.known is None else self.side * self.known]

    def on_date(self, turn: Value, day: Day, memory: list[Value]) -> Event:
        return Event([maximum(memory[0], self.side * day.spots[self.underlying])])

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        side, strike = self.side, day.spots[self.underlying] if self.strike is None else self.strike
        extreme = side * (maximum(memory[0], side * strike) if self.strike is None else memory[0])
        if self.continuous:
            assert self.timeline and day.path
            span = to_int(self.timeline.dates[0]), to_int(self.timeline.dates[self.turns - 1])
            extreme = day.path.extreme(span, self.underlying, side, extreme)
        return side * (extreme - strike)


class Lookback(Option, Monitored):
    """With a strike, a call on the highest spot or a put on the lowest. Without one, a call struck at the lowest spot
    or a put struck at the highest."""

    type: Literal["lookback"]
    strike: Amount | None = None
    """Leave it out for a floating strike."""
    monitoring: Monitoring
    """The word continuous, a window, or the times of the fixings. Today's spot counts if they include today."""
    past_extreme: Amount | None = None
    """The highest or lowest spot before today, whichever it pays on."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._monitor.check("monitoring")
        return self

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        for field, level in {"strike": self.strike, "past_extreme": self.past_extreme}.items():
            if level is not None and level < 0 and model.positive:
                raise Refusal(field, f"got {level:g}; it must be at least 0, since this model's asset is")

    @property
    def _monitor(self) -> Monitor:
        return Monitor(self.monitoring, self.maturity, (Corridor(self.underlying),))

    @property
    def _side(self) -> float:
        return -self.sign if self.strike is None else self.sign

    @property
    def _known(self) -> float | None:
        """The level that a spot must pass to matter."""
        levels = [level for level in (self.strike, self.past_extreme) if level is not None]
        return max(levels, key=lambda level: self._side * level, default=None)

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        return () if self._known is None else ((self.underlying, self._known),)

    def simplified(self, process: Process) -> Product:
        monitor, known = self._monitor, self._known
        if not monitor.looks_today:
            return self
        if known is None or reaches(process.spots[self.underlying], known, self._side):
            return _AtItsExtreme.model_construct(**dict(self))
        if monitor.after_today is not None:
            return self.but(monitoring=monitor.after_today)
        if self.strike is None:  # The last spot counts in any case.
            return self.but(monitoring=(self.maturity,))
        return sure_payment(self._side * (known - self.strike), self.maturity)

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        if self._side > 0 or not grid.model.positive:
            return 0.0, math.inf
        return 0.0, grid.highest_mean(self.underlying) if self.strike is None else self.strike

    def claim(self, grid: SimulationGrid) -> Claim:
        monitor, on_lowest = self._monitor, self._side < 0
        if on_lowest and self.strike == 0 and grid.model.positive:
            return Claim.cash(0)
        timeline = grid.timeline(monitor.times(grid))
        return Claim(
            _LookbackPayoff(
                self.underlying, monitor.continuous, self._side, self._known, self.strike, timeline=timeline
            ),
            grid.portfolio({self.underlying: 1.0}),
            bounded=on_lowest and self.strike is not None,
            has_parity=on_lowest and self.strike is None and (monitor.looks_today or self.past_extreme is not None),
        )


class _AtItsExtreme(Lookback):
    """A lookback whose extreme so far is today's spot. That is then a fixing, which moves with the spot."""

    @property
    def _known(self) -> None:
        return None

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(sorted({0.0, *super().dates}))
