"""Where a payoff books what it pays and when it ends, for the result's cash flows."""

from collections.abc import Callable
from typing import NamedTuple

from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.memory import Totals


class Ledger(NamedTuple):
    """Row i of the cash flows has its value in total 2i, and its chance of ending in total 2i + 1."""

    weight: Value
    """With which the path enters the estimate."""
    chance: Callable[[Value], Value]
    """What more a path weighs on a date, apart from its discount factor."""
    may_be_void: bool
    """Whether a path can have no weight, and then be anything."""

    def open(self) -> Totals:
        return Totals.open()

    def pay(self, totals: Totals, row: Value, discounted: Value) -> Totals:
        return self._add(totals, 2 * to_int(row), discounted)

    def end(self, totals: Totals, row: Value, date: Value, ended: Value) -> Totals:
        """`ended` is 1 or 0."""
        return self._add(totals, 2 * to_int(row) + 1, ended * self.chance(date))

    def _add(self, totals: Totals, place: Value, value: Value) -> Totals:
        weighted = value * self.weight
        return totals.add(place, select(abs(self.weight) > 0, weighted, 0.0) if self.may_be_void else weighted)
