"""One step of Paulot's scheme in d dimensions, as docs/method.md writes it.

Indices: n is a state variable, and a, i, j are Brownian motions. Arrays hold traced values or plain
floats, so the same lines compile to a kernel and run in NumPy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.functions import exp, sqrt
from pricing.kernels.graph import Array, Value, array, is_number
from pricing.models.base import Coefficients


class Frozen(NamedTuple):
    """The model at a node, with the derivatives that the move from it follows."""

    mu: Array
    sigma: Array
    inverse: Array
    """σ⁻¹."""
    rate: Value
    c: Array
    """[n, i, j]: how σ bends the move. In one dimension, σ σ′."""
    f: Array
    """[n, a]: the drift's response to each Brownian motion, (∂μ/∂X) σ."""
    gamma: Array
    """[a]: the rate's response, σᵀ ∂r/∂X."""
    pace: Array
    """[a]: the relative rate at which σ drifts away from what the move follows."""
    e: Array
    """[n]: c's response, in one dimension only."""
    q: Array
    """[n]: f's response, in one dimension only."""


class Operator(NamedTuple):
    """A⁰ + A¹·∂ + ½ A²:∂∂, to be applied to the value function."""

    a0: Value
    a1: Array
    a2: Array


class Move(NamedTuple):
    """A step of the frozen model over `dt`, in which each Brownian motion moves by `w` on its own `clock`."""

    frozen: Frozen
    dt: Value
    clock: Array
    w: Array

    @classmethod
    def over(cls, frozen: Frozen, dt: Value, increment: Array) -> "Move":
        """From increments of variance `dt`. A clock runs at (1 + pace × the time since the node)²."""
        gain = frozen.pace * dt
        stretch = 1 + gain * (1 + gain * (1 / 3))
        return cls(frozen, dt, stretch * dt, increment * array([sqrt(ratio) for ratio in stretch]))

    def arrival(self, state: Array) -> Array:
        z, dt, clock, w = self
        even = 0.5 * (z.c * (np.outer(w, w) - np.diag(clock))).sum(axis=(1, 2))
        even = even + (z.mu + 0.5 * z.q * (w * w - clock)) * dt
        return state + even + (z.sigma + z.f * dt) @ w + z.e * w * (w * w - 3 * clock) * (1 / 6)

    def discount(self) -> Value:
        return exp(-(self.frozen.rate + self.frozen.gamma @ self.w) * self.dt)


def freeze(coefficients: Callable[[Value, Array], Coefficients], time: Value, state: Array) -> Frozen:
    """Evaluate and differentiate the model at a node."""
    t, x = argument(time), [argument(value) for value in state]
    mu, diffusion, rate = coefficients(t, array(x))
    sigma = _triangular(diffusion)
    inverse = _invert(sigma)

    def gradient(values: Array) -> Array:
        return np.stack([array(derivative(values, variable)) for variable in x], axis=-1)

    f, gamma = gradient(mu) @ sigma, gradient(array(rate)) @ sigma
    slope, sigma_drift = gradient(sigma), derivative(sigma, t)
    if len(x) == 1:
        c = slope * sigma
        e, q = gradient(c[0, 0]) @ sigma[0], gradient(f[0]) @ sigma[0]
        sigma_drift = sigma_drift + slope @ mu + 0.5 * gradient(slope[0]) @ (sigma[0] * sigma[0]) - f
    else:
        m = inverse @ np.moveaxis(slope @ sigma, -1, 0)
        g = m + m.transpose(0, 2, 1)
        c = np.tensordot(sigma, 0.5 * (g.transpose(1, 2, 0) + g.transpose(1, 0, 2) - g), axes=1)
        c = array([_symmetric(matrix) for matrix in c])
        e = q = array([0] * len(x))
    return Frozen(mu, sigma, inverse, rate, c, f, gamma, (inverse @ sigma_drift).diagonal(), e, q)


