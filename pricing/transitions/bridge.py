"""Brownian motion built coarse to fine, so that the best Sobol coordinates decide its broad shape."""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals


@dataclass(frozen=True)
class Bridge:
    """Independent Brownian motions on given times, the first of which is 0."""

    order: Table
    """A row per time to fill: its index, its known neighbours, their weights, and the deviation left."""
    scales: Table
    """1/√Δt for each step."""
    factors: int

    @classmethod
    def over(cls, times: Reals, factors: int) -> "Bridge":
        return cls(_order(tuple(times.tolist())), np.diff(times) ** -0.5, factors)

    @property
    def steps(self) -> Value:
        return self.order.shape[0]

    @property
    def dimensions(self) -> Value:
        return self.steps * self.factors

    @property
    def capacity(self) -> int:
        return int(self.dimensions) + self.factors

    def draw(self, draws: Draws) -> Buffer:
        """The motions at every time, from the first `dimensions` stratified draws."""

        def fill(row: Value, motions: Buffer) -> Buffer:
            target, left, right = (to_int(self.order[row, i]) * self.factors for i in range(3))

            def fill_factor(factor: Value, motions: Buffer) -> Buffer:
                mean = self.order[row, 3] * motions.read(left + factor) + self.order[row, 4] * motions.read(
                    right + factor
                )
                noise = draws.normal(row * self.factors + factor)
                return motions.write(target + factor, mean + self.order[row, 5] * noise)

            return fill_factor(0, motions) if self.factors == 1 else repeat(self.factors, fill_factor, motions)

        return repeat(self.steps, fill, Buffer.empty().write(0, *[0.0] * self.factors))


@lru_cache(maxsize=64)
def _order(times: tuple[float, ...]) -> Reals:
    last = len(times) - 1
    rows = [(last, 0, 0, 0.0, 0.0, times[last] ** 0.5)] if last else []
    gaps = deque([(0, last)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            before, after = times[middle] - times[left], times[right] - times[middle]
            span = before + after
            rows.append((middle, left, right, after / span, before / span, (before * after / span) ** 0.5))
            gaps += [(left, middle), (middle, right)]
    return np.array(rows, np.float64).reshape(-1, 6)
