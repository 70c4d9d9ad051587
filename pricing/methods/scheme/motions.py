"""The Brownian motions that drive a move."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pricing.kernels.graph import Array, Value, array
from pricing.kernels.marks import all_fixed, nudged
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.methods.scheme.matrices import contract, identity, symmetric


@dataclass(frozen=True)
class Motions:
    size: int
    tables: Table | None = None
    """ρ, its inverse, its Cholesky factor and its principal components; None if the motions are independent."""

    @classmethod
    def correlated(cls, correlation: Reals, unmoved: Reals | None = None) -> Self:
        """If a Greek has moved the correlation, the principal components keep the axes that they had before."""
        if len(correlation) == 1:
            return cls(1)
        variances, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(variances)
        if unmoved is not None:
            root = root @ vectors.T @ np.linalg.eigh(unmoved).eigenvectors
        parts = [correlation, np.linalg.inv(correlation), np.linalg.cholesky(correlation)]
        return cls(len(correlation), np.ravel([*parts, root[:, ::-1]]))

    def _matrix(self, index: int) -> Array:
        size = self.size
        if self.tables is None:
            return identity(size)
        return array([self.tables[index * size * size + i] for i in range(size * size)]).reshape(size, size)

    def correlation(self) -> Array:
        return np.where(np.eye(self.size, dtype=bool), 1, symmetric(self._matrix(0)))

    def inverse(self) -> Array:
        return symmetric(self._matrix(1))

    def followed(self, w: Array) -> tuple[Array, Value]:
        """The increment, which an adjoint moves by ½ ρ̇ ρ⁻¹ w to follow the correlation; and that move's divergence."""
        moved, inverse = self.correlation() - identity(self.size), all_fixed(self.inverse())
        moves = moved @ all_fixed(0.5 * (inverse @ all_fixed(w)))
        return array(list(map(nudged, all_fixed(w), moves))), 0.5 * contract(moved, inverse)

    def mix(self, normals: Array) -> Array:
        """Independent draws, made correlated."""
        return np.tril(self._matrix(2)) @ normals

    def principal(self, normals: Array) -> Array:
        """Correlated draws of which the first decide the most, as suits Sobol points."""
        return self._matrix(3) @ normals
