"""When a product looks at its underlyings: on dates, continuously, or continuously within a window."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from pricing.inputs.clock import SHORTEST, current_clock
from pricing.inputs.dates import Moment
from pricing.inputs.fields import AnyCase, Input, one_of
from pricing.inputs.messages import Refusal, show
from pricing.inputs.times import Schedule, Time, check_not_after
from pricing.models.base import Model
from pricing.products.base import ContinuousMonitor, OnOneAsset
from pricing.products.contract import Contract
from pricing.products.flows import Flows
from pricing.products.grid import SimulationGrid
from pricing.products.knocks import Barriers, CashAtHit, Knock, is_clear
from pricing.products.levels import SHARP, passes
from pricing.transitions.path import Corridor

_STILL = 1e-4
"""A leg's variance rate over the average, below which a barrier is too sharp to differentiate along the path."""


def _read_true(value: Any) -> bool:
    if value is not True:
        raise ValueError(f"got {show(value)}; it must be true. To monitor on dates, send a list of times or a schedule")
    return value


def _today_if_past(value: Any) -> Any:
    clock = current_clock()
    time = clock.locate(value)
    return 0.0 if isinstance(time, Moment) and clock.today and time < clock.today else value


class Window(Input):
    """Continuous monitoring from one time to another. A spot that is past a barrier as it opens has crossed."""

    continuous: Annotated[Literal[True], BeforeValidator(_read_true)]
    start: Annotated[Time, BeforeValidator(_today_if_past)] = 0.0
    """Today by default, or if it is a date that has passed."""
    end: Time | None = None
    """Maturity by default."""


def _form(value: Any) -> str:
    if isinstance(value, Window) or (isinstance(value, Mapping) and "continuous" in value):
        return "window"
    return "continuous" if isinstance(value, str) else "dates"


if TYPE_CHECKING:
    Monitoring = Literal["continuous"] | Window | tuple[float, ...]
else:
    Monitoring = one_of(
        {"continuous": Annotated[Literal["continuous"], AnyCase], "window": Window, "dates": Schedule}, _form
    )


