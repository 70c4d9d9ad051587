"""The Greeks that one reverse sweep gives, and the way from its adjoints to their entries.

A kernel's inputs are its numbers, and the adjoint gives the price's derivative by each. An entry is those times the
numbers' own derivatives by its input, which involve no paths. A spline's are known. The others are central
differences of the tables, over a step so small that they are right to about ten digits.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing.errors import PricingError
from pricing.greeks import GREEKS
from pricing.kernels.program import Parts, Program, parts_of, split
from pricing.market.piecewise import Reals
from pricing.market.surfaces import GridSurface
from pricing.market.volatility import FittedGrid
from pricing.methods.adjoint import AdjointEstimator
from pricing.methods.base import Column, Valuation
from pricing.methods.problem import Problem
from pricing.risk.steps import fine_steps

CARRY = {"rate", "dividend_yield"}
_ORDERS = {(kind,) for kind in ("volatility", "correlation", "parameter", *CARRY)}
"""The derivatives that an adjoint can give."""
_MOST_SLOPES = 2**24
"""A Greek's entries times the covariances that each moves."""


def available(problem: Problem, greeks: Mapping[str, Sequence[Column]]) -> list[str]:
    """The Greeks that an adjoint gives without bias."""
    names = [name for name in greeks if GREEKS[name].order in _ORDERS]
    adjoint = problem.method.adjoint_estimator(problem.base) if names else None
    return [name for name in names if adjoint and _gives(problem, adjoint, greeks[name])]


def estimator_for(problem: Problem, by_adjoint: Iterable[str]) -> AdjointEstimator:
    """A move in the drift has a score that is linear in the draws, which suits Sobol points better than a ramp does."""
    adjoint = problem.method.adjoint_estimator(problem.base)
    assert adjoint
    return replace(adjoint, smoothed=None) if all(GREEKS[name].order[0] in CARRY for name in by_adjoint) else adjoint


def _gives(problem: Problem, adjoint: AdjointEstimator, columns: Sequence[Column]) -> bool:
    (kind,), grid = columns[0].order, problem.base.grid
    if kind in CARRY and adjoint.holds and any(map(grid.escrows, grid.payers)):
        return False  # The escrow moves the levels against the part of the spot that is held.
    if kind == "parameter":
        return _keeps_form(problem, adjoint, columns)
    differenced = sum(_grid_of(problem, column) is None for column in columns)
    return differenced * problem.method.moved_numbers(problem.base) <= _MOST_SLOPES


def _keeps_form(problem: Problem, adjoint: AdjointEstimator, columns: Sequence[Column]) -> bool:
    """A parameter that leaves 0 can bring a new term with it, and one in a payoff that jumps can move the jump."""

    def form(valuation: Valuation) -> tuple[Any, ...]:
        process, (payoff, numbers) = valuation.grid.process, split(valuation.claim.payoff)
        equations = split(process.dynamics(valuation.product.maturity))[0]
        return equations, payoff, valuation.grid.dates.tobytes(), numbers.tobytes() if adjoint.holds else len(numbers)

    unmoved, steps = form(problem.base), fine_steps(problem, columns)
    moved = (problem.bumped(((column.entry[0], step),)) for column, step in zip(columns, steps, strict=True))
    return all(form(valuation) == unmoved for valuation in moved)


def _grid_of(problem: Problem, column: Column) -> GridSurface | None:
    """The grid, if the entry is a sum over its values."""
    (key,) = column.entry
    return problem.base.grid.process.volatility_grid(key.underlying) if key.kind == "volatility" else None


class _Slopes(NamedTuple):
    """The derivatives of some of the kernel's numbers by one entry's input."""

    entry: int
    positions: Any
    values: Reals


class _GridEntries(NamedTuple):
    """The entries that move one grid."""

    surface: GridSurface
    start: int
    """Where its cubics start among the kernel's numbers."""
    entries: list[int]
    weights: Any
    """[grid value, entry], perhaps sparse: how the value's logarithm moves with the entry's input."""


