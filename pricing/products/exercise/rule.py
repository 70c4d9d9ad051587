"""A fitted exercise rule: on each date, an estimate of what going on is worth."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value, array, select, spread, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table, entries
from pricing.market.piecewise import Reals
from pricing.products.exercise.basis import Basis
from pricing.products.exercise.choices import Alternatives, Choices, Spots

GROUP = 4
"""The number of cells is a multiple of this. A search finds the group, and then the cell."""
CENTRE, INVERSE_SCALE, LOWEST, HIGHEST = range(SCALINGS := 4)
NO_CHOICE = -1e300
_TINY, _BEYOND = 1e-290, 1e300


class Rule(NamedTuple):
    rows: NDArray[np.float32]
    """A row for each of the path's dates: the scalings of each coordinate; the edges of the lead's cells, with
    infinity for those not in use; and for each B-spline on those, each term's coefficient. The last date's are 0."""
    cells: int
    terms: int
    worth: float = 0.0
    """The value of going on from today."""
    slope: float = 0.0
    """The slope of the first date's value in the lead."""

    @classmethod
    def blank(cls, basis: Basis, dates: int, cells: int = GROUP) -> Self:
        rows = np.zeros((dates, SCALINGS * basis.size + cells + 1 + (cells + 2) * len(basis.terms)), np.float32)
        edges = SCALINGS * basis.size
        rows[:, edges + 1], rows[:, edges + 2 : edges + cells + 1] = 1.0, np.inf
        return cls(rows, cells, len(basis.terms))

    def table(self, basis: Basis) -> Reals:
        """For a kernel, flat. After the scalings and the lower edges, each cell has that edge again, 1 over its width,
        and for each term a parabola in the share of the way across it."""
        dates, first = len(self.rows), SCALINGS * basis.size
        scalings, edges, splines = np.split(self.rows.astype(float), [first, first + self.cells + 1], axis=1)
        splines, used = splines.reshape(dates, self.cells + 2, -1), np.isfinite(edges[:, 1:])
        starts = np.where(used, edges[:, :-1], 0.0)
        widths = np.where(used, edges[:, 1:] - starts, 0.0)
        # A quadratic B-spline passes each edge between the two coefficients that meet there.
        none = np.zeros((dates, 1))
        before, after = np.hstack([none, widths]), np.hstack([widths, none])
        at_edges = splines[:, :-1] + np.diff(splines, axis=1) * (before / (before + after + _TINY))[:, :, None]
        left, middle, right = at_edges[:, :-1], splines[:, 1:-1], at_edges[:, 1:]
        lines = [starts[:, :, None], (used / (widths + _TINY))[:, :, None], left, 2 * (middle - left)]
        lines += [left - 2 * middle + right, np.zeros((dates, self.cells, len(basis.terms) % 2))]
        cells = np.concatenate(lines, axis=2).reshape(dates, -1)
        return np.concatenate([scalings, np.where(used, starts, _BEYOND), cells], axis=1).ravel()


class Fitted(NamedTuple):
    rule: Rule
    waiting: float = 0.0
    """For an American: the fastest that its discounted intrinsic value was seen to fall, a year."""


class Assessment(NamedTuple):
    """A date, as the rule judges it."""

    turn: Alternatives
    coordinates: list[Value]
    continuation_value: Value
    """What it takes the dates after this one to be worth."""
    slope: Value
    """The slope of the continuation value in the lead, with the other coordinates held."""
    margin: Value
    """What it takes the chooser to gain by the offer. It is taken if this is above 0."""
    value: Value
    """What it takes the product to be worth, this date's payments included."""


@dataclass(frozen=True)
class ExercisePolicy:
    """A contract and a rule, in a kernel."""

    choices: Choices
    basis: Basis
    side: int
    """1 if the holder chooses, and −1 if the issuer does."""
    cells: float
    table: Table

    def at(self, date: Value, spots: Spots, state: list[Value], memory: list[Value], row: Value = None) -> Assessment:
        """`memory` is as the date before left it. The rule's row is the date's, unless another is named."""
        turn = self.choices.turn(date, spots, memory)
        amount = select(turn.open, turn.offer, turn.paid)
        coordinates = self.basis.coordinates(spots.whole, state, turn.memory, amount)
        later, slope = self._going_on(date if row is None else row, coordinates)
        held = turn.paid + select(turn.goes_on, later, 0.0)
        margin = select(turn.open, turn.offer - held if self.side > 0 else held - turn.offer, NO_CHOICE)
        return Assessment(turn, coordinates, later, slope, margin, select(margin > 0, turn.offer, held))

    def _going_on(self, row: Value, coordinates: list[Value]) -> tuple[Value, Value]:
        (lead, *others), table, cells = coordinates, self.table, to_int(self.cells)
        count = len(self.basis.terms)
        width = 2 + 3 * count + count % 2
        scalings = row * (SCALINGS * len(others) + cells * (1 + width))
        edges = scalings + SCALINGS * len(others)

        def scaled(index: int, value: Value) -> Value:
            centre, inverse, lowest, highest = (table[scalings + SCALINGS * index + i] for i in range(SCALINGS))
            return (minimum(maximum(value, lowest), highest) - centre) * inverse

        def pass_group(group: Value, cell: Value) -> Value:
            return cell + select(lead > table[edges + GROUP * (group + 1)], float(GROUP), 0.0)

        first = repeat((cells >> 2) - 1, pass_group, spread(0.0), dense=True)
        cell = first + sum(select(lead > edge, 1.0, 0.0) for edge in entries(table, edges, first, GROUP)[1:])
        start, inverse, *parabolas = entries(table, edges + cells, cell * width, width)
        units = [*map(scaled, range(len(others)), others)]
        terms = array([math.prod(units[i] for i in term) for term in self.basis.terms])
        level, rise, bend = (terms @ array(parabolas[i * count : (i + 1) * count]) for i in range(3))
        across = (lead - start) * inverse
        share = minimum(maximum(across, 0.0), 1.0)  # Beyond the first and the last edge it goes straight on.
        slope = rise + 2 * share * bend
        return level + share * (rise + share * bend) + (across - share) * slope, slope * inverse
