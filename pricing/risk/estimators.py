"""How each Greek is estimated: by the method itself, by the adjoint, or by central bumps on common random numbers."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from pricing import limits
from pricing.greeks import GREEKS, Order, Shape
from pricing.inputs.messages import Refusal
from pricing.market.parameters import Bump, Key
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.risk import adjoints
from pricing.risk.steps import bump_steps

BUMP = "central_bump"

Stencil = list[tuple[Bump, float]]
"""Bumped prices, with their weights."""


class GreekEstimator(NamedTuple):
    """How one Greek is estimated."""

    name: str
    estimator: str
    columns: list[Column]
    steps: dict[Key, float]
    """If it is bumped, the step h of each input that it moves."""
    shape: Shape
    by_adjoint: bool = False
    """Whether it comes from the adjoint. Its entries are then not among the tally's quantities."""

    @property
    def is_own(self) -> bool:
        """Whether it is among the columns of the method's programs."""
        return not self.by_adjoint and self.estimator not in (BUMP, "exact")

    def with_steps(self, steps: Sequence[float]) -> "GreekEstimator":
        return self._replace(steps={key: float(f"{step:.2g}") for key, step in zip(self.steps, steps, strict=True)})

    def narrowed(self, distance: float) -> "GreekEstimator":
        """With smaller bumps, for a value that lies so many deviations out. Such a value bends over 1/distance of a
        deviation in the forward, and over 1/distance² of the variance."""
        moves_forward = set(GREEKS[self.name].order) <= {"spot", *adjoints.CARRY}
        factor = max(distance / 2, 1.0) ** (1 if moves_forward else 2)
        return self.with_steps([step / factor for step in self.steps.values()])

    def bumps(self, column: Column) -> Stencil:
        """An entry, by Richardson's extrapolation from the central differences at h and 2h."""
        return self._difference(column, 1, 4 / 3) + self._difference(column, 2, -1 / 3)

    def change(self, column: Column) -> Stencil:
        """What extrapolating adds to the difference at h. It is of order h², and bounds the h⁴ that is left."""
        return self._difference(column, 1, 1 / 3) + self._difference(column, 2, -1 / 3)

    def _difference(self, column: Column, multiple: int, weight: float) -> Stencil:
        if self.estimator != BUMP:
            return []
        one, other = column.entry[0], column.entry[-1]
        h, k = multiple * self.steps[one], multiple * self.steps[other]
        if len(column.entry) == 1:
            return [(((one, a * h),), weight * a / (2 * h)) for a in (1, -1)]
        if one == other:
            return [((), -2 * weight / h**2), *((((one, a * h),), weight / h**2) for a in (1, -1))]
        corners = product((1, -1), repeat=2)
        return [(((one, a * h), (other, b * k)), weight * a * b / (4 * h * k)) for a, b in corners]


def tallied(greeks: Sequence[GreekEstimator]) -> list[GreekEstimator]:
    """The Greeks whose entries are among the tally's quantities."""
    return [greek for greek in greeks if not greek.by_adjoint]


def stencils(greeks: Sequence[GreekEstimator]) -> list[Stencil]:
    """One for each of the Greeks' quantities: every entry, and then the change of every entry that is bumped."""
    entries = [(greek, column) for greek in tallied(greeks) for column in greek.columns]
    changes = [greek.change(column) for greek, column in entries if greek.estimator == BUMP]
    return [greek.bumps(column) for greek, column in entries] + changes


def columns_of(problem: Problem, name: str) -> list[Column]:
    return [Column(name, entry) for entry in problem.models.shape(name).entries]


def own_estimators(problem: Problem) -> dict[Order, str]:
    """The derivatives that the method estimates on the price's own paths, of those that suit the claim."""
    claim = problem.base.claim
    if claim.ruled:
        return {}  # A bump takes the control variate, and a likelihood ratio on a short first leg is far noisier.
    own = problem.method.estimators(problem.base)
    return {order: estimator for order, estimator in own.items() if not (claim.holds_spot and "spot" in order)}


def greek_estimators(problem: Problem, names: Sequence[str], *, may_use_adjoint: bool = True) -> list[GreekEstimator]:
    """Raises `Refusal` for a Greek that must be bumped and cannot be."""
    if not names:
        return []
    own, every = own_estimators(problem), {name: columns_of(problem, name) for name in names}
    wanted = {name: columns for name, columns in every.items() if not is_zero(problem, name)}
    by_adjoint = adjoints.available(problem, wanted) if may_use_adjoint else []
    adjoint = adjoints.estimator_for(problem, by_adjoint).estimator if by_adjoint else ""
    found = []
    for name, columns in every.items():
        estimator = adjoint if name in by_adjoint else own.get(GREEKS[name].order, BUMP) if name in wanted else "exact"
        if estimator == BUMP and len(columns) > limits.MAX_BUMPED_ENTRIES:
            raise _too_many_bumps(problem, name, len(columns), may_use_adjoint=may_use_adjoint)
        steps = bump_steps(problem, columns) if estimator == BUMP else {}
        found.append(GreekEstimator(name, estimator, columns, steps, problem.models.shape(name), name in by_adjoint))
    return found


def _too_many_bumps(problem: Problem, name: str, entries: int, *, may_use_adjoint: bool) -> Refusal:
    where = f"here under the {problem.method.name} method" if may_use_adjoint else "in a book"
    advice = "on a smaller model, or under exact or poisson" if may_use_adjoint else "for each product alone"
    return Refusal(
        "greeks",
        f"{name} has {entries:,} entries, and {where} each takes four more prices, so the limit is "
        f"{limits.MAX_BUMPED_ENTRIES}. Ask for it {advice}",
    )


def is_zero(problem: Problem, name: str) -> bool:
    """Whether the Greek is known to be 0: at expiry, or with no randomness for its inputs to act on."""
    kinds = set(GREEKS[name].order)
    if problem.product.maturity == 0:
        return not kinds <= {"spot", "parameter"}
    return bool(kinds & {"volatility", "correlation"}) and problem.base.grid.process.certain