class Sensitivities:
    """The projection of a kernel's adjoints onto these columns."""

    def __init__(self, problem: Problem, columns: Sequence[Column], build: Callable[[Valuation], Program]) -> None:
        """`build` makes the sweeping program for a valuation."""
        self.stack, self._size = 0, len(columns)
        self.constants = np.zeros(len(columns))
        """The sensitivities of the part of the price that no path gives."""
        base, by_asset, plain = parts_of(build(problem.base)), dict[int, list[int]](), list[int]()
        for entry, column in enumerate(columns):
            (by_asset.setdefault(column.underlyings[0], []) if _grid_of(problem, column) else plain).append(entry)
        self._splines = [_splines(problem, base, entries, columns) for entries in by_asset.values()]
        self._slopes, moved = list[_Slopes](), np.zeros(len(base.numbers), bool)

        def numbers(column: Column, move: float) -> Reals | None:
            valuation = problem.bumped(((column.entry[0], move),))
            structure, found = split(build(valuation))
            alike = (structure, len(found)) == (base.structure, len(base.numbers))
            return np.append(found, valuation.claim.paid_today) if alike else None

        for entry, step in zip(plain, fine_steps(problem, [columns[i] for i in plain]), strict=True):
            slopes = _differenced(partial(numbers, columns[entry]), step)
            moved[positions := np.flatnonzero(slopes[:-1])] = True
            self._slopes.append(_Slopes(entry, positions, slopes[positions]))
            self.constants[entry] = slopes[-1]
        for splines in self._splines:
            moved[splines.start] = True
        self.moving = _headers(base, moved)
        """As `Differentiated` takes them."""

    def __call__(self, adjoints: Reals) -> Reals:
        """No sum goes through BLAS, whose order depends on its threads."""
        found = np.zeros((len(adjoints), self._size))
        for entry, positions, values in self._slopes:
            found[:, entry] = (adjoints[:, positions] * values).sum(axis=1)
        for surface, start, entries, weights in self._splines:
            by_log_value = surface.by_log_values(adjoints[:, start : start + surface.cubics.size])
            found[:, entries] = by_log_value.reshape(len(adjoints), -1) @ weights
        return found


def _differenced(numbers: Callable[[float], Reals | None], step: float) -> Reals:
    """From one side, to the same order, if the input is on an edge where the kernel changes: as the control may."""
    higher, lower = numbers(step), numbers(-step)
    if higher is not None and lower is not None:
        return (higher - lower) / (2 * step)
    step = -step if higher is None else step
    unmoved, near, far = (numbers(multiple * step) for multiple in range(3))
    if unmoved is None or near is None or far is None:
        raise PricingError(
            "unsuitable_greek", "A Greek's input is at a value where the model changes its form either way."
        )
    return (4 * (near - unmoved) - (far - unmoved)) / (2 * step)


def _splines(problem: Problem, base: Parts, entries: list[int], columns: Sequence[Column]) -> _GridEntries:
    from scipy import sparse  # Slow to load, and only grids need it.

    own = [columns[entry] for entry in entries]
    surface, volatility = _grid_of(problem, own[0]), problem.model.each_asset()[own[0].underlyings[0]].volatility
    assert surface
    (header,) = (header for header, table in base.tables.items() if table is surface.cubics)
    if isinstance(volatility, FittedGrid):
        buckets = volatility.by_bucket.reshape(surface.values.size, -1)
    else:
        buckets = sparse.diags_array(1 / surface.values.ravel())
    # A parallel move is the sum of the buckets, which come in the order of the grid's values or of the quotes.
    parts = [buckets if GREEKS[name].bucketed else buckets.sum(axis=1)[:, None] for name in dict(own)]
    return _GridEntries(surface, int(base.numbers[header]), entries, sparse.hstack(list(map(sparse.csc_array, parts))))


def _headers(base: Parts, moved: Any) -> list[int]:
    """The scalars that move, and the tables in which anything does."""
    starts = {header: int(base.numbers[header]) for header in base.tables}
    scalars = np.flatnonzero(moved[: min(starts.values(), default=len(moved))]).tolist()
    return sorted(scalars + [h for h, start in starts.items() if moved[start : start + base.tables[h].size].any()])
