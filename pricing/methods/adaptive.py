"""Time steps that measure their own bias: each path is run at n, 2n and 4n steps on one Brownian motion.

Each of the three is a program of its own, on the same kernel. It gives the product a path on its own steps, so
whatever a payoff does between them, as a continuous barrier does, is inside the measured bias too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, minimum, nan_unless_finite
from pricing.kernels.graph import Array, Value, array, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.piecewise import Reals
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    ROUGHNESS_COLUMN,
    Coarser,
    Column,
    Method,
    Pace,
    Programs,
    Valuation,
)
from pricing.models.steps.base import Span, Stepper
from pricing.models.steps.general import GeneralStep
from pricing.products.observed import claim_of
from pricing.products.payoffs import Cash, Payoff
from pricing.samplers.bridge import Bridge
from pricing.samplers.grids import cut, subdivided
from pricing.samplers.path import Path, record, slots, states_in
from pricing.samplers.payouts import Payouts

FEWEST_STEPS = 8
"""At the coarsest of the three levels."""
_COLUMNS = (PAYOFF_COLUMN, CONTROL_COLUMN, ROUGHNESS_COLUMN)


class _Roughness(NamedTuple):
    """For each variance rate: its last value, and the integrals of its squared change in a step and of its square."""

    last: Array
    changes: Array
    sizes: Array

    def after(self, rates: Sequence[Value], step: Value, length: Value) -> "_Roughness":
        now = array([minimum(rate, 1e100) for rate in rates])
        change, later = now - self.last, select(step < 1, 0.0, length)
        return _Roughness(now, self.changes + change * change * later, self.sizes + now * now * length)

    @property
    def total(self) -> Value:
        return sum(self.changes / (self.sizes + 1e-290))


class _Walk(NamedTuple):
    state: Array
    interest: Value
    variances: tuple[Value, ...]
    roughness: _Roughness


@dataclass(frozen=True)
class LevelProgram:
    """Its columns are the payoff, the control and the roughness."""

    stepper: Stepper
    payoff: Payoff
    control: Payoff
    control_mean: float
    spots: tuple[float, ...]
    bridged: tuple[int, ...]
    steps: Table
    """A row per step: its start, its length, the root of that, and its piece."""
    dates: Table
    """A row per date: the steps before it, its time, its piece and the curve's discount factor."""
    bridge: Bridge
    payouts: Payouts | None

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions)

    @property
    def capacity(self) -> int:
        return max(self.bridge.capacity, slots(len(self.dates), len(self.spots), len(self.bridged)))

    def path(self, draws: Draws) -> list[Value]:
        motions, moments = self.bridge.draw(draws), draws.stream.child(0)

        def advance(step: Value, walk: _Walk) -> _Walk:
            start, length, root, piece = (self.steps[step, column] for column in range(4))
            span = Span(start, length, root, to_int(piece), start + length * moments.uniform(step))
            stepped = self.stepper.advance(span, walk.state, self.bridge.normals(motions, step), self.bridged)
            rates = stepped.variance_rates
            roughness = walk.roughness.after(rates, step, length) if rates else walk.roughness
            variances = stepped.variances if self.bridged else ()
            return _Walk(stepped.state, walk.interest + stepped.interest, variances, roughness)

        def reach(previous: Value, carried: tuple[Buffer, _Walk, Buffer]) -> tuple[Buffer, _Walk, Buffer]:
            date, first = previous + 1, to_int(self.dates[previous, 0])
            walk = repeat(to_int(self.dates[date, 0]) - first, lambda i, walk: advance(first + i, walk), carried[1])
            spots = self.stepper.underlyings(self.dates[date, 1], walk.state, to_int(self.dates[date, 2]))
            if self.payouts:
                walk = walk._replace(state=self.payouts.after(date, walk.state, spots))
            rows = record(carried[0], date, spots, self.dates[date, 3] * exp(-walk.interest), *walk.variances)
            return rows, walk, carried[2].write(date * len(walk.state), *walk.state)

        zeros = array([0.0] * len(self.stepper.start))
        start = _Walk(array(self.stepper.start), 0.0, (0.0,) * len(self.bridged), _Roughness(zeros, zeros, zeros))
        last = self.dates.shape[0] - 1
        rows, end, states = repeat(last, reach, (record(Buffer.empty(), 0, self.spots, 1.0), start, Buffer.empty()))
        path = Path(rows, len(self.spots), last, self.stepper.scale, bridged=self.bridged, stream=draws.stream)
        path, likelihood = replace(path, state=states_in(states, len(end.state))), draws.likelihood()
        return [
            self.payoff.value(path.booked(likelihood)) * likelihood + nan_unless_finite(*end.state, end.interest),
            self.control.value(path) * likelihood - self.control_mean,
            end.roughness.total * likelihood,
        ]


class Adaptive(Method):
    measures_bias = True

    def obstacle(self, valuation: Valuation) -> str | None:
        return None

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

    def programs(self, valuation: Valuation, greeks: Sequence[Column], pace: Pace) -> Programs:
        assert pace.steps
        coarsest, stepper = _coarsest(valuation), _stepper(valuation)
        halvings = round(math.log2(pace.steps / (len(coarsest) - 1)))
        return [
            (
                _level(valuation, stepper, coarsest, halvings - level),
                [Coarser(column, level) if level else column for column in _COLUMNS],
            )
            for level in range(3)
        ]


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


def _level(valuation: Valuation, stepper: Stepper, coarsest: Reals, halvings: int) -> LevelProgram:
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
    return LevelProgram(
        stepper,
        claim.payoff,
        control,
        mean,
        market.process.spots,
        valuation.product.bridged,
        np.column_stack([times[:-1], lengths, np.sqrt(lengths), pieces]),
        np.column_stack([observed, times[observed], pieces[np.maximum(observed - 1, 0)], discounts]),
        _nested_bridge(knots, halvings, stepper.factors),
        market.payouts,
    )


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
