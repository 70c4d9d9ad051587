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
    Pace,
    Programs,
    Valuation,
)
from pricing.methods.stepped import SteppedProgram, Stepping, TimeSteps
from pricing.models.steps.base import Stepper
from pricing.models.steps.general import GeneralStep
from pricing.products.observed import claim_of
from pricing.products.payoffs import Cash
from pricing.samplers.bridge import Bridge
from pricing.samplers.grids import cut, subdivided
from pricing.samplers.transition import Transition

FEWEST_STEPS = 8
"""At the coarsest of the three levels."""
_COLUMNS = (PAYOFF_COLUMN, CONTROL_COLUMN, ROUGHNESS_COLUMN)


class Adaptive(Stepping):
    measures_bias = True

    def overflow_advice(self, pace: Pace) -> str:
        return (
            f"It did so at {pace.steps} time steps too. Check that the payoff is finite wherever the model can go. "
            "A state variable is kept inside a root's domain only if its noise vanishes at the edge, and its drift "
            "there does not point out. Try variables such as logs that cannot leave their range."
        )

    def first_pace(self, valuation: Valuation, intensity: float | None) -> Pace:
        return Pace(steps=4 * (len(_coarsest(valuation)) - 1))

    def most_steps(self, valuation: Valuation) -> int:
        size = max(_stepper(valuation).factors, len(valuation.market.process.spots))
        return min(limits.MAX_ADAPTIVE_STEPS, limits.MAX_ADAPTIVE_DRAWS // size)

    def paths_jump(self, valuation: Valuation) -> bool:
        return _stepper(valuation).jumps

    def caveats(self, valuation: Valuation) -> dict[str, str]:
        names, kept = list(valuation.market.model.names), valuation.market.process.step_limits
        sides = [f"{names[underlying]} {limit}" for underlying, limit in kept(valuation.product.maturity)]
        message = (
            f"The time steps keep {' and '.join(sides)}, as the model does, by skewing their noise near the edge. "
            "That fades as the steps shrink, and is inside bias_bound."
        )
        return {"kept_in_domain": message} if sides else {}

    def transition(self, valuation: Valuation, pace: Pace) -> Transition:
        return next(_levels(valuation, pace)).transition

    def programs(self, valuation: Valuation, greeks: Sequence[Column], pace: Pace) -> Programs:
        return [
            (program, [Coarser(column, doublings) if doublings else column for column in _COLUMNS])
            for doublings, program in enumerate(_levels(valuation, pace))
        ]


def _levels(valuation: Valuation, pace: Pace) -> Iterator[SteppedProgram]:
    """From the finest to the coarsest."""
    assert pace.steps
    coarsest, stepper = _coarsest(valuation), _stepper(valuation)
    halvings = round(math.log2(pace.steps / (len(coarsest) - 1)))
    return (_level(valuation, stepper, coarsest, halvings - doublings) for doublings in range(3))


def _stepper(valuation: Valuation) -> Stepper:
    process, maturity = valuation.market.process, float(valuation.market.times[-1])
    return process.stepper(maturity) or GeneralStep.of(process, maturity)


def _coarsest(valuation: Valuation) -> Reals:
    """The grid that every level halves: the product's dates, the model's pillars, and no long gap between them.

    Like the dates, it is as the request has it, so that a bump in time moves the steps and does not add one.
    """
    market = valuation.market
    dates = market.dates
    pillars = (market.model.process() if market.elapsed else market.process).pillars
    pillars = pillars[(pillars > 0) & (pillars < dates[-1])]
    following = dates.searchsorted(pillars)
    apart = np.minimum(dates[following] - pillars, pillars - dates[following - 1]) > 1e-9 * dates[-1]
    return subdivided(np.union1d(dates, pillars[apart]), dates[-1] / FEWEST_STEPS)


def _level(valuation: Valuation, stepper: Stepper, coarsest: Reals, halvings: int) -> SteppedProgram:
    market, claim, parts = valuation.market, valuation.claim, 2**halvings
    knots = _times(valuation, coarsest)
    times, lengths = cut(knots, parts), np.repeat(np.diff(knots) / parts, parts)
    pieces = stepper.pieces.searchsorted(times[:-1] + lengths / 2, "right") - 1
    if not valuation.product.watches:
        observed = parts * coarsest.searchsorted(market.dates)
    else:
        market = replace(market, dates=cut(coarsest, parts), step_times=times)
        claim, observed = claim_of(valuation.product, market), np.arange(len(times))
    control, mean = claim.control or (Cash(0.0), 0.0)
    discounts = market.process.discounts(times[observed])
    steps = TimeSteps(
        _nested_bridge(knots, halvings, stepper.factors),
        stepper,
        market.process.spots,
        valuation.product.bridged,
        np.column_stack([times[:-1], lengths, np.sqrt(lengths), pieces]),
        np.column_stack([observed, times[observed], pieces[np.maximum(observed - 1, 0)], discounts]),
        market.payouts,
    )
    return SteppedProgram(steps, claim.payoff, control, mean)


def _times(valuation: Valuation, grid: Reals) -> Reals:
    """How far off a grid's points are once a bump's time has passed. That is short of any date or pillar."""
    elapsed = valuation.market.elapsed
    return np.where(grid > 0, grid - elapsed, 0.0)


def _nested_bridge(knots: Reals, halvings: int, factors: int) -> Bridge:
    """A bridge over the knots and then over each halving in turn, so that a finer level only adds draws."""
    parts, lengths = 2**halvings, np.diff(knots)
    rows = [Bridge.over(knots, factors).order * [parts, parts, parts, 1, 1, 1]]
    for _ in range(halvings):
        left, halves = np.arange(len(lengths)) * parts, np.full(len(lengths), 0.5)
        rows.append(np.column_stack([left + parts // 2, left, left + parts, halves, halves, np.sqrt(lengths) / 2]))
        parts, lengths = parts // 2, np.repeat(lengths / 2, 2)
    return Bridge(np.concatenate(rows), lengths**-0.5, factors)
