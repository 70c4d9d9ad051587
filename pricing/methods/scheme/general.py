"""The move for any smooth diffusion, on independent Brownian motions. It follows the model to second order.

Indices: n is a state variable, and a, i, j are Brownian motions. A hat is σ⁻¹ times the letter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.kernels.derivatives import along, argument, derivative, gradient
from pricing.kernels.draws import Stream
from pricing.kernels.functions import sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.marks import all_fixed
from pricing.methods.scheme.matrices import contract, identity, probes, solve, symmetric, triangular
from pricing.methods.scheme.motions import Motions
from pricing.methods.scheme.step import Frozen, Missed, Move, Operator, steady
from pricing.models.base import Coefficients

_EXACT_UP_TO = 2
"""Beyond this many factors the divergences are estimated, in a few derivatives where they would take n²."""


class FrozenTogether(NamedTuple):
    state: Array
    mu: Array
    loadings: Array
    """σ, made square and lower triangular."""
    inverse: Array
    c: Array
    """ĉ[a, i, j]: how σ bends the move."""
    f: Array
    """F̂[a, i]: the drift's response to each motion, and half the pace."""
    pace: Array
    rate: Value
    gamma: Array

    @property
    def drift(self) -> Array:
        return self.mu - self.loadings @ (0.5 * self.c.trace(axis1=1, axis2=2))

    def bend(self, matrix: Array) -> Array:
        """ĉ : a symmetric matrix."""
        return array([contract(layer, matrix) for layer in self.c])

    def pull(self, operator: Operator) -> Operator:
        b2 = symmetric(self.inverse @ operator.a2 @ self.inverse.T)
        return Operator(operator.a0, self.inverse @ operator.a1 - 0.5 * self.bend(b2), b2)

    def move(self, motions: Motions, s: Value, w: Array, invertible: bool) -> Move:
        return _MoveTogether(self, motions, s, w, invertible)


def freeze(coefficients: Callable[[Value, Array], Coefficients], time: Value, state: Array, limit: Value) -> Frozen:
    """Evaluate and differentiate the model at a node."""
    t, x = argument(time), [argument(value) for value in state]
    mu, diffusion, rate = coefficients(t, array(x))
    sigma = triangular(diffusion)
    inverse = solve(sigma, identity(len(x)))
    m = inverse @ np.moveaxis(gradient(sigma, x) @ sigma, -1, 0)
    g = m + m.transpose(0, 2, 1)
    c = array([symmetric(layer) for layer in 0.5 * (g.transpose(1, 2, 0) + g.transpose(1, 0, 2) - g)])
    pace = array([steady(slope, limit) for slope in (inverse @ derivative(sigma, t)).diagonal()])
    f = inverse @ (gradient(mu, x) @ sigma) + np.diag(0.5 * pace)
    return FrozenTogether(state, mu, sigma, inverse, c, f, pace, rate, gradient(array(rate), x) @ sigma)


class _MoveTogether(Move):
    """Φ = x + (μ − ½ tr c) s + σ (w + q R), for q = ½ ĉ:wwᵀ + F̂ w s and R = 1/√(1 + z²), or 1
    if it may fold over."""

    frozen: FrozenTogether

    def __init__(self, frozen: FrozenTogether, motions: Motions, s: Value, w: Array, invertible: bool) -> None:
        super().__init__(frozen, motions, s, w)
        s, w, turned = self.s, self.w, frozen.c @ self.w
        size = sum(contract(layer, layer) for layer in frozen.c) if invertible else 0
        reach = 2 * sqrt((frozen.f * frozen.f).sum()) if invertible else 0
        z = size * (w @ w) + reach * s
        self._r = r = 1 / sqrt(1 + z * z)
        self._q, self._slopes = 0.5 * (turned @ w) + frozen.f @ w * s, turned + frozen.f * s
        # ∂R/∂w = R₁ w, and ∂R₁/∂w = R₂ w.
        self._r_1, self._r_2 = -2 * size * (z * r**3), 4 * (size * size) * r**3 * (3 * (z * r) ** 2 - 1)
        self._psi_s = frozen.f @ w * r - self._q * (reach * (z * r**3))
        self._jacobian = identity(len(w)) + self._slopes * r + np.outer(self._q * self._r_1, w)  # Ê
        self.arrival = frozen.state + frozen.drift * s + frozen.loadings @ (w + self._q * r)

    def _bend(self, matrix: Array) -> Array:
        """K̂ : a symmetric matrix."""
        turned = matrix @ self.w
        across = self._r_1 * matrix.trace() + self._r_2 * (self.w @ turned)
        return self.frozen.bend(matrix) * self._r + self._slopes @ turned * (2 * self._r_1) + self._q * across

    def unmoving(self, misses: Array) -> tuple[Array, Value]:
        shifts = solve(all_fixed(self._jacobian), all_fixed(self.frozen.inverse) @ misses)[:, 0]
        return shifts, sum(map(derivative, shifts, self.w))

    def push(self, n: Operator) -> Operator:
        sigma = self.frozen.loadings
        e = sigma @ self._jacobian
        return Operator(n.a0, sigma @ (self._jacobian @ n.a1 + 0.5 * self._bend(n.a2)), symmetric(e @ n.a2 @ e.T))

    def missed(self, arrived: Frozen, signs: Stream | None) -> Missed:
        assert isinstance(arrived, FrozenTogether)
        z, size = self.frozen, len(self.w)
        root = solve(self._jacobian, z.inverse @ arrived.loadings)
        a = symmetric(root @ root.T)
        b = solve(self._jacobian, z.inverse @ (arrived.mu - z.drift) - self._psi_s - 0.5 * self._bend(a))[:, 0]
        m = a - identity(size)
        if signs is None:
            return Missed(b, m, 0, array([0] * size), 0, m)

        def divergence(tensor: Array, label: int) -> Array:
            return sum(along(tensor @ probe, self.w, probe) for probe in probes(size, signs, label, _EXACT_UP_TO))

        div_m = divergence(m, 0)
        return Missed(b, m, divergence(b, 0), div_m, divergence(div_m, 1), m)
