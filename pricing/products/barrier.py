"""Knock-in and knock-out options, with one barrier or two."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from pricing.inputs.fields import AnyCase
from pricing.inputs.messages import MISSING, Refusal
from pricing.inputs.numbers import Amount
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Product, Struck
from pricing.products.bond import sure_payment
from pricing.products.contract import Contract
from pricing.products.digital import Digital
from pricing.products.grid import SimulationGrid
from pricing.products.levels import reaches
from pricing.products.monitoring import Monitor, Monitored, Monitoring, check_order, check_positive
from pricing.products.payoffs import Cash
from pricing.products.vanilla import Vanilla
from pricing.transitions.path import Corridor


class Barrier(Struck, Monitored):
    """An option that a touch of a barrier starts or ends. Otherwise it pays the rebate."""

    type: Literal["barrier"]
    barrier_type: Annotated[Literal["up_in", "up_out", "down_in", "down_out", "double_in", "double_out"], AnyCase]
    barrier: Amount | None = None
    """For the up and down types."""
    lower_barrier: Amount | None = None
    """With upper_barrier, for the double types."""
    upper_barrier: Amount | None = None
    monitoring: Monitoring
    """The word continuous, a window, or the times of the checks. Today's spot counts if they include today."""
    rebate: Amount = 0.0
    rebate_paid: Annotated[Literal["at_maturity", "at_hit"], AnyCase] = "at_maturity"
    """at_hit is for a knock-out."""
    pays: Annotated[Literal["vanilla", "cash", "asset"], AnyCase] = "vanilla"
    """Cash or the asset is paid as by a digital, so only if it also ends strictly in the money."""
    cash: Amount | None = None
    """If it pays cash. The default is 1."""
    already_crossed: bool = False
    """Whether a barrier was touched before today. A rebate at the hit has then been paid."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        wanted = ("lower_barrier", "upper_barrier") if self.barrier_type.startswith("double") else ("barrier",)
        takes = f"{self.barrier_type} takes {' and '.join(wanted)}"
        for field, level in self._barriers.items():
            if level is not None and field not in wanted:
                raise Refusal(field, f"got {level:g}, but {takes}")
        for field in wanted:
            if self._barriers[field] is None:
                raise Refusal(field, f"{MISSING}; {takes}")
        check_order(self.lower_barrier, self.upper_barrier)
        self._monitor.check("monitoring")
        if self.rebate_paid == "at_hit" and self._knocks_in:
            raise Refusal("rebate_paid", "got at_hit, but a knock-in pays its rebate only if there is no hit")
        if self.cash is not None and self.pays != "cash":
            raise Refusal("cash", f'got {self.cash:g}, but pays is {self.pays}; send "pays": "cash", or drop it')
        return self

    def check(self, model: Model, underlyings: int) -> None:
        super().check(model, underlyings)
        check_positive(model, **self._barriers)

    @property
    def _barriers(self) -> dict[str, float | None]:
        return {"barrier": self.barrier, "lower_barrier": self.lower_barrier, "upper_barrier": self.upper_barrier}

    @property
    def _knocks_in(self) -> bool:
        return self.barrier_type.endswith("in")

    @property
    def _monitor(self) -> Monitor:
        lower = self.barrier if self.barrier_type.startswith("down") else self.lower_barrier
        upper = self.barrier if self.barrier_type.startswith("up") else self.upper_barrier
        timed = self.rebate_paid == "at_hit" and self.rebate != 0
        return Monitor(self.monitoring, self.maturity, (Corridor(self.underlying, lower, upper),), timed=timed)

    @property
    def _option(self) -> Vanilla | Digital:
        """What it is while it is alive."""
        terms = {name: getattr(self, name) for name in ("maturity", "asset", "option_type", "strike")}
        if self.pays == "vanilla":
            return Vanilla.model_construct(type="vanilla", **terms)
        return Digital.model_construct(type="digital", pays=self.pays, cash=self.cash, **terms)

    @property
    def _last_corridor(self) -> Corridor:
        """Where the spot must end for the option to pay."""
        monitor = self._monitor
        return monitor.corridors[0] if monitor.looks_at_maturity and not self._knocks_in else Corridor(self.underlying)

    def simplified(self, process: Process) -> Product:
        monitor = self._monitor
        crossed = self.already_crossed or monitor.crossed_today(process.spots)
        if crossed and self.rebate_paid == "at_hit":
            return sure_payment(0.0 if self.already_crossed else self.rebate, 0.0)
        if crossed or monitor.after_today is None:
            return self._option if crossed == self._knocks_in else sure_payment(self.rebate, self.maturity)
        # A knock-out that is in the money only beyond a barrier checked at maturity can never pay.
        barriers = self._last_corridor.barriers
        if not self.rebate and any(side == self.sign and reaches(self.strike, level, side) for level, side in barriers):
            return sure_payment(0.0, self.maturity)
        return self.but(monitoring=monitor.after_today)

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        (lowest, highest), corridor = self._option.worth(grid), self._last_corridor
        deepest = corridor.upper if self.option_type == "call" else corridor.lower
        if deepest is not None and self.pays == "vanilla":
            highest = min(highest, max(self.sign * (deepest - self.strike), 0.0))
        return lowest + min(self.rebate, 0.0), highest + max(self.rebate, 0.0)

    def claim(self, grid: SimulationGrid) -> Claim:
        if self.out_of_reach(grid.model) and not self.rebate:
            return Claim.cash(0)
        monitor, option = self._monitor, self._option.claim(grid)
        assert isinstance(option.payoff, Contract)
        if monitor.timed:
            payoff, flows = monitor.cash_at_hit(grid, self.rebate, option.payoff)
        else:
            sides = (Cash(self.rebate), option.payoff) if self._knocks_in else (option.payoff, Cash(self.rebate))
            payoff, flows = monitor.knock(grid, *sides), None
        return Claim(
            payoff,
            grid.portfolio({self.underlying: 1.0}),
            discontinuous=option.discontinuous or monitor.discontinuous(grid),
            bounded=option.bounded or self._last_corridor.upper is not None,
            flows=flows,
        )
