"""The value of early exercise in an American price, so that what is left is a European price.

Each option gets the constant volatility at which a trinomial lattice gives its price. The same lattice then prices it
with no early exercise, and the difference is taken off. The lattice's own error is alike in both, and cancels.

The lattice's nodes are fixed in log(spot / forward), and its steps end on the dividends' dates. There the values are
interpolated at the spot after the drop.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.kernels.driver import compiled
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals, split_times

_STEPS = 96
_SPACING = 2.0
"""The squared distance between nodes, over the variance of the longest step."""
_REACH = 5.0
"""In deviations from the forward."""
_MOST_TRIALS = 12
_LENGTH, _DISCOUNT, _LEVEL, _ESCROW, _KEEP, _CASH = range(6)
"""The columns of a lattice's steps. The level of the middle node and the escrow are those just before any drop at the
step's end, which leaves keep × spot − cash. Two more columns hold the level and the escrow at the step's start."""


class EarlyExercise(NamedTuple):
    """For each option. Both are NaN for a price that no volatility gives."""

    premiums: Reals
    leverages: Reals
    """How far the European price moves for a move of 1 in the American one."""


def early_exercise(
    spot: float, carry: Carry, expiry: float, strikes: Reals, signs: Reals, prices: Reals, guesses: Reals
) -> EarlyExercise:
    """For options on one expiry. A sign is 1 for a call and −1 for a put. `guesses` are
    volatilities that are near theirs, or above."""
    steps = _steps(spot, carry.by(np.array([0.0, expiry])), expiry)
    found = np.empty((2, len(strikes)))
    _solve(spot, steps, strikes, signs, prices, guesses, found)
    return EarlyExercise(*found)


def _steps(spot: float, carry: Carry, expiry: float) -> Reals:
    """A row for each step. Each period between dividends has an even number of them."""
    drops, edges = carry.drops, split_times(np.array([0.0, expiry]), carry.drops.times)
    ends = np.append(0, 2 * np.ceil(np.diff(edges) / expiry * _STEPS / 2 - 1e-9).clip(1).cumsum())
    times = np.interp(np.arange(ends[-1] + 1), ends, edges)
    keeps, cash = np.ones(len(times) - 1), np.zeros(len(times) - 1)
    at = ends[edges.searchsorted(drops.times)].astype(int) - 1
    keeps[at], cash[at] = drops.keeps, drops.cash
    escrows = carry.escrow(times[:-1])
    levels = carry.forward(spot, times[:-1]) - escrows
    growth, discounts = np.exp(np.diff(carry.growth(times))) / keeps, np.exp(-np.diff(carry.rate(times)))
    return np.column_stack([np.diff(times), discounts, levels * growth, escrows * growth, keeps, cash, levels, escrows])


@compiled
def _solve(
    spot: float, steps: Reals, strikes: Reals, signs: Reals, prices: Reals, guesses: Reals, found: Reals
) -> None:
    """The secant method in log volatility, which a bracket keeps from straying where the price is flat."""
    for i in range(len(strikes)):
        room = prices[i] - max(signs[i] * (spot - strikes[i]), 0.0)
        low, high = math.log(limits.MIN_QUOTED_VOLATILITY), math.log(limits.MAX_VOLATILITY)
        x = min(max(math.log(guesses[i]), low), high)
        last_x = last_american = last_european = math.nan
        found[:, i] = math.nan
        for _ in range(_MOST_TRIALS):
            american, european = _values(steps, strikes[i], signs[i], math.exp(x))
            miss, rise = american - prices[i], american - last_american
            if american - european < 1e-4 * room and miss > -0.1 * room:
                found[0, i], found[1, i] = american - european, 1.0
                break
            if abs(miss) < 2e-3 * room and rise * (x - last_x) > 0:
                leverage = (european - last_european) / rise
                found[0, i], found[1, i] = american - european + miss * (leverage - 1), max(leverage, 1.0)
                break
            low, high = (low, x) if miss > 0 else (x, high)
            step = -miss * (x - last_x) / rise if rise * (x - last_x) > 0 else -math.copysign(0.05, miss)
            if abs(miss) > 0.5 * room and not rise * (x - last_x) > 0:
                step *= 8
            last_x, last_american, last_european = x, american, european
            x = x + step if low < x + step < high or abs(miss) < 2e-3 * room else (low + high) / 2


@compiled
def _values(steps: Reals, strike: float, sign: float, volatility: float) -> tuple[float, float]:
    """The American value and the European one.

    Exercise on each step falls short of exercise at any time, by an amount that is nearly proportional to the step. So
    a second value, with exercise on every other step, extrapolates to the limit.
    """
    gap = volatility * math.sqrt(_SPACING * steps[:, _LENGTH].max())
    deviation = volatility * math.sqrt(steps[:, _LENGTH].sum())
    middle = math.ceil((_REACH + deviation / 2) * deviation / gap)
    count = 2 * middle + 1
    ratios = np.exp(gap * (np.arange(count) - middle))
    values, earlier, last = np.empty((3, count)), np.empty((3, count)), steps[-1]
    for j in range(count):  # The payoff is averaged over each node's cell, so that values are smooth in the strike.
        gain = sign * (max(last[_KEEP] * (last[_LEVEL] * ratios[j] + last[_ESCROW]) - last[_CASH], 0.0) - strike)
        half = 0.5 * gap * last[_KEEP] * last[_LEVEL] * ratios[j]
        values[:, j] = (gain + half) ** 2 / (4 * half) if abs(gain) < half else max(gain, 0.0)
    per_variance, down_over_up = 1 / (math.expm1(gap) * 2 * math.sinh(gap)), math.exp(gap)
    for n in range(len(steps) - 1, -1, -1):
        length, discount, level, escrow, keep, cash, first_level, first_escrow = steps[n]
        if cash > 0 and escrow == 0 and n < len(steps) - 1:
            _drop(values, earlier, ratios, gap, keep * level, cash)
            values, earlier = earlier, values
        if keep < 1 or cash > 0:
            for row in range(2):
                _exercise(values[row], ratios, sign * level, sign * (escrow - strike))
        # These chances keep the mean and the variance of the spot.
        up = discount * math.expm1(volatility**2 * length) * per_variance
        down = up * down_over_up
        stay = discount - up - down
        for row in range(3):
            for j in range(count - 2):
                earlier[row, j + 1] = down * values[row, j] + stay * values[row, j + 1] + up * values[row, j + 2]
            earlier[row, 0], earlier[row, -1] = discount * values[row, 0], discount * values[row, -1]
        values, earlier = earlier, values
        for row in range(2 - n % 2):
            _exercise(values[row], ratios, sign * first_level, sign * (first_escrow - strike))
    return 2 * values[0, middle] - values[1, middle], values[2, middle]


@compiled
def _exercise(values: Reals, ratios: Reals, slope: float, base: float) -> None:
    for j in range(len(values)):
        values[j] = max(values[j], slope * ratios[j] + base)


@compiled
def _drop(after: Reals, before: Reals, ratios: Reals, gap: float, kept: float, cash: float) -> None:
    """The values just before a cash dividend, by a parabola through the nodes around the spot that it leaves."""
    count = len(ratios)
    for j in range(count):
        ratio = max(kept * ratios[j] - cash, 0.0) / (kept - cash)
        place = math.log(max(ratio, ratios[0])) / gap + count // 2
        k = min(max(round(place), 1), count - 2)
        a, b, c = ratios[k - 1], ratios[k], ratios[k + 1]
        for row in range(3):
            left, right = (after[row, k] - after[row, k - 1]) / (b - a), (after[row, k + 1] - after[row, k]) / (c - b)
            bend = (right - left) / (c - a) if a <= ratio <= c else 0.0
            before[row, j] = after[row, k] + (ratio - b) * (left + bend * (ratio - a))
