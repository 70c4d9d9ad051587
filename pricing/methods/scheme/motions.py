"""The Brownian motions that drive a move."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pricing.kernels.graph import Array, array
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals


@dataclass(frozen=True)
class Motions:
    size: int
    tables: Table | None = None
    """ρ, its inverse, its Cholesky factor and its principal components; None if the motions are independent."""

    @classmethod
    def correlated(cls, correlation: Reals) -> Self:
        if len(correlation) == 1:
            return cls(1)
        variances, vectors = np.linalg.eigh(correlation)
        parts = [correlation, np.linalg.inv(correlation), np.linalg.cholesky(correlation)]
        return cls(len(correlation), np.ravel([*parts, (vectors * np.sqrt(variances))[:, ::-1]]))

    def _matrix(self, index: int) -> Array:
        size = self.size
        if self.tables is None:
            return array(np.eye(size, dtype=int).tolist())
        return array([self.tables[index * size * size + i] for i in range(size * size)]).reshape(size, size)

    def correlation(self) -> Array:
        return np.where(np.eye(self.size, dtype=bool), 1, _mirrored(self._matrix(0)))

    def inverse(self) -> Array:
        return _mirrored(self._matrix(1))

    def mix(self, normals: Array) -> Array:
        """Independent draws, made correlated."""
        return np.tril(self._matrix(2)) @ normals

    def principal(self, normals: Array) -> Array:
        """The same, with the first draws deciding the most, as suits Sobol points."""
        return self._matrix(3) @ normals


def _mirrored(matrix: Array) -> Array:
    return np.tril(matrix) + np.tril(matrix, -1).T
