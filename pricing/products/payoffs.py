"""Contracts that look only at maturity, and the linear payoffs that serve as control variates."""

from abc import abstractmethod
from dataclasses import dataclass

from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.products.contract import Contract, Day, Payoff
from pricing.transitions.path import Path


@dataclass(frozen=True)
class TerminalPayoff(Contract):
    """The short way to write a contract that has no dates before maturity."""

    @abstractmethod
    def pay(self, spots: list[Value]) -> Value: ...

    def at_maturity(self, day: Day, memory: list[Value]) -> Value:
        return self.pay(day.spots)


def intrinsic(sign: Value, level: Value, strike: Value) -> Value:
    """A call for sign 1, a put for −1."""
    return maximum(sign * (level - strike), 0.0)


@dataclass(frozen=True)
class Cash(TerminalPayoff):
    amount: float

    def pay(self, spots: list[Value]) -> Value:
        return self.amount


@dataclass(frozen=True)
class Portfolio(TerminalPayoff):
    """A holding of each underlying at maturity; None for none."""

    linear = True

    weights: tuple[float | None, ...]

    def pay(self, spots: list[Value]) -> Value:
        return sum(weight * spot for weight, spot in zip(self.weights, spots, strict=True) if weight is not None)


@dataclass(frozen=True)
class Strip(Payoff):
    """Holdings of one underlying, each sold on its own date."""

    linear = True

    underlying: int
    holdings: Table
    """A row per sale: the date's index and the quantity."""

    def value(self, path: Path) -> Value:
        def add(row: Value, total: Value) -> Value:
            date = to_int(self.holdings[row, 0])
            return total + self.holdings[row, 1] * path.discount(date) * path.spot(date, self.underlying)

        return repeat(self.holdings.shape[0], add, 0.0)


@dataclass(frozen=True)
class Difference(Payoff):
    """One payoff less so much of another."""

    payoff: Payoff
    other: Payoff
    weight: float

    def value(self, path: Path) -> Value:
        return self.payoff.value(path) - self.weight * self.other.value(path)

    @property
    def terminal(self) -> bool:
        return self.payoff.terminal and self.other.terminal

    def pay(self, spots: list[Value]) -> Value:
        return self.payoff.pay(spots) - self.weight * self.other.pay(spots)
