"""The coordinates in which an underlying is taken to be a Brownian bridge between two dates."""

from dataclasses import dataclass
from typing import Protocol

from pricing.kernels.functions import exp, expm1, log, log1p, maximum
from pricing.kernels.graph import Value, select


class Scale(Protocol):
    def position(self, spot: Value) -> Value:
        """It rises with the spot."""

    def spot(self, position: Value) -> Value: ...


@dataclass(frozen=True)
class LogScale:
    def position(self, spot: Value) -> Value:
        return log(maximum(spot, 1e-300))

    def spot(self, position: Value) -> Value:
        return exp(position)


@dataclass(frozen=True)
class PlainScale:
    def position(self, spot: Value) -> Value:
        return spot

    def spot(self, position: Value) -> Value:
        return position


@dataclass(frozen=True)
class PowerScale:
    """((spot + shift)^(1 − β) − 1) / (1 − β), whose noise under CEV or SABR does not depend on the spot."""

    beta: Value
    shift: Value = 0.0

    @property
    def _power(self) -> Value:
        return maximum(1 - self.beta, 1e-12)

    def position(self, spot: Value) -> Value:
        """A level below that at which the underlying is absorbed is out of any reach."""
        level = spot + self.shift
        return select(level < 0, -1e30, expm1(self._power * log(maximum(level, 1e-300))) / self._power)

    def spot(self, position: Value) -> Value:
        return exp(log1p(maximum(self._power * position, -1.0)) / self._power) - self.shift
