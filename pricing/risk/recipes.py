"""Which columns make each Greek: the method's own, those of one reverse sweep, or central bumps on common numbers."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.models.base import Shift
from pricing.risk import sweeps
from pricing.risk.entries import OF_CARRY, OF_VOLATILITY, Shape, shape_of, shift_of
from pricing.risk.steps import bump_steps

BUMP = "central_bump"

Stencil = list[tuple[Shift, float]]
"""Shifted prices, with their weights."""


class Recipe(NamedTuple):
    """How one Greek is estimated."""

    name: str
    estimator: str
    columns: list[Column]
    steps: list[float]
    """Each entry's bump h, if it has one. Gamma has one for each spot, and vanna those and then the volatilities'."""
    shape: Shape
    swept: bool = False
    """Whether it comes from the reverse sweep. Its entries are then not among the tally's quantities."""

    @property
    def is_own(self) -> bool:
        """Whether it is among the columns of the method's programs."""
        return not self.swept and self.estimator not in (BUMP, "exact")

    def narrowed(self, distance: float) -> "Recipe":
        """For a value that lies so many deviations out. It bends over 1/distance of a deviation, and over
        1/distance² of the variance."""
        factor = max(distance / 2, 1.0) ** (1 if self.name in ("delta", "gamma", *OF_CARRY) else 2)
        return self._replace(steps=[float(f"{step / factor:.2g}") for step in self.steps])

    def bumps(self, column: Column) -> Stencil:
        """An entry, by Richardson's extrapolation from the central differences at h and 2h."""
        return self._difference(column, 1, 4 / 3) + self._difference(column, 2, -1 / 3)

    def change(self, column: Column) -> Stencil:
        """What extrapolating adds to the difference at h. It is of order h², and bounds the h⁴ that is left."""
        return self._difference(column, 1, 1 / 3) + self._difference(column, 2, -1 / 3)

    def _difference(self, column: Column, multiple: int, weight: float) -> Stencil:
        if self.estimator != BUMP:
            return []
        if self.name not in ("gamma", "vanna", "volga"):
            step = multiple * self.steps[self.columns.index(column)]
            return [(shift_of(column, sign * step), weight * sign / (2 * step)) for sign in (1, -1)]
        i, j = column.entry[0], column.entry[-1]
        step, other = multiple * self.steps[i], multiple * self.steps[j + len(self.columns) * (self.name == "vanna")]
        if i == j and self.name != "vanna":
            first = Column("delta" if self.name == "gamma" else "vega", (i,))
            sides = [(shift_of(first, sign * step), weight / step**2) for sign in (1, -1)]
            return [(Shift(), -2 * weight / step**2), *sides]

        def both(move: float, second: tuple[int, float]) -> Shift:
            return Shift(((i, move), second)) if self.name == "gamma" else Shift(((i, move),), (second,))

        return [
            (both(a * step, (j, b * other)), weight * a * b / (4 * step * other)) for a, b in product((1, -1), repeat=2)
        ]


def tallied(greeks: Sequence[Recipe]) -> list[Recipe]:
    """Those whose entries are among the tally's quantities."""
    return [recipe for recipe in greeks if not recipe.swept]


def stencils(greeks: Sequence[Recipe]) -> list[Stencil]:
    """One for each of the Greeks' quantities: every entry, and then the change of every entry that is bumped."""
    entries = [(recipe, column) for recipe in tallied(greeks) for column in recipe.columns]
    changes = [recipe.change(column) for recipe, column in entries if recipe.estimator == BUMP]
    return [recipe.bumps(column) for recipe, column in entries] + changes


def recipes(problem: Problem, names: Sequence[str], *, may_sweep: bool = True) -> list[Recipe]:
    """Raises `Refusal` for a Greek that must be bumped and cannot be."""
    if not names:
        return []
    own, underlyings = problem.method.estimators(problem.base), len(problem.base.market.process.spots)
    if problem.base.claim.holds_spot:
        own = {name: estimator for name, estimator in own.items() if name not in ("delta", "gamma")}
    if problem.base.claim.ruled:
        own = {}  # A bump takes the control variate, and a likelihood ratio on a short first leg is far noisier.
    shapes = {name: shape_of(name, problem.model, underlyings) for name in names}
    wanted = {name: shape.columns(name) for name, shape in shapes.items() if not is_zero(problem, name)}
    swept = sweeps.sweepable(problem, wanted) if may_sweep else []
    aim = sweeps.aim_of(problem, swept) if swept else None
    found = []
    for name, shape in shapes.items():
        estimator = aim.estimator if aim and name in swept else own.get(name, BUMP) if name in wanted else "exact"
        columns = wanted.get(name) or shape.columns(name)
        if estimator == BUMP and len(columns) > limits.MAX_BUMPED_ENTRIES:
            raise _too_many_bumps(problem, name, len(columns), may_sweep=may_sweep)
        steps = bump_steps(problem, columns) if estimator == BUMP else []
        found.append(Recipe(name, estimator, columns, steps, shape, name in swept))
    return found


def _too_many_bumps(problem: Problem, name: str, entries: int, *, may_sweep: bool) -> Refusal:
    where = f"here under the {problem.method.name} method" if may_sweep else "in a book"
    advice = "on a smaller model, or under exact or poisson" if may_sweep else "for each product alone"
    return Refusal(
        "greeks",
        f"{name} has {entries:,} entries, and {where} each takes four more prices, so the limit is "
        f"{limits.MAX_BUMPED_ENTRIES}. Ask for it {advice}",
    )


def is_zero(problem: Problem, name: str) -> bool:
    if problem.product.maturity == 0:
        return name not in ("delta", "gamma", "parameters")
    return name in (*OF_VOLATILITY, "correlation") and problem.base.market.process.certain
