"""From one forced node to the next, by way of Poisson times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np

from pricing.kernels.draws import Stream
from pricing.kernels.functions import log_positive, sqrt
from pricing.kernels.graph import LANES, Array, Value, array, spread
from pricing.kernels.loops import repeat_while
from pricing.kernels.memory import Table, locate
from pricing.market.piecewise import Reals
from pricing.methods.base import Discretisation, Valuation
from pricing.methods.scheme import general, separate
from pricing.methods.scheme.motions import Motions
from pricing.methods.scheme.step import Frozen, Move
from pricing.models.base import Dynamics

HAZARD_START, HAZARD_SLOPE = 0.3, 1.00465
"""Poisson times come at the rate λ (start + slope × λ × the time since the last node), so the mean gap is
1/λ. Long gaps, which make most of the variance, are far rarer than at a constant rate."""
GAPS_PER_SEGMENT = 3.0
MAX_SEGMENTS = 16
"""Nodes are added, for Sobol points to fix the Brownian motion at, until there are this many segments."""

Carried = TypeVar("Carried")


class Transit(NamedTuple):
    """One step, as an operator sees it."""

    time: Value
    """At its start."""
    left: Value
    """From its start to the segment's end."""
    cell: Value
    """The step's cell of the intensity's profile."""
    move: Move
    arrived: Frozen | None = None
    """None at the segment's end, where nothing is corrected."""
    importance: Value = 0
    """1 / the rate of Poisson times at its end."""
    signs: Stream | None = None
    score: Value = 0
    """The score of the shift in w, for an adjoint that holds the dates still."""


Steer = Callable[[Frozen, Value, Array, Value], tuple[Array, Value]]
"""From a node, a step's length, its increment and the time left in the segment: that increment as an adjoint is to move
it, and the score."""


class PoissonGap(NamedTuple):
    length: Value
    importance: Value
    cell: Value


@dataclass(frozen=True)
class Walk:
    dynamics: Dynamics
    motions: Motions
    apart: bool
    """Whether each variable's coefficients depend on it alone."""
    invertible: bool
    cells: Table
    """The times from which each mean gap holds."""
    mean_gaps: Table
    limit: float
    """The fastest relative change in time that a move follows."""

    @classmethod
    def of(cls, valuation: Valuation, discretisation: Discretisation, *, invertible: bool) -> Self:
        assert discretisation.intensity
        process, maturity = valuation.grid.process, valuation.grid.times[-1]
        dynamics, correlation = process.separated(maturity) or (process.dynamics(maturity), None)
        size = len(dynamics.start)
        motions = Motions(size) if correlation is None else Motions.correlated(correlation, process.unmoved_correlation)
        intensities = discretisation.intensity * np.array(discretisation.profile or (1.0,))
        cells = maturity * np.array(discretisation.cells[:-1])
        apart = size == 1 or correlation is not None
        return cls(dynamics, motions, apart, invertible, cells, 1 / intensities, float(4 + 2 * intensities.max()))

    def even_nodes(self, end: float, maturity: float, forced: Reals) -> Reals:
        """The forced nodes, and enough others before `end` for the Sobol points, evenly spaced in mean gaps."""
        times = np.append(self.cells, maturity)
        gaps = np.append(0, np.cumsum(np.diff(times) / self.mean_gaps))
        count = min(int(np.ceil(gaps[-1] / GAPS_PER_SEGMENT - 1e-3)), MAX_SEGMENTS)
        spacing = np.interp(end, times, gaps) / max(count, 1)
        even = np.arange(1, count) * spacing
        apart = np.abs(even[:, None] - np.interp(forced, times, gaps)).min(axis=1) > spacing / 2
        return np.union1d(forced, np.interp(even[apart], gaps, times))

    def freeze(self, time: Value, state: Array) -> Frozen:
        """At a forced node, this is the far side."""
        piece = locate(self.dynamics.pieces, time)
        freeze = separate.freeze if self.apart else general.freeze
        return freeze(lambda t, x: self.dynamics.coefficients(t, x, piece), time, state, self.limit)

    def move(self, frozen: Frozen, s: Value, w: Array) -> Move:
        return frozen.move(self.motions, s, w, self.invertible)

    def noise(self, stream: Stream, first: Value, deviation: Value) -> Array:
        """A correlated increment, from the draws at a position on."""
        return self.motions.mix(stream.paired_normals(first, self.motions.size) * deviation)

    def gap(self, times: Stream, count: Value, time: Value) -> PoissonGap:
        """From a node to the next Poisson time, at the intensity that holds at the node."""
        exponential, cell = -log_positive(times.uniform(count)), locate(self.cells, time)
        hazard, mean = sqrt(HAZARD_START**2 + 2 * HAZARD_SLOPE * exponential), self.mean_gaps[cell]
        return PoissonGap(exponential * (2 * mean) / (hazard + HAZARD_START), mean / hazard, cell)

    def cross(
        self,
        span: tuple[Value, Value],
        state: Array,
        increment: Array,
        streams: tuple[Stream, Stream],
        operators: Carried,
        carry: Callable[[Carried, Transit], Carried],
        steer: Steer = lambda frozen, s, w, left: (w, 0),
    ) -> tuple[Array, Carried]:
        """Carry a load over the segment `span` = (start, length), bridging the motions' increment over it.

        The first stream is the path's own. The second gives the Poisson times, which lanes share, so that
        none of them ever waits for another.
        """
        (start, length), (stream, times), size = span, streams, self.motions.size

        # The time left is carried, since subtracting from the segment's end would cancel.
        def step(
            count: Value, carried: tuple[Value, PoissonGap, Frozen, Array, Carried]
        ) -> tuple[Value, PoissonGap, Frozen, Array, Carried]:
            left, gap, frozen, increment, operators = carried
            later, share = left - gap.length, gap.length / left
            following = self.gap(times, count + 1, start + (length - later))
            w = increment * share + self.noise(stream, count * size, sqrt(share * later))
            steered, score = steer(frozen, gap.length, w, left)
            move = self.move(frozen, gap.length, steered)
            arrived = self.freeze(start + (length - later), move.arrival)
            transit = Transit(
                start + (length - left), left, gap.cell, move, arrived, gap.importance, times.child(count), score
            )
            return later, following, arrived, increment - w, carry(operators, transit)

        first = (length, self.gap(times, 0, start), self.freeze(start, state), increment, operators)
        left, gap, frozen, increment, operators = repeat_while(lambda _, c: c[1].length < c[0], step, first)
        steered, score = steer(frozen, left, increment, left)
        move = self.move(frozen, left, steered)
        return move.arrival, carry(operators, Transit(start + (length - left), left, gap.cell, move, score=score))

    @property
    def lanes(self) -> int:
        """Fewer as a step grows: measured, it is quicker to run and to compile."""
        return LANES if self.motions.size == 1 else LANES // 2 if self.motions.size < 8 else LANES // 4

    @property
    def start(self) -> Array:
        return array([spread(value) for value in self.dynamics.start])