def _in_brownian_coordinates(operator: Operator, frozen: Frozen) -> tuple[Array, Array]:
    b2 = _symmetric(frozen.inverse @ operator.a2 @ frozen.inverse.T)
    return frozen.inverse @ (operator.a1 - 0.5 * (frozen.c * b2).sum(axis=(1, 2))), b2


def _weights(b1: Array, b2: Array, move: Move) -> tuple[Value, Value]:
    """The odd and even parts of the weight that stands in for the operator's derivatives."""
    precision = 1 / move.clock
    velocity = move.w * precision
    return b1 @ velocity, 0.5 * (velocity @ b2 @ velocity - b2.diagonal() @ precision)


def update(operator: Operator, move: Move, arrived: Frozen, keep: int, importance: Value) -> Operator:
    """Carry the operator over a move, and add what the frozen model missed where it `arrived`."""
    z, dt, clock, w = move
    b1, b2 = _in_brownian_coordinates(operator, z)
    odd, even = _weights(b1, b2, move)
    weight = importance * (operator.a0 + odd + even)

    excess, speed = 0.5 * (w * w - clock), (1 + z.pace * dt) ** 2
    jacobian = z.sigma + z.c @ w + z.f * dt + np.diag(z.e * excess + z.q * w * dt)
    k = 0.5 * ((z.c * b2).sum(axis=(1, 2)) + (z.e * w + z.q * dt) * b2.diagonal())
    g = z.gamma * dt
    missed_drift = arrived.mu - (z.mu + z.f @ w + z.q * excess - jacobian @ (speed * g))
    missed_covariance = arrived.sigma @ arrived.sigma.T - (jacobian * speed) @ jacobian.T
    missed_rate = arrived.rate - (z.rate + z.gamma @ w - 0.5 * (g @ (speed * g)))

    discount = move.discount()
    return Operator(
        discount * (keep * (operator.a0 - b1 @ g + 0.5 * (g @ b2 @ g)) - weight * missed_rate),
        discount * (keep * (jacobian @ (b1 - b2 @ g) + k) + weight * missed_drift),
        _symmetric(discount * (keep * (jacobian @ b2 @ jacobian.T) + weight * missed_covariance)),
    )


def settle(operator: Operator, move: Move, state: Array, pay: Callable[[Array], Value]) -> Value:
    """Apply the operator to the payoff at the end of a last move.

    Only the derivative terms use the mirrored move. Keeping it out of the first lets Sobol points work.
    """
    mirrored = move._replace(w=-move.w)
    up, down = (side.discount() * pay(side.arrival(state)) for side in (move, mirrored))
    centre = exp(-move.frozen.rate * move.dt) * pay(state + move.frozen.mu * move.dt)
    odd, even = _weights(*_in_brownian_coordinates(operator, move.frozen), move)
    return operator.a0 * up + odd * 0.5 * (up - down) + even * (0.5 * (up + down) - centre)


def _symmetric(matrix: Array) -> Array:
    """The lower triangle, mirrored, so that the upper one is never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def _triangular(diffusion: Array) -> Array:
    """A square lower-triangular diffusion with the same covariance, by Cholesky unless it is one already."""
    size = len(diffusion)
    if diffusion.shape[1] == size and all(is_number(x, 0) for x in diffusion[np.triu_indices(size, 1)]):
        return diffusion
    covariance, root = diffusion @ diffusion.T, array([[0] * size] * size)
    for j in range(size):
        column = covariance[j:, j] - root[j:] @ root[j]
        root[j:, j] = column * (1 / sqrt(column[0]))
    return root


def _invert(lower: Array) -> Array:
    inverse = array(np.eye(len(lower), dtype=int).tolist())
    for i in range(len(lower)):
        inverse[i] = (inverse[i] - sum(lower[i, j] * inverse[j] for j in range(i))) * (1 / lower[i, i])
    return inverse
