"""Time steps that measure their own bias: each path is run at n, 2n and 4n steps on one Brownian motion.

Each of the three is a program of its own, on the same kernel. It gives the product a path on its own steps, so
whatever a payoff does between them, as a continuous barrier does, is inside the measured bias too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pricing import limits
from pricing.market.piecewise import Reals
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    ROUGHNESS_COLUMN,
    Coarser,
    Column,
    Discretisation,
    Programs,
    Valuation,
)
from pricing.methods.stepped import SteppedProgram, Stepping, TimeSteps
from pricing.models.steps.base import Stepper
from pricing.models.steps.general import GeneralStep
from pricing.products.observed import claim_of
from pricing.products.payoffs import Cash
from pricing.transitions.bridge import Bridge
from pricing.transitions.grids import cut, subdivided
from pricing.transitions.transition import Transition

FEWEST_STEPS = 8
"""The fewest steps at the coarsest of the three levels."""
_COLUMNS = (PAYOFF_COLUMN, CONTROL_COLUMN, ROUGHNESS_COLUMN)


class Adaptive(Stepping):
    measures_bias = True

    def overflow_advice(self, discretisation: Discretisation) -> str:
        return (
            f"It did so at {discretisation.steps} time steps too. "
            "Check that the payoff is finite wherever the model can go. "
            "A state variable is kept inside a root's domain only if its noise vanishes at the edge, and its drift "
            "there does not point out. Try variables such as logs that cannot leave their range."
        )

    def first_discretisation(self, valuation: Valuation, intensity: float | None) -> Discretisation:
        return Discretisation(steps=4 * (len(_coarsest(valuation)) - 1))

    def most_steps(self, valuation: Valuation) -> int:
        size = max(_stepper(valuation).factors, len(valuation.grid.process.spots))
        return min(limits.MAX_ADAPTIVE_STEPS, limits.MAX_ADAPTIVE_DRAWS // size)

    def bump_discontinuous(self, valuation: Valuation) -> bool:
        return _stepper(valuation).bump_discontinuous

    def caveats(self, valuation: Valuation) -> dict[str, str]:
        names, kept = list(valuation.grid.model.names), valuation.grid.process.step_limits
        sides = [f"{names[underlying]} {limit}" for underlying, limit in kept(valuation.product.maturity)]
        message = (
            f"The time steps keep {' and '.join(sides)}, as the model does, by skewing their noise near the edge. "
            "That fades as the steps shrink, and is inside bias_bound."
        )
        return {"kept_in_domain": message} if sides else {}

    def transition(self, valuation: Valuation, discretisation: Discretisation) -> Transition:
        return next(_levels(valuation, discretisation)).transition

    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        return [
            (program, [Coarser(column, doublings) if doublings else column for column in _COLUMNS])
            for doublings, program in enumerate(_levels(valuation, discretisation))
        ]


def _levels(valuation: Valuation, discretisation: Discretisation) -> Iterator[SteppedProgram]:
    """From the finest to the coarsest."""
    assert discretisation.steps
    coarsest, stepper = _coarsest(valuation), _stepper(valuation)
    halvings = round(math.log2(discretisation.steps / (len(coarsest) - 1)))
    return (_level(valuation, stepper, coarsest, halvings - doublings) for doublings in range(3))


def _stepper(valuation: Valuation) -> Stepper:
    process, maturity = valuation.grid.process, float(valuation.grid.times[-1])
    return process.stepper(maturity) or GeneralStep.of(process, maturity)


def _coarsest(valuation: Valuation) -> Reals:
    """The grid that every level halves: the product's dates, the model's pillars, and no long gap between them.

    Like the dates, it is as the request has it, so that a bump in time moves the steps and does not add one.
    """
    grid = valuation.grid
    dates = grid.dates
    pillars = (grid.model.process() if grid.elapsed else grid.process).pillars
    pillars = pillars[(pillars > 0) & (pillars < dates[-1])]
    following = dates.searchsorted(pillars)
    apart = np.minimum(dates[following] - pillars, pillars - dates[following - 1]) > 1e-9 * dates[-1]
    return subdivided(np.union1d(dates, pillars[apart]), dates[-1] / FEWEST_STEPS)


def _level(valuation: Valuation, stepper: Stepper, coarsest: Reals, halvings: int) -> SteppedProgram:
    grid, claim, parts = valuation.grid, valuation.claim, 2**halvings
    knots = _times(valuation, coarsest)
    times, lengths = cut(knots, parts), np.repeat(np.diff(knots) / parts, parts)
    pieces = stepper.pieces.searchsorted(times[:-1] + lengths / 2, "right") - 1
    if not valuation.product.continuous_monitors:
        observed = parts * coarsest.searchsorted(grid.dates)
    else:
        grid = replace(grid, dates=cut(coarsest, parts), step_times=times)
        claim, observed = claim_of(valuation.product, grid), np.arange(len(times))
    control, mean = claim.control or (Cash(0.0), 0.0)
    discounts = grid.process.discounts(times[observed])
    steps = TimeSteps(
        _nested_bridge(knots, halvings, stepper.factors),
        stepper,
        grid.process.spots,
        valuation.product.bridged,
        np.column_stack([times[:-1], lengths, np.sqrt(lengths), pieces]),
        np.column_stack([observed, times[observed], pieces[np.maximum(observed - 1, 0)], discounts]),
        grid.payouts,
    )
    return SteppedProgram(steps, claim.payoff, control, mean)


def _times(valuation: Valuation, nodes: Reals) -> Reals:
    """How far off a grid's points are once a bump's time has passed. That is short of any date or pillar."""
    elapsed = valuation.grid.elapsed
    return np.where(nodes > 0, nodes - elapsed, 0.0)


def _nested_bridge(knots: Reals, halvings: int, factors: int) -> Bridge:
    """A bridge over the knots and then over each halving in turn, so that a finer level only adds draws."""
    parts, lengths = 2**halvings, np.diff(knots)
    rows = [Bridge.over(knots, factors).order * [parts, parts, parts, 1, 1, 1]]
    for _ in range(halvings):
        left, halves = np.arange(len(lengths)) * parts, np.full(len(lengths), 0.5)
        rows.append(np.column_stack([left + parts // 2, left, left + parts, halves, halves, np.sqrt(lengths) / 2]))
        parts, lengths = parts // 2, np.repeat(lengths / 2, 2)
    return Bridge(np.concatenate(rows), lengths**-0.5, factors)
