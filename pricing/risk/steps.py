"""How large a bump is: a small part of the distance over which the price bends, and well short of any level or date.

Where paths can jump under a bump its noise grows as it shrinks, so it is larger there.
"""

from typing import NamedTuple

import numpy as np

from pricing.inputs.messages import Refusal
from pricing.kernels.graph import array
from pricing.market.piecewise import Reals
from pricing.methods.problem import Problem
from pricing.models.base import Process, Shift

_LEAST_SPREAD = 1e-6
"""Relative to the spot. Below it a bump would be lost in rounding."""
_CLEAR = 3
"""A level this many spreads from the forward bends the price no more than the spread itself does."""
_VEGA_HALVINGS = 12


class _Spreads(NamedTuple):
    """How far each spot can move before the price bends, as each of the dates that matter sees it."""

    times: Reals
    widths: Reals
    """[underlying, date], in the underlying's units. 0 where it is not random."""
    deviations: Reals
    """The same, were there a level at the forward."""
    independence: Reals
    """[underlying]: the share of its deviation that counts. A spread of two close assets moves far less than either."""


def bump_steps(problem: Problem, name: str) -> list[float]:
    """The smaller of a Greek's two bumps, for each underlying that it moves."""
    rough = problem.base.claim.jumps or problem.method.paths_jump(problem.base)
    size = {"rho": _rate_steps, "theta": _time_steps, "vega": _volatility_steps}.get(name, _spot_steps)
    return [float(f"{step:.2g}") for step in size(problem, _spreads(problem), rough)]


def time_to_first_event(problem: Problem) -> float:
    """To the first date, dividend or pillar, which a bump in time must not cross."""
    market = problem.base.market
    dividends = [payer.drops.times[0] for payer in market.payers.values()]
    return float(min([market.dates[1], *dividends, *market.process.pillars[market.process.pillars > 0]]))


def _spot_steps(problem: Problem, spreads: _Spreads, rough: bool) -> Reals:
    spots, product = np.array(problem.base.market.spots), problem.product
    sizes, widths = np.abs(problem.base.market.process.spots), spreads.widths.min(axis=1)
    steps = np.maximum(widths, _LEAST_SPREAD * sizes) / (20 if problem.base.claim.jumps else 50)
    steps = np.where(widths > 0, steps, np.where(sizes > 0, sizes, 1.0) / 1000)
    for corridor in (corridor for watch in product.watches if watch.start == 0 for corridor in watch.corridors):
        i = corridor.underlying
        # An extreme has no barrier, but bends sharply at the level that it has to pass.
        for level in [level for level, _ in corridor.barriers] or [level for j, level in product.triggers if j == i]:
            steps[i] = min(steps[i], abs(spots[i] - level) / 10 or np.inf)
    return np.minimum(steps, sizes / 20) if problem.model.positive else steps


def _rate_steps(problem: Problem, spreads: _Spreads, rough: bool) -> Reals:
    """A move in the rate moves the log of each forward, and of the discount factor, by that much a year."""
    scale = (np.minimum(_relative_widths(problem, spreads), 1.0) / spreads.times).min()
    return np.array([scale / 50 if rough else min(1e-4, scale / 500)])


def _time_steps(problem: Problem, spreads: _Spreads, rough: bool) -> Reals:
    """Time takes away variance, and carries the forwards towards or past the levels."""
    random = spreads.deviations > 0
    clearances = np.divide(spreads.widths, spreads.deviations, out=np.ones(random.shape), where=random)
    carry = np.abs(problem.base.market.process.carry(0.0))[:, None]
    scale = min((spreads.times * clearances**2).min(), (_relative_widths(problem, spreads) / (carry + 1e-9)).min())
    return np.array([min(scale / (50 if rough else 500), time_to_first_event(problem) / 4)])


def _volatility_steps(problem: Problem, spreads: _Spreads, rough: bool) -> Reals:
    levels, units = np.abs(problem.model.volatility_levels()).T
    # Once the deviation σ√T is large, the price bends over a change of 2 in it.
    scales = np.minimum(levels * spreads.independence, 2 * units / np.sqrt(spreads.times[-1]))
    steps = scales / 40 if rough else np.minimum(scales / 100, units / 1000)
    # A forward variance that is nearly 0 bends the price sharply, and below 0 there is no model.
    for _ in range(_VEGA_HALVINGS):
        if _has_model(problem, 8 * steps):
            return np.asarray(steps)
        steps = steps / 2
    raise Refusal("greeks", "vega moves implied volatilities in parallel, which would make total variance fall")


def _has_model(problem: Problem, moves: Reals) -> bool:
    try:
        for sign in (1, -1):
            problem.processes(Shift(volatilities=tuple(enumerate((sign * moves).tolist()))))
    except Refusal:
        return False
    return True


def _relative_widths(problem: Problem, spreads: _Spreads) -> Reals:
    """An underlying with no noise today sets no limit, unless it never has any."""
    process = problem.base.market.process
    sizes = np.abs(process.spots)[:, None]
    unknown = np.full(spreads.widths.shape, _LEAST_SPREAD * 100 if process.certain else np.inf)
    relative = np.divide(spreads.widths, sizes, out=unknown, where=(spreads.widths > 0) & (sizes > 0))
    return np.asarray(np.maximum(relative, _LEAST_SPREAD))


def _spreads(problem: Problem) -> _Spreads:
    market, process, product = problem.base.market, problem.base.market.process, problem.product
    dates = [date for date in product.dates if date > 0]
    if dates and not (problem.base.claim.jumps or product.watches):
        dates = [float(np.mean(dates))]  # An average's kink is smoothed by all its fixings together.
    times = np.array([*dates, product.maturity])
    deviations, independence = _deviations(process, times)
    widths = deviations.copy()
    if product.triggers:
        clearances = np.full(widths.shape, np.inf)
        for underlying, level in product.triggers:
            forwards = np.interp(times, market.times, market.forwards(underlying))
            misses = np.abs(forwards - level) * np.exp(-process.growth(underlying, times))
            clearances[underlying] = np.minimum(clearances[underlying], misses / _CLEAR)
        widths = np.clip(clearances, deviations, deviations[:, -1:])
    return _Spreads(times, widths, deviations, independence)


def _deviations(process: Process, times: Reals) -> tuple[Reals, Reals]:
    """Each underlying's standard deviation by each time, at today's volatility where no more is known."""
    count = len(process.spots)
    if process.certain:
        return np.zeros((count, len(times))), np.ones(count)
    dynamics, nudge = process.dynamics(times[-1]), 1e-6
    start = array(dynamics.start)
    loadings = dynamics.coefficients(0.0, start, 0).diffusion.T
    moved = np.array([dynamics.underlyings(0.0, start + nudge * column, 0) for column in loadings], float)
    moves = (moved - np.array(dynamics.underlyings(0.0, start, 0), float)) / nudge
    volatilities = np.linalg.norm(moves, axis=0)
    deviations = volatilities[:, None] * np.sqrt(times)
    for i, spot in enumerate(process.spots):
        if (variances := process.log_variance(i, times)) is not None:
            deviations[i] = abs(spot) * np.sqrt(variances)
    directions = moves / np.where(volatilities > 0, volatilities, 1.0)
    # The deviation that is left once the others are known. The ridge keeps it above 0 at correlation ±1.
    left = np.linalg.inv(directions.T @ directions + 0.002 * np.eye(count)).diagonal() ** -0.5
    independence = np.where(volatilities > 0, np.minimum(3 * left, 1.0), 1.0)
    return deviations * independence[:, None], independence
