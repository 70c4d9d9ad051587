"""Early exercise of any contract: on a listed date, the holder may take what it would pay if that were maturity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ConfigDict

from pricing.inputs.messages import Refusal
from pricing.kernels.graph import Value, select
from pricing.kernels.memory import Table
from pricing.products.base import Claim, Product
from pricing.products.contract import Contract, Day, Scene
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.choices import Alternatives, Choices, Spots
from pricing.products.exercise.product import Exercisable, Offer, RuleInputs
from pricing.products.flows import Flows
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import Cash
from pricing.transitions.path import Path

OPEN, FLOW, LAST = range(3)


@dataclass(frozen=True)
class EarlySettlement(Choices):
    contract: Contract
    never_owes: bool
    """Whether the holder can never have to pay, so that an offer of nothing more cannot be the best."""
    has_flows: bool
    dates: Table
    """[date]: 1 if it can be exercised; its row of the cash flows; and 1 at maturity."""

    @property
    def start(self) -> list[Value]:
        return self.contract.start

    def settlement(self, date: Value, spots: Spots, memory: list[Value]) -> Value:
        return self.contract.at_maturity(Day(spots.whole), memory)

    def turn(self, date: Value, spots: Spots, memory: list[Value]) -> Alternatives:
        state = self.contract.on(date, self.contract.begin(memory), Scene(lambda _: spots.whole))
        amount, alive = self.settlement(date, spots, state.variables), state.alive > 0
        offer, paid = state.total + state.alive * amount, state.total + 0.0
        if self.never_owes:
            return Alternatives(state.alive * amount * self.dates[date, OPEN] > 0, offer, paid, alive, state.variables)
        # At maturity there is no choice, and the amount is paid whatever its sign.
        is_open, is_last = state.alive * self.dates[date, OPEN] > self.dates[date, LAST], self.dates[date, LAST] > 0
        return Alternatives(is_open, offer, select(is_last, offer, paid), alive, state.variables)

    def opening(self, path: Path) -> tuple[Value, Any]:
        return 0.0, path.ledger.open() if path.ledger and self.has_flows else ()

    def book(
        self, totals: Any, path: Path, date: Value, memory: list[Value], turn: Alternatives, fate: tuple[Value, Value]
    ) -> Any:
        if not (path.ledger and self.has_flows):
            return totals
        (alive, taken), row = fate, self.dates[date, FLOW]
        paid = select(alive, select(taken, turn.offer, turn.paid) * path.discount(date), 0.0)
        ended = select(alive, select(taken, 1.0, select(turn.goes_on, 0.0, 1.0)), 0.0)
        return path.ledger.end(path.ledger.pay(totals, row, paid), row, date, ended)

    def close(self, totals: Any, path: Path, alive: Value, total: Value) -> Value:
        if not (path.ledger and self.has_flows):
            return total
        return path.ledger.end(totals, self.dates[path.last, FLOW], path.last, alive).close(total)


class Bermudan(Exercisable):
    european: Product
    lead: Any
    """A `Lead`: the level that its payoff turns on."""
    times: tuple[float, ...]
    """When it can be exercised, in order. The last is maturity."""

    @classmethod
    def of(cls, european: Product, lead: Lead, times: tuple[float, ...]) -> "Bermudan":
        if european.continuous_monitors or 0 in european.dates:
            raise Refusal(
                "exercise", "a product that is monitored continuously, or fixes today, cannot be exercised early"
            )
        lead = lead._replace(weights={i: float(weight) for i, weight in lead.weights.items()})
        return cls.model_construct(maturity=european.maturity, european=european, lead=lead, times=times)

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(sorted({*self.times, *self.european.dates} - {0.0}))

    @property
    def chances(self) -> int:
        return len(self.times)

    @property
    def flows(self) -> Flows | None:
        return Flows.on(self.dates) if len(self.dates) > 1 else None

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        return self.european.levels(underlying)

    def view(self, grid: SimulationGrid) -> RuleInputs:
        remembered = list(range(len(self.european.contract(grid).start)))
        return RuleInputs(self.lead, remembered, sees_offer=bool(remembered))

    def choices(self, grid: SimulationGrid) -> EarlySettlement:
        flows, dates = self.flows, grid.dates
        table = np.column_stack(
            [np.isin(dates, self.times), flows.rows(dates) if flows else 0 * dates, dates == dates[-1]]
        )
        return EarlySettlement(self.european.contract(grid), self.european.worth(grid)[0] >= 0, bool(flows), table)

    def intrinsic(self, grid: SimulationGrid) -> float:
        """What exercising today would pay."""
        contract = self.european.contract(grid)
        return float(contract.at_maturity(Day(list(grid.spots)), contract.start))

    def offers(self, grid: SimulationGrid) -> list[Offer]:
        if self.times[0] > 0 or ((amount := self.intrinsic(grid)) <= 0 and self.european.worth(grid)[0] >= 0):
            return []
        return [Offer(amount, _Exercised.model_construct(maturity=self.maturity, option=self))]

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        lowest, highest = self.european.worth(grid)
        return min(lowest, 0.0), highest if self.european.claim(grid).bounded else np.inf

    def outline(self, grid: SimulationGrid) -> Claim:
        claim = self.european.claim(grid)
        return Claim(
            Cash(0.0), ruled=not claim.discontinuous, bounded=grid.model.positive and claim.bounded, flows=self.flows
        )


class _Exercised(Product):
    """Today. A Greek moves the amount, and not the decision."""

    model_config = ConfigDict(defer_build=True)

    option: Bermudan

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        return 0.0, 0.0

    def claim(self, grid: SimulationGrid) -> Claim:
        amount, flows = self.option.intrinsic(grid), self.option.flows and Flows.on([0.0])
        return Claim(Cash(0.0), bounded=True, holds_spot=True, paid_today=amount, flows=flows)
