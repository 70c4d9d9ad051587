"""How large a bump is: a small part of the distance over which the price bends, and well short of any level or date.

Where paths can jump under a bump its noise grows as it shrinks, so it is larger there.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pricing.inputs.messages import Refusal, printable
from pricing.kernels.graph import array
from pricing.market.parameters import Bucketed, Bump, Key, Kind
from pricing.market.piecewise import Reals
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.models.base import Process

_LEAST_SPREAD = 1e-6
"""Relative to the spot. Below it a bump would be lost in rounding."""
_CLEAR = 3
"""A level this many spreads from the forward bends the price no more than the spread itself does."""
_HALVINGS = 12
_ROUGH, _SECOND_ORDER = 1 / 40, 1 / 20
"""Shares of a volatility's scale."""
_FINE = 1e-5


class _Spreads(NamedTuple):
    """How far each spot can move before the price bends, as each of the dates that matter sees it."""

    times: Reals
    widths: Reals
    """[underlying, date], in the underlying's units. 0 where it is not random."""
    deviations: Reals
    """The widths as they would be with a level at the forward."""
    independence: Reals
    """[underlying]: the share of its deviation that counts. A spread of two close assets moves far less than either."""


def bump_steps(problem: Problem, columns: Sequence[Column]) -> dict[Key, float]:
    """The smaller of a Greek's two bumps, for each input that its entries move."""
    rough, spreads = (
        problem.base.claim.discontinuous or problem.method.bump_discontinuous(problem.base),
        _spreads(problem),
    )
    order = columns[0].order
    share = _SECOND_ORDER if order.count("volatility") > 1 else _ROUGH if rough or len(order) > 1 else None

    @cache
    def of_kind(kind: Kind) -> Reals:
        """The steps by underlying, or one step for a kind that belongs to none."""
        match kind:
            case "spot":
                return _spot_steps(problem, spreads)
            case "volatility":
                return _volatility_steps(problem, spreads, share)
            case "correlation":
                return np.array([least_eigenvalue(problem) / (20 if rough else 200)])
            case "time":
                return _time_steps(problem, spreads, rough)
        return _rate_steps(problem, spreads, rough).repeat(len(spreads.widths))

    def step(key: Key) -> float:
        if key.kind == "parameter":
            return _parameter_step(problem, key, 0.01 if rough else 0.001)
        return min(float(of_kind(key.kind)[key.underlying or 0]), _room(problem, key))

    keys = (key for keys in zip(*(column.entry for column in columns), strict=True) for key in keys)
    return {key: float(f"{step(key):.2g}") for key in dict.fromkeys(keys)}


def fine_steps(problem: Problem, columns: Sequence[Column]) -> list[float]:
    """For the derivatives of a kernel's numbers, which bend only on the scale of the inputs themselves."""
    volatilities = cache(lambda: _volatility_steps(problem, _spreads(problem), None))
    eigenvalue = cache(lambda: least_eigenvalue(problem))

    def step(key: Key) -> float:
        match key.kind:
            case "volatility":
                return min(float(volatilities()[key.underlying]), _room(problem, key)) / 500
            case "correlation":
                return _FINE * eigenvalue()
            case "parameter":
                return _parameter_step(problem, key, _FINE)
        return _FINE / max(problem.product.maturity, 0.1)

    return [step(*column.entry) for column in columns]


def time_to_first_event(problem: Problem) -> float:
    """To the first date, dividend or pillar, which a bump in time must not cross."""
    grid = problem.base.grid
    dividends = [payer.drops.times[0] for payer in grid.payers.values()]
    return float(min([grid.dates[1], *dividends, *grid.process.pillars[grid.process.pillars > 0]]))


def _spot_steps(problem: Problem, spreads: _Spreads) -> Reals:
    spots, product = np.array(problem.base.grid.spots), problem.product
    sizes, widths = np.abs(problem.base.grid.process.spots), spreads.widths.min(axis=1)
    steps = np.maximum(widths, _LEAST_SPREAD * sizes) / (20 if problem.base.claim.discontinuous else 50)
    steps = np.where(widths > 0, steps, np.where(sizes > 0, sizes, 1.0) / 1000)
    for corridor in (
        corridor for monitor in product.continuous_monitors if monitor.start == 0 for corridor in monitor.corridors
    ):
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
    carry = np.abs(problem.base.grid.process.carry(0.0))[:, None]
    scale = min((spreads.times * clearances**2).min(), (_relative_widths(problem, spreads) / (carry + 1e-9)).min())
    return np.array([min(scale / (50 if rough else 500), time_to_first_event(problem) / 4)])