@dataclass(frozen=True)
class Monitor:
    """A `Monitoring`, and what it looks for. It is touched when any underlying leaves its corridor."""

    monitoring: Monitoring
    maturity: float
    corridors: tuple[Corridor, ...]
    """One with no levels asks for its underlying's extreme."""
    strict: bool = False
    """Whether a spot that is at a level on a date has not yet crossed it."""
    timed: bool = False
    """Whether something is paid at the touch. It must then have one corridor."""

    @property
    def span(self) -> tuple[float, float]:
        """When it first and last looks."""
        if isinstance(self.monitoring, Window):
            return self.monitoring.start, self.maturity if self.monitoring.end is None else self.monitoring.end
        return (0.0, self.maturity) if self.monitoring == "continuous" else (self.monitoring[0], self.monitoring[-1])

    @property
    def continuous(self) -> bool:
        """A window of no length is one date."""
        return not isinstance(self.monitoring, tuple) and self.span[1] - self.span[0] >= SHORTEST

    @property
    def dates(self) -> tuple[float, ...]:
        """For `Product.dates`."""
        if isinstance(self.monitoring, tuple):
            return self.monitoring
        return tuple(time for time in self.span if 0 < time < self.maturity) if self.continuous else self.span[:1]

    @property
    def continuous_monitors(self) -> tuple[ContinuousMonitor, ...]:
        """For `Product.watches`."""
        return (ContinuousMonitor(self.corridors, *self.span, self.timed),) if self.continuous else ()

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        """For `Product.triggers`."""
        return tuple((corridor.underlying, level) for corridor in self.corridors for level, _ in corridor.barriers)

    @property
    def looks_today(self) -> bool:
        return self.span[0] == 0

    @property
    def looks_at_maturity(self) -> bool:
        return self.span[1] == self.maturity

    @property
    def after_today(self) -> Monitoring | None:
        """What is left once today's spots are checked; None if nothing is."""
        if self.continuous or not self.looks_today:
            return self.monitoring
        return self.dates[1:] or None

    def check(self, field: str) -> None:
        """Refuse times that are out of order, or past maturity."""
        start, end = self.span
        if not isinstance(self.monitoring, Window):
            check_not_after(field, (end,), self.maturity)
            return
        check_not_after(f"{field}.start", (start,), self.maturity)
        check_not_after(f"{field}.end", (end,), self.maturity)
        if end < start:
            raise Refusal(f"{field}.end", f"got {end:.10g} years, before the start of {start:.10g}; it must be later")

    def crossed_today(self, spots: Sequence[float]) -> bool:
        """A continuous path that is at a level is past it at once."""
        return self.looks_today and not is_clear(
            self.corridors, spots, SHARP, strict=self.strict and not self.continuous
        )

    def times(self, grid: SimulationGrid) -> Sequence[float]:
        """The dates that it looks at. If it is continuous they are all those of the path from its start to its end."""
        first, last = grid.dates.searchsorted(self.span)
        return grid.dates[first : last + 1].tolist() if self.continuous else self.dates

    def discontinuous(self, grid: SimulationGrid) -> bool:
        """Whether its outcome jumps with the path: on dates, or over a leg with no variance to blur a barrier."""
        if not self.continuous or grid.process.certain:
            return not self.continuous
        dates = grid.dates.searchsorted(self.times(grid))
        for variances in (grid.process.log_variance(c.underlying, grid.times) for c in self.corridors):
            if variances is not None:
                rates = np.diff(variances[dates]) / np.diff(grid.times[dates])
                if rates.min() <= _STILL * variances[-1] / grid.times[-1]:
                    return True
        return False

    def knock(self, grid: SimulationGrid, untouched: Contract, touched: Contract) -> Knock:
        """The contract that is one of these two at maturity."""
        barriers, turns = self._traced(grid)
        return Knock(barriers, untouched, touched, timeline=grid.timeline(turns))

    def cash_at_hit(self, grid: SimulationGrid, cash: float, untouched: Contract) -> tuple[Contract, Flows]:
        """The contract that a touch ends, and its cash flows. All continuous touches after it opens make one."""
        (barriers, turns), flows = self._traced(grid), Flows.on([*self.dates, self.maturity])
        timeline = grid.timeline(turns, flows)
        rows = np.append(np.asarray(timeline.flow_rows), flows.rows(np.array(self.span[:1])))  # Its opening is last.
        return CashAtHit(barriers, cash, untouched, timeline=replace(timeline, flow_rows=rows)), flows

    def _traced(self, grid: SimulationGrid) -> tuple[Barriers, Sequence[float]]:
        times = self.times(grid)
        opens = float(grid.indices(times[:1])[0]) if self.continuous else None
        return Barriers(self.corridors, self.strict, opens), times[self.continuous :]


class Monitored(OnOneAsset):
    """A product on one underlying, which it looks at through one monitor."""

    @property
    @abstractmethod
    def _monitor(self) -> Monitor: ...

    @property
    def dates(self) -> tuple[float, ...]:
        return self._monitor.dates

    @property
    def continuous_monitors(self) -> tuple[ContinuousMonitor, ...]:
        return self._monitor.continuous_monitors

    @property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        return self._monitor.triggers


def check_order(lower: float | None, upper: float | None) -> None:
    """Refuse a `lower_barrier` and an `upper_barrier` that leave no room between them."""
    if lower is not None and upper is not None and not passes(upper, lower):
        raise Refusal("upper_barrier", f"got {upper:g}; it must be above the lower_barrier of {lower:g}")


def check_positive(model: Model, **levels: float | None) -> None:
    """Refuse a barrier that the model's asset is above whatever happens."""
    for field, level in levels.items():
        if level is not None and level <= 0 and model.positive:
            raise Refusal(field, f"got {level:g}; it must be above 0, since this model's asset is")
