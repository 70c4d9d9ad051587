"""Which columns make each Greek: the method's own where it has them, else central bumps on common random numbers."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.models.base import Shift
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
    """The size h of each bump, if it is bumped."""

    @property
    def is_own(self) -> bool:
        """Whether the method's programs give it."""
        return self.estimator not in (BUMP, "exact")

    def narrowed(self, distance: float) -> "Recipe":
        """For a value that lies so many deviations out. It bends over 1/distance of a deviation, and over
        1/distance² of the variance."""
        factor = max(distance / 2, 1.0) ** (2 if self.name in ("vega", "theta") else 1)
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
        i = column.entry[0] if column.entry else 0
        step = multiple * self.steps[i]
        if self.name != "gamma":
            return [(_shift(self.name, i, sign * step), weight * sign / (2 * step)) for sign in (1, -1)]
        j = column.entry[1]
        if i == j:
            sides = [(Shift(spots=((i, sign * step),)), weight / step**2) for sign in (1, -1)]
            return [(Shift(), -2 * weight / step**2), *sides]
        other = multiple * self.steps[j]
        return [
            (Shift(spots=((i, a * step), (j, b * other))), weight * a * b / (4 * step * other))
            for a, b in product((1, -1), repeat=2)
        ]


def stencils(greeks: Sequence[Recipe]) -> list[Stencil]:
    """One for each of the Greeks' quantities: every entry, and then the change of every entry that is bumped."""
    entries = [(recipe, column) for recipe in greeks for column in recipe.columns]
    changes = [recipe.change(column) for recipe, column in entries if recipe.estimator == BUMP]
    return [recipe.bumps(column) for recipe, column in entries] + changes


def _shift(greek: str, underlying: int, step: float) -> Shift:
    moves = ((underlying, step),)
    return {
        "delta": Shift(spots=moves),
        "vega": Shift(volatilities=moves),
        "rho": Shift(rate=step),
        "theta": Shift(elapsed=step),
    }[greek]


def recipes(problem: Problem, names: Sequence[str]) -> list[Recipe]:
    own = problem.method.estimators(problem.base) if names else {}
    if problem.base.claim.holds_spot:
        own = {name: estimator for name, estimator in own.items() if name not in ("delta", "gamma")}
    underlyings = range(len(problem.base.market.process.spots))
    entries: dict[str, list[tuple[int, ...]]] = {
        "delta": [(i,) for i in underlyings],
        "vega": [(i,) for i in underlyings],
        "gamma": list(combinations_with_replacement(underlyings, 2)),
    }
    found = []
    for name in dict.fromkeys(names):
        estimator = "exact" if _is_zero(problem, name) else own.get(name, BUMP)
        columns = [Column(name, entry) for entry in entries.get(name, [()])]
        found.append(Recipe(name, estimator, columns, bump_steps(problem, name) if estimator == BUMP else []))
    return found


def check_greeks(problem: Problem, names: Sequence[str]) -> None:
    """Refuse, by name, a Greek that cannot be given."""
    for name in names:
        if reason := problem.model.meaningless_greeks.get(name):
            raise Refusal("greeks", f"{name} has no meaning here: {reason}. Price twice with one seed instead")
    underlyings = len(problem.base.market.process.spots)
    if "gamma" in names and underlyings > limits.MAX_GAMMA_ASSETS:
        raise Refusal(
            "greeks",
            f"gamma is a matrix of at most {limits.MAX_GAMMA_ASSETS} assets; there are {underlyings}",
        )
    if "vega" in names and not _is_zero(problem, "vega"):
        if not all(level for level, _ in problem.model.volatility_levels()):
            raise Refusal("greeks", "vega is a central bump, and a volatility of 0 cannot be moved down")
        bump_steps(problem, "vega")


def _is_zero(problem: Problem, name: str) -> bool:
    if problem.product.maturity == 0:
        return name in ("vega", "rho", "theta")
    return name == "vega" and problem.base.market.process.certain
