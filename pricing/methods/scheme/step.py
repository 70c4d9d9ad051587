"""One step: carry an operator over a move, and add what the move missed.

Vectors and matrices are over the Brownian motions, except in an operator between steps, where they are
over the state. A ′ in the comments of the moves is a derivative in an asset's own variable.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from pricing.kernels.derivatives import argument
from pricing.kernels.draws import Stream
from pricing.kernels.functions import exp
from pricing.kernels.graph import Array, Value, array, is_number, select
from pricing.methods.scheme.matrices import contract, symmetric
from pricing.methods.scheme.motions import Motions


class Operator(NamedTuple):
    """A⁰ + A¹·∂ + ½ A²:∂∂, to be applied to the value function."""

    a0: Value
    a1: Array
    a2: Array

    @classmethod
    def scalar(cls, a0: Value, size: int) -> "Operator":
        return cls(a0, array([0] * size), array([[0] * size] * size))

    def packed(self) -> list[Value]:
        return [self.a0, *self.a1, *self.a2[np.tril_indices(len(self.a1))]]

    @classmethod
    def unpacked(cls, values: list[Value], size: int) -> "Operator":
        a2 = array([[0] * size] * size)
        a2[np.tril_indices(size)] = values[size + 1 :]
        return cls(values[0], array(values[1 : size + 1]), symmetric(a2))

    @staticmethod
    def slots(size: int) -> int:
        return (size + 1) * (size + 2) // 2


class Frozen(Protocol):
    """The model at a node, with the derivatives that the move from it follows. It is a named tuple."""

    @property
    def state(self) -> Array: ...

    @property
    def drift(self) -> Array:
        """∂Φ/∂s at the node."""

    @property
    def loadings(self) -> Array:
        """E₀."""

    @property
    def pace(self) -> Array:
        """p: the relative rate at which each volatility drifts away from what a Brownian motion can follow."""

    @property
    def rate(self) -> Value: ...

    @property
    def gamma(self) -> Array:
        """γ: the rate's response to each motion."""

    def pull(self, operator: Operator) -> Operator:
        """A, in Brownian coordinates: B."""

    def move(self, motions: Motions, s: Value, w: Array, invertible: bool) -> "Move":
        """Absorbing needs one that is invertible in w. Otherwise a polynomial is closer to the model, and cheaper."""


class Missed(NamedTuple):
    """The true model less the frozen one, in Brownian coordinates at the end of a move."""

    b: Array
    m: Array
    """M = a − ρ."""
    div_b: Value
    div_m: Array
    div_div_m: Value
    sandwich: Array
    """ρ⁻¹ M ρ⁻¹."""
    rate: Value = 0

    def discounted(self, move: "Move", true_rate: Value) -> "Missed":
        """For the value function times the move's discount factor, which depends on w."""
        z, g = move.frozen, move.frozen.gamma * move.s
        pushed = (self.m + move.motions.correlation()) @ g
        rate = true_rate - (z.rate + z.gamma @ move.w) - (self.b + 0.5 * pushed) @ g
        return self._replace(b=self.b + pushed, div_b=self.div_b + self.div_m @ g, rate=rate)

    def levelled(self, move: "Move") -> "Missed":
        """Less the part that a drifting volatility causes, which `correct` integrates by parts at once."""
        half = 0.5 * move.frozen.pace
        lag = half * move.s
        lags = symmetric(np.add.outer(lag, lag))
        return self._replace(
            b=self.b + half * move.w,
            div_b=self.div_b + half.sum(),
            m=self.m - lags * move.motions.correlation(),
            sandwich=self.sandwich - lags * move.motions.inverse(),
        )


