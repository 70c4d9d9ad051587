"""Which columns make each Greek: the method's own where it has them, else central bumps on common random numbers."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.kernels.graph import array
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.models.base import Shift

BUMP = "central_bump"


class Recipe(NamedTuple):
    """How one Greek is estimated."""

    name: str
    estimator: str
    columns: list[Column]
    steps: list[float]
    """The size of each bump, if it is bumped."""

    def bumps(self, column: Column) -> list[tuple[Shift, float]]:
        """The shifted prices that make up an entry, with their weights."""
        if self.estimator != BUMP:
            return []
        i = column.entry[0] if column.entry else 0
        step = self.steps[i]
        if self.name != "gamma":
            return [(_shift(self.name, i, sign * step), sign / (2 * step)) for sign in (1, -1)]
        j = column.entry[1]
        if i == j:
            return [
                (Shift(), -2 / step**2),
                *((Shift(spots=((i, sign * step),)), 1 / step**2) for sign in (1, -1)),
            ]
        return [
            (Shift(spots=((i, a * step), (j, b * self.steps[j]))), a * b / (4 * step * self.steps[j]))
            for a, b in product((1, -1), repeat=2)
        ]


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
        found.append(Recipe(name, estimator, columns, _steps(problem, name) if estimator == BUMP else []))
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
        steps = _steps(problem, "vega")
        for sign in (1, -1):
            try:
                problem.model.process(Shift(volatilities=tuple(enumerate(sign * step for step in steps))))
            except Refusal:
                raise Refusal(
                    "greeks",
                    f"vega moves implied volatilities by {max(steps):g}, which would make total variance fall",
                ) from None


def _is_zero(problem: Problem, name: str) -> bool:
    if problem.product.maturity == 0:
        return name in ("vega", "rho", "theta")
    return name == "vega" and problem.base.market.process.certain


def _steps(problem: Problem, name: str) -> list[float]:
    """Small bumps where paths move smoothly with the input. Where they jump, noise grows as the bump shrinks."""
    market = problem.base.market
    rough = problem.base.claim.jumps or problem.method.paths_jump(problem.base)
    if name == "rho":
        steps = [2e-3 if rough else 1e-4]
    elif name == "theta":
        nearest = min([market.dates[1], *market.process.pillars[market.process.pillars > 0]])
        steps = [min(market.dates[-1] * (0.02 if rough else 0.002), nearest / 4)]
    elif name == "vega":
        size = 5e-3 if rough else 1e-3
        steps = [min(size * unit, abs(level) / 10) for level, unit in problem.model.volatility_levels()]
    else:
        steps = _spot_steps(problem)
    return [float(f"{step:.2g}") for step in steps]


def _spot_steps(problem: Problem) -> list[float]:
    """A small part of each underlying's standard deviation to maturity, at today's volatility."""
    process, maturity = problem.base.market.process, problem.product.maturity
    sizes = np.abs(process.spots)
    deviations = np.zeros_like(sizes)
    if not process.certain:
        dynamics, nudge = process.dynamics(maturity), 1e-6
        start = array(dynamics.start)
        loadings = dynamics.coefficients(0.0, start, 0).diffusion.T
        moved = np.array([dynamics.underlyings(0.0, start + nudge * column, 0) for column in loadings], float)
        moves = moved - np.array(dynamics.underlyings(0.0, start, 0), float)
        deviations = np.linalg.norm(moves, axis=0) / nudge * np.sqrt(maturity)
    steps = np.where(
        deviations > 0, deviations / (20 if problem.base.claim.jumps else 50), np.where(sizes > 0, sizes, 1.0) / 1000
    )
    return list(np.minimum(steps, sizes / 20) if problem.model.positive else steps)
