"""Volatility as a function of time and log spot, in the form that kernels evaluate.

Time is cut into pieces within which everything is smooth. A surface lists the `breaks` it needs, and
`on_pieces` lays it out for the pieces finally chosen.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.kernels.functions import exp, exp_moderate, floor
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.memory import Table, entries, locate
from pricing.market.piecewise import Accumulation, Reals

_MOST_BUCKETS = 16_384
_MOST_REMEMBERED = 4096
"""The values of a grid whose tables are kept."""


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
    """A volatility that is the same at every spot, so the asset is lognormal."""

    variance: Accumulation

    @property
    def breaks(self) -> Reals:
        return self.variance.starts

    def keeps_forward(self, spot: float, maturity: float) -> bool:
        return True

    def on_pieces(self, starts: Reals) -> PiecedSurface:
        return _Levels(np.sqrt(self.variance.rate(starts)))


def from_today(time: Value) -> Value:
    """For a formula in t. Theta's bump starts a little before today, where one such as √t has no value."""
    return select(time < 0, 0.0, time)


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
        return self.expression([from_today(time + self.elapsed), exp(log_spot)]) + self.shift


@dataclass(frozen=True)
class _Splines:
    """Each cubic is written twice, about either of its knots, so a log spot need only find a knot next to it."""

    finder: "_Buckets | _Bisection"
    cubics: Table
    """Flat, by row, knot, side (below, above) and power of the distance from the knot: log volatility."""
    rows: Table
    """[piece]: where the earlier and the later row start, and the later's weight as intercept and slope in time."""
    moderate: bool
    """Whether no cubic overshoots so far that its exponential could overflow."""

    def at(self, time: Value, log_spot: Value, piece: Value) -> Value:
        knot, offset = self.finder.near(log_spot)
        distance = log_spot - knot
        offset = offset + select(distance < 0, 0.0, 4.0)

        def on_row(start: Value) -> Value:
            a, b, c, d = entries(self.cubics, to_int(start), offset, 4)
            return (exp_moderate if self.moderate else exp)(a + distance * (b + distance * (c + distance * d)))

        earlier, later = on_row(self.rows[piece, 0]), on_row(self.rows[piece, 1])
        return earlier + (self.rows[piece, 2] + self.rows[piece, 3] * time) * (later - earlier)


@dataclass(frozen=True)
class _Buckets:
    """Equal buckets, each too narrow to hold two knots."""

    lowest: float
    density: float
    last: float
    knots: Table
    """Flat, by bucket: the knot nearest to its middle, and where that knot's cubics are in a row."""

    def near(self, log_spot: Value) -> list[Value]:
        bucket = floor((log_spot - self.lowest) * self.density)
        # NaN goes to the first bucket, and comes through in the distance.
        return entries(self.knots, 0, 2 * select(bucket > 0, select(bucket < self.last, bucket, self.last), 0.0), 2)


@dataclass(frozen=True)
class _Bisection:
    """For knots so uneven that buckets would be too many."""

    knots: Table

    def near(self, log_spot: Value) -> list[Value]:
        index = locate(self.knots, log_spot)
        return [self.knots[index], 8.0 * index]


def _finder(knots: Reals) -> _Buckets | _Bisection:
    width = 0.99 * np.diff(knots).min() if len(knots) > 1 else 1.0
    count = int((knots[-1] - knots[0]) / width) + 1
    if count > _MOST_BUCKETS:
        return _Bisection(knots)
    nearest = ((knots[1:] + knots[:-1]) / 2).searchsorted(knots[0] + (np.arange(count) + 0.5) * width)
    table = np.column_stack([knots[nearest], 8.0 * nearest]).ravel()
    return _Buckets(float(knots[0]), float(1 / width), count - 1.0, table)


@dataclass(frozen=True)
class GridSurface:
    """Each row is a natural cubic spline of log volatility in log spot, so it is positive and twice
    differentiable. Beyond each end, two more cubics bring its slope and curvature to 0."""

    times: Reals
    log_spots: Reals
    values: Reals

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
        finder, cubics, moderate = self._tables
        row = len(cubics) // len(self.times)
        rows = np.column_stack([earlier * row, later * row, -slopes * self.times[earlier], slopes])
        return _Splines(finder, cubics, rows, moderate)

    @property
    def cubics(self) -> Reals:
        """The table that a kernel reads."""
        return self._tables[1]

    def by_log_values(self, by_cubics: Reals) -> Reals:
        """[case, row, spot], from derivatives by the table's entries. The cubics are linear in the log values."""
        found: Reals = by_cubics.reshape(len(by_cubics) * len(self.times), -1) @ self._basis
        return found.reshape(len(by_cubics), *self.values.shape)

    @cached_property
    def _basis(self) -> Any:
        """[entry of a row, spot]. A value's influence dies away along a spline, so it is sparse, to rounding."""
        from scipy import sparse

        basis = _both_sides(log_cubics(self.log_spots, np.eye(len(self.log_spots)))[1]).reshape(len(self.log_spots), -1)
        return sparse.csc_array(np.where(np.abs(basis) > 1e-16 * np.abs(basis).max(axis=0), basis, 0.0).T)

    @cached_property
    def _tables(self) -> tuple[_Buckets | _Bisection, Reals, bool]:
        make = _tables if self.values.size <= _MOST_REMEMBERED else _tables.__wrapped__
        finder, cubics, moderate = make(self.log_spots.tobytes(), self.values.tobytes())
        return finder, cubics.view(), moderate  # A view of its own tells this surface's table from a like one's.


@lru_cache(maxsize=64)
def _tables(log_spots: bytes, values: bytes) -> tuple[_Buckets | _Bisection, Reals, bool]:
    """Remembered, since most of a Greek's moves leave a grid as it was."""
    spots = np.frombuffer(log_spots)
    knots, above = log_cubics(spots, np.log(np.frombuffer(values).reshape(-1, len(spots))))
    reach = (np.abs(above) * np.diff(knots, append=knots[-1])[:, None] ** np.arange(4)).sum(axis=2).max()
    return _finder(knots), _both_sides(above).ravel(), bool(reach < 700)


def _both_sides(above: Reals) -> Reals:
    """The cubics that meet at a knot differ only in their highest power."""
    below = above.copy()
    below[:, 0, 3], below[:, 1:, 3] = 0.0, above[:, :-1, 3]
    return np.stack([below, above], axis=2)


def log_cubics(log_spots: Reals, log_values: Reals) -> tuple[Reals, Reals]:
    """The knots of a grid's splines, and [row, knot, power]: the cubic above each, in the distance from it."""
    from scipy.interpolate import CubicSpline  # Slow to load, and only grids need it.

    x, y = log_spots, log_values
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
