"""One-touch and no-touch options, with one barrier or two."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from pricing.inputs.fields import AnyCase
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Product
from pricing.products.bond import sure_payment
from pricing.products.grid import SimulationGrid
from pricing.products.monitoring import Monitor, Monitored, Monitoring, check_order, check_positive
from pricing.products.payoffs import Cash
from pricing.transitions.path import Corridor


class Touch(Monitored):
    """Pays cash if the spot touches a barrier, or if it touches none."""

    type: Literal["touch"]
    touch_type: Annotated[Literal["one_touch", "no_touch"], AnyCase]
    lower_barrier: Amount | None = None
    """Send this, upper_barrier, or both."""
    upper_barrier: Amount | None = None
    monitoring: Monitoring
    """The word continuous, a window, or the times of the checks. Today's spot counts if they include today."""
    cash: Amount = 1.0
    paid: Annotated[Literal["at_maturity", "at_hit"], AnyCase] = "at_maturity"
    """at_hit is for a one-touch."""
    already_crossed: bool = False
    """Whether a barrier was touched before today. Cash at the hit has then been paid."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower_barrier is None and self.upper_barrier is None:
            raise Refusal("lower_barrier", "a touch needs a lower_barrier, an upper_barrier, or both")
        check_order(self.lower_barrier, self.upper_barrier)
        self._monitor.check("monitoring")
        if self.paid == "at_hit" and not self._one_touch:
            raise Refusal("paid", "got at_hit, but a no-touch pays only if there is no hit")
        return self

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        check_positive(model, lower_barrier=self.lower_barrier, upper_barrier=self.upper_barrier)

    @property
    def _one_touch(self) -> bool:
        return self.touch_type == "one_touch"

    @property
    def _monitor(self) -> Monitor:
        corridor = Corridor(self.underlying, self.lower_barrier, self.upper_barrier)
        return Monitor(self.monitoring, self.maturity, (corridor,), timed=self.paid == "at_hit")

    def simplified(self, process: Process) -> Product:
        monitor = self._monitor
        crossed = self.already_crossed or monitor.crossed_today(process.spots)
        if crossed and self.paid == "at_hit":
            return sure_payment(0.0 if self.already_crossed else self.cash, 0.0)
        if crossed or monitor.after_today is None or not self.cash:
            return sure_payment(self.cash if crossed == self._one_touch else 0.0, self.maturity)
        return self.but(monitoring=monitor.after_today)

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        return min(self.cash, 0.0), max(self.cash, 0.0)

    def claim(self, grid: SimulationGrid) -> Claim:
        monitor, control = self._monitor, grid.portfolio({self.underlying: 1.0})
        if monitor.timed:
            payoff, flows = monitor.cash_at_hit(grid, self.cash, Cash(0.0))
        else:
            amounts = (0.0, self.cash) if self._one_touch else (self.cash, 0.0)
            payoff, flows = monitor.knock(grid, *map(Cash, amounts)), None
        return Claim(payoff, control, discontinuous=monitor.discontinuous(grid), bounded=True, flows=flows)
