"""A put that also pays a coupon on each date when the spot is at its strike or above."""

from dataclasses import dataclass
from typing import Literal

from pricing.inputs.numbers import Amount
from pricing.inputs.times import Schedule
from pricing.products.base import Claim, OnOneAsset
from pricing.products.contract import Contract, Event
from pricing.products.exercise.terms import MayBeExercised
from pricing.products.flows import Flows
from pricing.products.payoffs import intrinsic


@dataclass(frozen=True)
class _Contract(Contract):
    underlying: int
    strike: float
    coupon: float

    def on_date(self, turn, day, memory):
        due = day.logic.reaches(day.spots[self.underlying], self.strike)
        return Event(memory, paid=day.logic.choose(due, self.coupon, 0.0))

    def at_maturity(self, day, memory):
        return intrinsic(-1, day.spots[self.underlying], self.strike)


class CouponPut(MayBeExercised, OnOneAsset):
    type: Literal["coupon_put"]
    strike: Amount
    coupon: Amount
    observations: Schedule

    @property
    def dates(self):
        return self.observations

    def claim(self, grid):
        flows = Flows.on([*self.dates, self.maturity])
        contract = _Contract(self.underlying, self.strike, self.coupon, timeline=grid.timeline(self.dates, flows))
        return Claim(contract, discontinuous=True, bounded=True, flows=flows)