class Move(ABC):
    """X₊ = Φ(s, w), for w ~ N(0, ρs). `s` and `w` can be differentiated by."""

    arrival: Array

    def __init__(self, frozen: Frozen, motions: Motions, s: Value, w: Array) -> None:
        self.frozen, self.motions = frozen, motions
        self.s, self.w = argument(s), array([argument(value) for value in w])
        self.v = self.precision(self.w)

    def precision(self, vector: Array) -> Array:
        """P times a vector, for P = ρ⁻¹/s."""
        return self.motions.inverse() @ vector * (1 / self.s)

    def trace(self, matrix: Array) -> Value:
        """A symmetric matrix : P."""
        return contract(matrix, self.motions.inverse()) * (1 / self.s)

    @property
    def discount(self) -> Value:
        return exp(-(self.frozen.rate + self.frozen.gamma @ self.w) * self.s)

    def weights(self, b: Operator, v: Array) -> tuple[Value, Value]:
        """The odd and even parts of the weight that stands in for B's derivatives."""
        return b.a1 @ v, 0.5 * (v @ (b.a2 @ v) - self.trace(b.a2))

    def undiscounted(self, n: Operator) -> Operator:
        """An operator on the value function times the discount factor, as one on the value function."""
        g, discount = self.frozen.gamma * self.s, self.discount
        turned = n.a2 @ g
        return Operator(discount * (n.a0 - (n.a1 - 0.5 * turned) @ g), (n.a1 - turned) * discount, n.a2 * discount)

    @abstractmethod
    def unmoving(self, misses: Array) -> tuple[Array, Value]:
        """E⁻¹ times the misses, which are the arrival's changes under an adjoint plus what w does not affect; and its
        divergence, with w as it was drawn."""

    @abstractmethod
    def push(self, n: Operator) -> Operator:
        """N, in the state's coordinates at the arrival."""

    @abstractmethod
    def missed(self, arrived: Frozen, signs: Stream | None) -> Missed:
        """Without the rate. Large sums may be estimated, without bias, from random `signs`; with none, all that
        only absorbing needs is left as 0."""


class Corrected(NamedTuple):
    """C, which is a function of w, and its adjoints δC¹, δC² and δδC²."""

    c: Operator
    d_c1: Value
    d_c2: Array
    dd_c2: Value

    def absorb(self, share: Value) -> Operator:
        """N: move this share, η, of each derivative onto the density."""
        c, rest = self.c, 1 - share
        n0 = c.a0 + share * (self.d_c1 + 0.5 * share * self.dd_c2)
        return Operator(n0, (c.a1 + self.d_c2 * share) * rest, c.a2 * (rest * rest))


def correct(b: Operator, move: Move, missed: Missed | None, importance: Value, keep: int = 1) -> Corrected:
    """Add what the move missed, which must be levelled, at a Poisson time. A forced node has none to add."""
    v, (odd, even) = move.v, move.weights(b, move.v)
    if missed is None:
        return Corrected(b, odd, b.a2 @ v, 2 * even)
    d = importance * (b.a0 + odd + even)
    slope = move.motions.inverse() @ (b.a1 + b.a2 @ v) * (importance * (1 / move.s))  # ι G, the gradient of ι d.
    halves = 0.5 * keep - move.frozen.pace * (0.5 * importance)
    c = Operator(
        keep * b.a0 - d * missed.rate,
        b.a1 * (0.5 * keep + halves) + missed.b * d,
        symmetric(b.a2 * np.add.outer(halves, halves) + missed.m * d),
    )
    div_c2 = missed.div_m * d + missed.m @ slope
    div_div_c2 = d * missed.div_div_m + 2 * (slope @ missed.div_m)
    div_div_c2 += contract(missed.sandwich, b.a2) * (importance * (1 / move.s) ** 2)
    d_c1, d_c2 = c.a1 @ v - (d * missed.div_b + slope @ missed.b), c.a2 @ v - div_c2
    return Corrected(c, d_c1, d_c2, v @ (d_c2 - div_c2) - move.trace(c.a2) + div_div_c2)


def steady(slope: Value, largest: Value) -> Value:
    """A slope in time, faded out from the largest to twice that, as that of √t is near 0.

    Such a slope is no guide to the next step, and a move may follow whatever slope it likes. A sudden cut would
    make a path jump under a bump.
    """
    if is_number(slope, 0):
        return 0
    kept = 2 - abs(slope) * (1 / largest)
    return select(kept > 1, slope, select(kept > 0, slope * kept, 0.0))
