"""Calls and puts with early exercise: vanillas, baskets and rainbows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ConfigDict

from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value, select
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.products.base import Claim, Option, Product
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.contract import Contract, Spots, Turn
from pricing.products.exercise.product import Exercisable, Offer, View
from pricing.products.flows import Flows
from pricing.products.market import Market
from pricing.products.payoffs import Cash
from pricing.samplers.path import Path

_OPEN, _FLOW, _ESCROW = range(3)


@dataclass(frozen=True)
class _OptionContract(Contract):
    underlyings: list[int]
    weights: tuple[float, ...]
    extreme: int
    sign: float
    strike: float
    before_dividends: bool
    """Whether it can also be exercised in the moment before each date's dividend."""
    has_flows: bool
    dates: Table
    """[date]: 1 if it can be exercised; its row of the cash flows; and the escrow just before it."""

    def level(self, spots: list[Value]) -> Value:
        parts = [weight * spots[i] for i, weight in zip(self.underlyings, self.weights, strict=True)]
        return maximum(*parts) if self.extreme > 0 else minimum(*parts) if self.extreme else sum(parts)

    def moneyness(self, date: Value, spots: Spots) -> tuple[Value, Value]:
        after = self.sign * (self.level(spots.whole) - self.strike)
        if not self.before_dividends:
            return after, after
        return self.sign * (self.level(spots.risky) + self.dates[date, _ESCROW] - self.strike), after

    def turn(self, date: Value, spots: Spots, memory: list[Value]) -> Turn:
        """Out of the money, going on is worth at least as much."""
        before, after = self.moneyness(date, spots)
        offer = maximum(before, after) if self.before_dividends else after
        return Turn(offer * self.dates[date, _OPEN] > 0, offer, 0.0, True, [])

    def opening(self, path: Path) -> tuple[Value, Any]:
        return 0.0, path.ledger.open() if path.ledger and self.has_flows else ()

    def book(
        self, totals: Any, path: Path, date: Value, memory: list[Value], turn: Turn, fate: tuple[Value, Value]
    ) -> Any:
        if not (path.ledger and self.has_flows):
            return totals
        taken, row = fate[0] & fate[1], self.dates[date, _FLOW]
        totals = path.ledger.pay(totals, row, select(taken, turn.offer * path.discount(date), 0.0))
        return path.ledger.end(totals, row, date, select(taken, 1.0, 0.0))

    def close(self, totals: Any, path: Path, alive: Value, total: Value) -> Value:
        if not (path.ledger and self.has_flows):
            return total
        return path.ledger.end(totals, self.dates[path.last, _FLOW], path.last, alive).close(total)


class Bermudan(Exercisable):
    european: Option
    lead: Any
    """A `Lead`: the level that it is struck on."""
    strike: float
    times: tuple[float, ...]
    """When it can be exercised, in order. The last is maturity."""

    @classmethod
    def of(cls, european: Option, lead: Lead, strike: float, times: tuple[float, ...]) -> "Bermudan":
        lead = lead._replace(weights={i: float(weight) for i, weight in lead.weights.items()})
        maturity = european.maturity
        return cls.model_construct(maturity=maturity, european=european, lead=lead, strike=strike, times=times)

    @property
    def dates(self) -> tuple[float, ...]:
        return tuple(time for time in self.times if time > 0)

    @property
    def chances(self) -> int:
        return len(self.times)

    @property
    def flows(self) -> Flows | None:
        return Flows.on(self.dates) if len(self.dates) > 1 else None

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        return self.european.levels(underlying)

    def view(self) -> View:
        return View(self.lead, [])

    def escrow_before(self, market: Market) -> Reals | None:
        """Just before each date, if it can be exercised then."""
        return None

    def contract(self, market: Market) -> _OptionContract:
        flows, escrow, zeros = self.flows, self.escrow_before(market), np.zeros(len(market.dates))
        rows = flows.rows(market.dates) if flows else zeros
        return _OptionContract(
            [*self.lead.weights],
            tuple(self.lead.weights.values()),
            self.lead.extreme,
            self.european.sign,
            float(self.strike),
            escrow is not None,
            flows is not None,
            np.column_stack([np.isin(market.dates, self.times), rows, zeros if escrow is None else escrow]),
        )

    def intrinsic(self, market: Market) -> float:
        return float(self.european.sign * (self.contract(market).level(list(market.spots)) - self.strike))

    def offers(self, market: Market) -> list[Offer]:
        if self.times[0] > 0 or (amount := self.intrinsic(market)) <= 0:
            return []
        return [Offer(amount, _Exercised.model_construct(maturity=self.maturity, option=self))]

    def worth(self, market: Market) -> tuple[float, float]:
        return 0.0, self.european.worth(market)[1] if self.european.sign < 0 else np.inf

    def outline(self, market: Market) -> Claim:
        bounded = market.model.positive and all(self.european.sign * w <= 0 for w in self.lead.weights.values())
        return Claim(Cash(0.0), ruled=True, bounded=bounded, flows=self.flows)


class _Exercised(Product):
    """Today. A Greek moves the amount, and not the decision."""

    model_config = ConfigDict(defer_build=True)

    option: Bermudan

    def worth(self, market: Market) -> tuple[float, float]:
        return 0.0, 0.0

    def claim(self, market: Market) -> Claim:
        amount, flows = self.option.intrinsic(market), self.option.flows and Flows.on([0.0])
        return Claim(Cash(0.0), bounded=True, holds_spot=True, paid_today=amount, flows=flows)
