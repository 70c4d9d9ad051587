"""Volatility as a function of time and log spot, in the form that kernels evaluate.

Time is cut into pieces within which everything is smooth. A surface lists the `breaks` it needs, and
`on_pieces` lays it out for the pieces finally chosen.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.kernels.functions import exp, maximum, minimum
from pricing.kernels.graph import Value, to_int
from pricing.kernels.memory import Table, locate
from pricing.market.piecewise import Accumulation, Reals


class PiecedSurface(Protocol):
    def at(self, time: Value, log_spot: Value, piece: Value) -> Value: ...


class Surface(Protocol):
    @property
    def breaks(self) -> Reals:
        """Times at which it jumps or kinks."""

    def keeps_forward(self, spot: float, maturity: float) -> bool:
        """Whether it stays bounded as the spot grows. If not, the asset's mean can fall short of its forward."""

    def on_pieces(self, starts: Reals) -> PiecedSurface: ...


@dataclass(frozen=True)
class _Levels:
    levels: Table

    def at(self, time: Value, log_spot: Value, piece: Value) -> Value:
        return self.levels[piece]


@dataclass(frozen=True)
class TermSurface:
    """The same at every spot, so the asset is lognormal."""

    variance: Accumulation

    @property
    def breaks(self) -> Reals:
        return self.variance.starts

    def keeps_forward(self, spot: float, maturity: float) -> bool:
        return True

    def on_pieces(self, starts: Reals) -> PiecedSurface:
        return _Levels(np.sqrt(self.variance.rate(starts)))


@dataclass(frozen=True)
class FormulaSurface:
    """An expression in t and S."""

    expression: Expression
    shift: float
    elapsed: float

    @property
    def breaks(self) -> Reals:
        return np.empty(0)

    def keeps_forward(self, spot: float, maturity: float) -> bool:
        times = np.linspace(0, maturity, 5)
        far, farther = (np.abs(self.expression([times, spot * factor])) for factor in (1e20, 1e40))
        return bool(np.all((farther <= 1.1 * far + 1e-9) & (farther <= 2 * limits.MAX_VOLATILITY)))

    def on_pieces(self, starts: Reals) -> PiecedSurface:
        return self

    def at(self, time: Value, log_spot: Value, piece: Value) -> Value:
        return self.expression([time + self.elapsed, exp(log_spot)]) + self.shift


@dataclass(frozen=True)
class _Splines:
    knots: Table
    cubics: Table
    """[row, knot, power]: log volatility in powers of the distance from the knot."""
    rows: Table
    """[piece]: the earlier row, the later row, and the later row's weight as intercept and slope in time."""
    shift: float

    def at(self, time: Value, log_spot: Value, piece: Value) -> Value:
        level = minimum(maximum(log_spot, self.knots[0]), self.knots[self.knots.shape[0] - 1])
        knot = locate(self.knots, level)
        distance = level - self.knots[knot]

        def on_row(row: Value) -> Value:
            a, b, c, d = (self.cubics[to_int(row), knot, power] for power in range(4))
            return exp(a + distance * (b + distance * (c + distance * d)))

        earlier, later = on_row(self.rows[piece, 0]), on_row(self.rows[piece, 1])
        return earlier + (self.rows[piece, 2] + self.rows[piece, 3] * time) * (later - earlier) + self.shift


@dataclass(frozen=True)
class GridSurface:
    """Each row is a natural cubic spline of log volatility in log spot, so it is positive and twice
    differentiable. Beyond each end, two more cubics bring its slope and curvature to 0."""

    times: Reals
    log_spots: Reals
    values: Reals
    shift: float

    @property
    def breaks(self) -> Reals:
        return self.times

    def keeps_forward(self, spot: float, maturity: float) -> bool:
        return True

    def on_pieces(self, starts: Reals) -> PiecedSurface:
        following = self.times.searchsorted(starts, side="right")
        earlier, later = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        gaps = self.times[later] - self.times[earlier]
        slopes = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps > 0)
        rows = np.column_stack([earlier, later, -slopes * self.times[earlier], slopes])
        return _Splines(*self._splines(), rows, self.shift)

    def _splines(self) -> tuple[Reals, Reals]:
        from scipy.interpolate import CubicSpline  # Slow to load, and only grids need it.

        x, y = self.log_spots, np.log(self.values)
        if len(x) == 1:
            return x, y[:, :, None] * np.array([1.0, 0, 0, 0])
        spline = CubicSpline(x, y, axis=1, bc_type="natural")
        left, right = x[1] - x[0], x[-1] - x[-2]
        knots = np.concatenate([x[0] - left * np.array([2, 1]), x, x[-1] + right * np.array([1, 2])])
        slope, last_slope = spline(x[0], 1), spline(x[-1], 1)
        zero = np.zeros_like(slope)
        # Outside the grid the curvature is a tent over two more cells, with the area that cancels the slope.
        before = [
            [y[:, 0] - slope * left, zero, zero, slope / (6 * left**2)],
            [y[:, 0] - slope * left * 5 / 6, slope / 2, slope / (2 * left), -slope / (6 * left**2)],
        ]
        bend = last_slope / (6 * right**2)
        after = [
            [y[:, -1], last_slope, zero, -bend],
            [y[:, -1] + last_slope * right * 5 / 6, last_slope / 2, -3 * right * bend, bend],
            [y[:, -1] + last_slope * right, zero, zero, zero],
        ]
        cubics = np.concatenate([before, spline.c[::-1].transpose(1, 0, 2), after])
        return knots, cubics.transpose(2, 0, 1)