def _volatility_steps(problem: Problem, spreads: _Spreads, share: float | None) -> Reals:
    """A share of the scale is given where noise grows as the bump shrinks."""
    levels, units = np.abs(problem.models.volatility_levels).T
    # Once the deviation σ√T is large, the price bends over a change of 2 in it.
    scales = np.minimum(levels * spreads.independence, 2 * units / np.sqrt(spreads.times[-1]))
    steps = scales * share if share else np.minimum(scales / 100, units / 1000)
    # A forward variance that is nearly 0 bends the price sharply, and below 0 there is no model.
    for _ in range(_HALVINGS):
        bumps = (tuple((Key("volatility", i), step) for i, step in enumerate(by * steps)) for by in (8, -8))
        if _has_model(problem.models.under, bumps):
            return np.asarray(steps)
        steps = steps / 2
    raise Refusal("greeks", "vega moves implied volatilities in parallel, which would make total variance fall")


def _room(problem: Problem, key: Key) -> float:
    """An eighth of what one bucket of a surface can move by."""
    surface = problem.models.inputs[key._replace(place=())].value if key.kind == "volatility" else None
    if (room := surface.room(key.place) if isinstance(surface, Bucketed) else np.inf) < 1e-7:
        raise Refusal(
            "greeks", f"bucketed_vega moves volatilities[{key.place[0]}], which would make total variance fall"
        )
    return room / 8


def least_eigenvalue(problem: Problem) -> float:
    """The correlation matrix's least eigenvalue. No entry that moves by less can make it singular."""
    pairs = {key.place: each.value for key, each in problem.models.inputs.items() if key.kind == "correlation"}
    matrix = np.eye(max(map(max, pairs)) + 1)
    for (i, j), correlation in pairs.items():
        matrix[j, i] = correlation
    return float(np.linalg.eigvalsh(matrix)[0])


def _parameter_step(problem: Problem, key: Key, share: float) -> float:
    """A parameter with a range bends the price over its distance from the nearer end. One with none is measured by its
    own size, and is taken for a rate if that is 0."""

    def check(bump: Bump) -> None:
        valuation = problem.bumped(bump)
        if not valuation.grid.process.certain and (obstacle := problem.method.obstacle(valuation)):
            raise Refusal("greeks", obstacle)

    parameter = problem.models.inputs[key]
    step = share * (5 * parameter.room if np.isfinite(parameter.room) else abs(parameter.value) or 0.1)
    for _ in range(_HALVINGS):
        if _has_model(check, (((key, by * step),) for by in (4, -4))):
            return step
        step /= 2
    raise Refusal(
        "greeks",
        f"parameters moves {printable(key.place[0])} both ways from {parameter.value:g}, which leaves no model that "
        f"the {problem.method.name} method can price",
    )


def _has_model(make: Callable[[Bump], object], bumps: Iterable[Bump]) -> bool:
    try:
        for bump in bumps:
            make(bump)
    except Refusal:
        return False
    return True


def _relative_widths(problem: Problem, spreads: _Spreads) -> Reals:
    """An underlying with no noise today sets no limit, unless it never has any."""
    process = problem.base.grid.process
    sizes = np.abs(process.spots)[:, None]
    unknown = np.full(spreads.widths.shape, _LEAST_SPREAD * 100 if process.certain else np.inf)
    relative = np.divide(spreads.widths, sizes, out=unknown, where=(spreads.widths > 0) & (sizes > 0))
    return np.asarray(np.maximum(relative, _LEAST_SPREAD))


def _spreads(problem: Problem) -> _Spreads:
    grid, process, product = problem.base.grid, problem.base.grid.process, problem.product
    dates = [date for date in product.dates if date > 0]
    if dates and (problem.base.claim.ruled or not (problem.base.claim.discontinuous or product.continuous_monitors)):
        dates = [float(np.mean(dates))]  # An average's kink is smoothed by all its fixings together.
    times = np.array([*dates, product.maturity])
    deviations, independence = _deviations(process, times)
    widths = deviations.copy()
    if product.triggers:
        clearances = np.full(widths.shape, np.inf)
        for underlying, level in product.triggers:
            forwards = np.interp(times, grid.times, grid.forwards(underlying))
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
