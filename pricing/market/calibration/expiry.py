"""The implied volatilities that a grid gives one expiry's strikes, and their derivatives in the grid.

Each expiry has its own pair of meshes, as fine as its farthest quote needs. That also lets each start from its own
spot, as escrowed dividends require.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.market.calibration import dupire
from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals, split_times

_STENCIL = np.arange(6)
_OTHERS = np.array([np.delete(_STENCIL, node) for node in _STENCIL])
_LEAST_STEPS = 20
_CELLS_PER_DEVIATION = 12
_DECAY_PER_CELL = 0.5
"""The most that the log of a quote's value may fall over a cell."""
_MARGIN = 6.0
"""How far the mesh goes past the outermost strikes, in the highest quoted deviation."""


class _Level(NamedTuple):
    """A mesh, with the Lagrange weights that read log u off it at each strike and, last, at a spot of 0."""

    mesh: dupire.Mesh
    nodes: NDArray[np.intp]
    weights: Reals


class Expiry:
    def __init__(self, chain: Chain, time: float, indices: NDArray[np.intp], rows: Reals, refinement: int = 1) -> None:
        """`rows` are the grid's times."""
        self.indices = indices
        carry, strikes, forward = chain.carry, chain.quotes.strikes[indices], chain.forwards[indices[0]]
        growth, paid = math.exp(carry.growth(time)), float(carry.paid(time))
        self._start = chain.spot - paid if chain.carry.escrowed else chain.spot
        self._floor = 0.0 if chain.carry.escrowed else paid
        self._levels = np.append(strikes / growth + self._floor, self._floor or self._start)
        self._log_scales = np.log(growth / np.minimum(strikes, forward))
        self._puts = strikes < forward
        # With cash dividends Z moves less than the spot, at most by the share of it that they take.
        narrowing = np.sqrt(strikes / growth / self._levels[:-1] * forward / growth / self._start)
        width, spacing, low, high = _space(
            np.log(self._levels[:-1] / self._start),
            chain.deviations[indices] * narrowing,
            chain.at_the_money(indices) * math.sqrt(time) * forward / growth / self._start,
            chain.deviations[indices].max(),
        )
        farthest = np.abs(chain.moneyness[indices] / chain.deviations[indices]).max()
        steps = max(_LEAST_STEPS, math.ceil(1.5 * farthest**2))
        self._meshes = [
            self._level(width, spacing / split, low * split, high * split, _steps(chain, time, rows, steps, split))
            for split in (refinement, 2 * refinement)
        ]

    def _level(self, width: float, spacing: float, low: int, high: int, steps: Reals) -> _Level:
        strikes = self._start * np.exp(width * np.sinh(spacing * np.arange(-low, high + 1)))
        positions = np.clip(low + np.arcsinh(np.log(self._levels / self._start) / width) / spacing, 1, low + high - 1)
        # u has a kink at the start, so a stencil keeps to one side of it.
        first = np.floor(positions).astype(np.intp) - 2
        first = np.where(positions < low, np.clip(first, 1, low - 5), np.clip(first, low, low + high - 6))
        gaps = (positions - first)[:, None] - _STENCIL
        weights = gaps[:, _OTHERS].prod(axis=2) / (_STENCIL[:, None] - _OTHERS).prod(axis=1)
        return _Level(dupire.Mesh(strikes, low, steps), first[:, None] + _STENCIL, weights)

    def _solve(self, level: _Level, knots: Reals, cubics: Reals) -> tuple[Reals, Reals, Reals]:
        """The options' prices on Z, their derivatives in u at each stencil's nodes, and the record of the steps."""
        values, store = dupire.time_values(level.mesh, knots, cubics)
        around = np.maximum(values[level.nodes], 1e-290)
        read = np.exp((level.weights * np.log(around)).sum(axis=1))
        slopes = level.weights * read[:, None] / around
        # A spot that a dividend has taken to 0 stays there, so a put is a spread. u is too sharp there for logs.
        floor = np.interp(self._floor, level.mesh.strikes, values) if self._floor else 0.0
        return read[:-1] - floor * self._puts, slopes[:-1], store

    def log_values(self, knots: Reals, cubics: Reals) -> Reals:
        """As in `pricing.market.black`, by Richardson's extrapolation from the two meshes."""
        with np.errstate(invalid="ignore", divide="ignore"):
            coarse, fine = (np.log(self._solve(level, knots, cubics)[0]) for level in self._meshes)
        values: Reals = fine + (fine - coarse) / 3 + self._log_scales
        return values

    def gradients(self, knots: Reals, cubics: Reals) -> Reals:
        """The gradients of the log values on the coarse mesh, as [row, knot, power, quote]. Later rows have none."""
        level = self._meshes[0]
        prices, slopes, store = self._solve(level, knots, cubics)
        seeds = np.zeros((len(level.mesh.strikes), len(prices)))
        seeds[level.nodes[:-1], np.arange(len(prices))[:, None]] = slopes
        if self._floor > level.mesh.strikes[0]:
            node, share = divmod(np.interp(self._floor, level.mesh.strikes, np.arange(len(seeds))), 1)
            seeds[int(node) : int(node) + 2] -= np.outer([1 - share, share], self._puts)
        return dupire.gradients(level.mesh, store, seeds / prices, len(knots))


def _space(logs: Reals, deviations: Reals, central: float, highest: float) -> tuple[float, float, int, int]:
    """Log strikes are width × sinh(spacing × i), for i from −low to high."""
    width = max(0.7 * central, 0.5 * np.abs(logs).max())
    decays = np.abs(logs) / deviations**2 + 1
    spacing = min(central / _CELLS_PER_DEVIATION / width, _DECAY_PER_CELL / (decays * np.hypot(width, logs)).max())
    spacing = max(spacing, 0.004)
    low, high = (
        max(math.ceil(math.asinh(min(max(side.max(), 0) + _MARGIN * highest, 200) / width) / spacing), 8)
        for side in (-logs, logs)
    )
    return width, spacing, low, high


def _steps(chain: Chain, time: float, rows: Reals, count: int, split: int) -> Reals:
    """About `count` steps, even in √t, between the rows and the dividends; each cut in `split`."""
    roots = np.sqrt(split_times(np.array([0, time]), rows, chain.carry.drops.times))
    ends = np.append(0, split * np.ceil(count * np.diff(roots) / roots[-1]).cumsum())
    times = np.interp(np.arange(ends[-1] + 1), ends, roots) ** 2
    middles = (times[:-1] + times[1:]) / 2
    row = np.minimum(rows.searchsorted(middles, side="right"), len(rows) - 1) - 1
    # The first steps are implicit, which damps the ringing that the payoff's kink would start.
    implicit = np.where(middles < time * (2 / (count * split)) ** 2, 1.0, 0.5)
    paid = 0.0 * middles if chain.carry.escrowed else chain.carry.paid(middles)
    later = np.minimum((middles - rows[row]) / (rows[row + 1] - rows[row]), 1)
    return np.column_stack([np.diff(times), implicit, chain.carry.growth(middles), paid, row, later])
