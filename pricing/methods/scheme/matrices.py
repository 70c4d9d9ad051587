"""Small matrices of traced values. Known zeros cost nothing, and nothing is pivoted."""

import numpy as np

from pricing.kernels.draws import Stream
from pricing.kernels.functions import sqrt
from pricing.kernels.graph import Array, Value, array, is_number, select


def identity(size: int) -> Array:
    return array(np.eye(size, dtype=int).tolist())


def symmetric(matrix: Array) -> Array:
    """The lower triangle, mirrored, so that the upper one is never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def contract(left: Array, right: Array) -> Value:
    """left : right, for symmetric matrices."""
    below = np.tril_indices(len(left), -1)
    return 2 * sum(left[below] * right[below]) + left.diagonal() @ right.diagonal()


def triangular(diffusion: Array) -> Array:
    """A square lower-triangular diffusion with the same covariance, by Cholesky unless it is one already."""
    size = len(diffusion)
    if diffusion.shape[1] == size and all(is_number(x, 0) for x in diffusion[np.triu_indices(size, 1)]):
        return diffusion
    covariance, root = diffusion @ diffusion.T, array([[0] * size] * size)
    for j in range(size):
        column = covariance[j:, j] - root[j:] @ root[j]
        root[j:, j] = column * (1 / sqrt(column[0]))
    return root


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, by elimination. The matrix is triangular, or within a distance of 1 of the identity."""
    size, rows = len(matrix), np.column_stack([matrix, right])
    for i in range(size):
        rows[i, i + 1 :] *= 1 / rows[i, i]
        rows[i + 1 :, i + 1 :] -= np.outer(rows[i + 1 :, i], rows[i, i + 1 :])
    for i in reversed(range(size)):
        rows[:i, size:] -= np.outer(rows[:i, i], rows[i, size:])
    return rows[:, size:]


def probes(size: int, signs: Stream, label: int, exact_up_to: int) -> Array:
    """Rows z with Σ z zᵀ = I: the unit vectors, or for a larger size one row of random signs, for which it
    holds on average."""
    if size <= exact_up_to:
        return identity(size)
    bits = signs.bits(label)
    return array([[select(((bits >> i) & 1) < 1, 1.0, -1.0) for i in range(size)]])
