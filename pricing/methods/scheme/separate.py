"""The move for variables whose coefficients depend only on themselves, as those of local volatility assets do.

It follows the model to third order. E and K are diagonal, so a step costs n² and not n⁴.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.kernels.derivatives import along, argument, derivative
from pricing.kernels.draws import Stream
from pricing.kernels.functions import sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.marks import all_fixed, change
from pricing.methods.scheme.matrices import probes, symmetric, triangular
from pricing.methods.scheme.motions import Motions
from pricing.methods.scheme.step import Frozen, Missed, Move, Operator, steady
from pricing.models.base import Coefficients

_EXACT_UP_TO = 2


class FrozenApart(NamedTuple):
    """Each array has an entry per variable. `mu` and `sigma` have a row per derivative, from the value on."""

    state: Array
    mu: Array
    sigma: Array
    inverse: Array
    """1/σ."""
    pace: Array
    mu_t: Array
    rate: Value
    gamma: Array

    @property
    def drift(self) -> Array:
        return self.mu[0] - 0.5 * (self.sigma[0] * self.sigma[1])

    @property
    def loadings(self) -> Array:
        return np.diag(self.sigma[0])

    def pull(self, operator: Operator) -> Operator:
        b2 = symmetric(operator.a2 * np.outer(self.inverse, self.inverse))
        return Operator(operator.a0, operator.a1 * self.inverse - 0.5 * self.sigma[1] * b2.diagonal(), b2)

    @property
    def beta(self) -> Array:
        return 0.5 * (self.sigma[1] * self.sigma[1] + self.sigma[0] * self.sigma[2])

    def bend_in_time(self, g: Array) -> Array:
        """m = ½Lμ − ½σσ′g."""
        (mu, mu_1, mu_2), (sigma, sigma_1, _) = self.mu, self.sigma
        return 0.5 * (self.mu_t + mu * mu_1 + 0.5 * (sigma * sigma) * mu_2 - sigma * sigma_1 * g)

    def move(self, motions: Motions, s: Value, w: Array, invertible: bool) -> Move:
        return _MoveApart(self, motions, s, w, _invertible if invertible else _polynomial)


def freeze(coefficients: Callable[[Value, Array], Coefficients], time: Value, state: Array, limit: Value) -> Frozen:
    """Evaluate and differentiate the model at a node. Its diffusion is diagonal, or has one row."""
    t, x = argument(time), [argument(value) for value in state]
    mu, diffusion, rate = coefficients(t, array(x))

    def prime(values: Array) -> Array:
        return along(values, x, [1] * len(x))

    def with_derivatives(values: Array) -> Array:
        first = prime(values)
        return array([values, first, prime(first)])

    mus, sigmas = with_derivatives(mu), with_derivatives(triangular(diffusion).diagonal())
    sigma, inverse = sigmas[0], 1 / sigmas[0]
    growth = array([steady(slope, limit) for slope in derivative(sigma, t) * inverse])
    mu_t = sigma * array([steady(slope, limit * limit) for slope in derivative(mu, t) * inverse])
    pace = growth + mu * sigmas[1] * inverse + 0.5 * (sigma * sigmas[2]) - mus[1]  # Lσ/σ − μ′
    return FrozenApart(state, mus, sigmas, inverse, pace, mu_t, rate, sigma * prime(array(rate)))


class _Shape(NamedTuple):
    """Φ − x and its derivatives, with a letter for each that is taken."""

    value: Array
    w: Array
    ww: Array
    www: Array
    s: Array
    sw: Array


def _polynomial(z: FrozenApart, s: Value, w: Array) -> _Shape:
    """Φ = x + (μ − ½σσ′) s + m s² + σ (1 + gs) (w + ½σ′w² + ⅓β (w³ − 3ws)), which folds over far from the node."""
    sigma, slope, beta, g = z.sigma[0], z.sigma[1], z.beta, 0.5 * z.pace + z.mu[1]
    m, scale, turn, linear = z.bend_in_time(g), sigma + sigma * g * s, beta * w, 1 - beta * s
    psi, psi_1 = w * (linear + w * (0.5 * slope + turn * (1 / 3))), linear + w * (slope + turn)
    return _Shape(
        (z.drift + m * s) * s + scale * psi,
        scale * psi_1,
        scale * (slope + 2 * turn),
        scale * (2 * beta),
        z.drift + m * (2 * s) + sigma * g * psi - scale * turn,
        sigma * g * psi_1 - scale * beta,
    )


def _invertible(z: FrozenApart, s: Value, w: Array) -> _Shape:
    """Φ = x + (μ − ½σσ′) s + m s² + σ (1 + gs + ½g²s²) ψ(w), which rises with w everywhere."""
    sigma, g = z.sigma[0], 0.5 * z.pace + z.mu[1] - z.beta
    m, growth, psi = z.bend_in_time(g), 1 + g * s, bracket(w, z.sigma[1], z.beta)
    scale, scale_s = sigma * (0.5 + 0.5 * growth * growth), sigma * g * growth
    return _Shape(
        (z.drift + m * s) * s + scale * psi[0],
        scale * psi[1],
        scale * psi[2],
        scale * psi[3],
        z.drift + m * (2 * s) + scale_s * psi[0],
        scale_s * psi[1],
    )


def bracket(w: Array, slope: Array, beta: Array) -> tuple[Array, Array, Array, Array]:
    """ψ = w + q R and its first three derivatives, for q = ½σ′w² + ⅓βw³ and R = 1/√(1 + k²w⁴).

    R keeps the cubic from folding over, so that ψ′ is never below 0.24. It is 1 where the cubic needs no help.
    """
    excess = slope * slope - 1.5 * beta - 0.5 * abs(beta)
    k, square = 0.35 * (excess + abs(excess)), w * w
    r = array([1 / sqrt(1 + value * value) for value in k * square])
    u = (k * r) * (k * r)
    tau = u * (square * square)
    # R's derivatives, over R.
    r_1, r_2, r_3 = -2 * (u * w) * square, (u * square) * (12 * tau - 6), (u * w) * (tau * (108 - 120 * tau) - 12)
    turn = beta * w
    q, q_1, q_2 = square * (0.5 * slope + turn * (1 / 3)), w * (slope + turn), slope + 2 * turn
    return (
        w + q * r,
        1 + (q_1 + q * r_1) * r,
        (q_2 + 2 * q_1 * r_1 + q * r_2) * r,
        (2 * beta + 3 * (q_2 * r_1 + q_1 * r_2) + q * r_3) * r,
    )


class _MoveApart(Move):
    def __init__(
        self, z: FrozenApart, motions: Motions, s: Value, w: Array, shape: Callable[[FrozenApart, Value, Array], _Shape]
    ) -> None:
        super().__init__(z, motions, s, w)
        self._phi = shape(z, self.s, self.w)
        self.arrival = z.state + self._phi.value

    def unmoving(self, misses: Array) -> tuple[Array, Value]:
        e, over_e = self._phi.w, all_fixed(1 / self._phi.w)
        shifts = misses * over_e
        return shifts, (array(list(map(change, e))) - all_fixed(self._phi.ww) * shifts) @ over_e

    def push(self, n: Operator) -> Operator:
        e, k = self._phi.w, self._phi.ww
        return Operator(n.a0, e * n.a1 + 0.5 * k * n.a2.diagonal(), symmetric(n.a2 * np.outer(e, e)))

    def missed(self, arrived: Frozen, signs: Stream | None) -> Missed:
        assert isinstance(arrived, FrozenApart)
        rho, phi = self.motions.correlation(), self._phi
        over_e = 1 / phi.w
        kappa = phi.ww * over_e  # Here, and for ν and b, a suffix counts derivatives in w.
        kappa_1 = phi.www * over_e - kappa * kappa
        nu = arrived.sigma[0] * over_e
        nu_1 = arrived.sigma[1] - nu * kappa
        nu_2 = arrived.sigma[2] * phi.w - nu_1 * kappa - nu * kappa_1
        pull = (arrived.mu[0] - phi.s) * over_e
        b = pull - kappa * (0.5 * (nu * nu))
        b_1 = arrived.mu[1] - phi.sw * over_e - kappa * (pull + nu * nu_1) - kappa_1 * (0.5 * (nu * nu))
        m, spread = symmetric(rho * (np.outer(nu, nu) - 1)), rho @ nu_1 + nu_1
        sandwich = self._sandwich(m, nu - 1, signs)
        return Missed(b, m, b_1.sum(), nu * spread, nu_1 @ spread + 2 * (nu @ nu_2), sandwich)

    def _sandwich(self, m: Array, excess: Array, signs: Stream | None) -> Array:
        """ρ⁻¹Mρ⁻¹ in n² operations. With ε = ν − 1, only its smallest part, that in ε², is estimated."""
        motions = self.motions
        if motions.size == 1 or signs is None:
            return m
        rows = [motions.inverse() @ (excess * motions.mix(z)) for z in probes(motions.size, signs, 0, _EXACT_UP_TO)]
        return symmetric(sum((np.outer(row, row) for row in rows), motions.inverse() * np.add.outer(excess, excess)))
