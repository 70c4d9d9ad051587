"""What a product becomes in a kernel, and the linear payoffs that serve as control variates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.samplers.path import Path


class Payoff(ABC):
    """A frozen dataclass that is traced as part of a program."""

    may_end: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    """Whether its price is linear in today's spots."""

    @abstractmethod
    def value(self, path: Path) -> Value:
        """What the path pays, discounted to today."""

    @property
    def memory(self) -> list[Value]:
        """What `ends` carries from date to date, as it is today."""
        return []

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        """If it `may_end`: whether these spots on this date make all later spots irrelevant, and the new memory.

        A method may then stop simulating the path. Later discount factors stay right.
        """
        raise NotImplementedError


class TerminalPayoff(Payoff):
    """A payoff that looks only at maturity."""

    @abstractmethod
    def pay(self, spots: list[Value]) -> Value: ...

    def value(self, path: Path) -> Value:
        return path.discount(path.last) * self.pay(path.spots(path.last))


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
class _Difference(Payoff):
    payoff: Payoff
    other: Payoff
    weight: float

    def value(self, path: Path) -> Value:
        return self.payoff.value(path) - self.weight * self.other.value(path)


@dataclass(frozen=True)
class _TerminalDifference(_Difference, TerminalPayoff):
    payoff: TerminalPayoff
    other: TerminalPayoff

    def pay(self, spots: list[Value]) -> Value:
        return self.payoff.pay(spots) - self.weight * self.other.pay(spots)


def less(payoff: Payoff, other: Payoff, weight: float) -> Payoff:
    """One payoff less so much of another. It is terminal if both are."""
    if isinstance(payoff, TerminalPayoff) and isinstance(other, TerminalPayoff):
        return _TerminalDifference(payoff, other, weight)
    return _Difference(payoff, other, weight)
