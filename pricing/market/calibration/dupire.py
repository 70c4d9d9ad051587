"""Dupire's equation for one expiry, and its adjoint. These are the fit's numba loops.

They are written in a level Z that has no drift and no jumps: the spot is G(t) (Z − c(t)), with G its growth and c the
cash dividends paid so far. The time value u of an option on Z with strike K then solves

    ∂u/∂t = ½ σ² (K − c)₊² ∂²(u + intrinsic)/∂K²        u = 0 at t = 0

A step is Crank-Nicolson's or, with a share θ = 1, fully implicit, with σ read at the step's middle.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.driver import compiled
from pricing.market.piecewise import Reals

LENGTH, IMPLICIT, GROWTH, PAID, ROW, LATER = range(6)
"""The columns of a mesh's steps: Δt, θ, log G, c, the grid's row before, and the weight of the row after."""
_MULTIPLIER, _PIVOT, _UPPER, _CHANGE, _CELL, _OFFSET, _EARLIER = range(7)


class Mesh(NamedTuple):
    strikes: Reals
    start: int
    """The index of the strike that Z starts at."""
    steps: Reals


def time_values(mesh: Mesh, knots: Reals, cubics: Reals) -> tuple[Reals, Reals]:
    """u at the expiry, and the record of the steps that `gradients` reads. `cubics` is log σ, as [row, knot, power]."""
    store = np.empty((len(mesh.steps), 7, len(mesh.strikes)))
    return _march(mesh.strikes, mesh.start, mesh.steps, knots, cubics, store), store


def gradients(mesh: Mesh, store: Reals, seeds: Reals, knots: int) -> Reals:
    """The derivatives of each column of seeds · u in the cubics, as [row, knot, power, column]."""
    found = np.zeros((int(mesh.steps[-1, ROW]) + 2, knots, 4, seeds.shape[1]))
    _march_back(mesh.steps, store, seeds.copy(), found)
    return found


@compiled
def _march(strikes: Reals, start: int, steps: Reals, knots: Reals, cubics: Reals, store: Reals) -> Reals:
    last = len(strikes) - 1
    values, swept, logs = np.zeros(last + 1), np.zeros(last + 1), np.zeros(last + 1)
    for step in range(len(steps)):
        length, implicit, growth, paid, row, later = steps[step]
        if step == 0 or paid != steps[step - 1, PAID]:
            logs = np.log(np.maximum(strikes - paid, 1e-300))
        record, cell, upper, pivot = store[step], 0, 0.0, 1.0
        record[_UPPER, 0] = 0.0
        for j in range(1, last):
            level = min(max(logs[j] + growth, knots[0]), knots[-1])
            while cell + 1 < len(knots) and knots[cell + 1] <= level:
                cell += 1
            x, a, b = level - knots[cell], cubics[int(row), cell], cubics[int(row) + 1, cell]
            earlier = (1 - later) * math.exp(a[0] + x * (a[1] + x * (a[2] + x * a[3])))
            volatility = earlier + later * math.exp(b[0] + x * (b[1] + x * (b[2] + x * b[3])))
            below, above = strikes[j] - strikes[j - 1], strikes[j + 1] - strikes[j]
            spread = implicit * length * (volatility * max(strikes[j] - paid, 0.0)) ** 2 / (below + above)
            lower = spread / below
            multiplier = lower * pivot
            pivot = 1 / (1 + lower + spread / above - multiplier * upper)
            upper = spread / above
            swept[j] = values[j] + multiplier * swept[j - 1] + (spread if j == start else 0.0)
            record[_MULTIPLIER, j], record[_PIVOT, j], record[_UPPER, j] = multiplier, pivot, upper
            record[_CELL, j], record[_OFFSET, j], record[_EARLIER, j] = cell, x, earlier / volatility
        middle = 0.0
        for j in range(last - 1, 0, -1):
            middle = (swept[j] + record[_UPPER, j] * middle) * record[_PIVOT, j]
            record[_CHANGE, j] = (middle - values[j]) / implicit
            values[j] += record[_CHANGE, j]
    return values


@compiled
def _march_back(steps: Reals, store: Reals, adjoints: Reals, found: Reals) -> None:
    """A step's change at a strike is proportional to σ² there, so twice that change is its source of derivative."""
    last, columns = adjoints.shape[0] - 1, adjoints.shape[1]
    swept, solved = np.zeros_like(adjoints), np.zeros(columns)
    for step in range(len(steps) - 1, -1, -1):
        record, row, stretch = store[step], int(steps[step, ROW]), 1 / steps[step, IMPLICIT]
        for j in range(1, last):
            upper, pivot, own, before, result = (
                record[_UPPER, j - 1],
                record[_PIVOT, j],
                adjoints[j],
                swept[j - 1],
                swept[j],
            )
            for q in range(columns):
                result[q] = (own[q] + upper * before[q]) * pivot
        multiplier = 0.0
        for j in range(last - 1, 0, -1):
            own, result = adjoints[j], swept[j]
            for q in range(columns):
                solved[q] = result[q] + multiplier * solved[q]
                own[q] += (solved[q] - own[q]) * stretch
            multiplier = record[_MULTIPLIER, j]
            for side in range(2):
                weight = 2 * record[_CHANGE, j] * (1 - record[_EARLIER, j] if side else record[_EARLIER, j])
                for power in range(4):
                    target = found[row + side, int(record[_CELL, j]), power]
                    for q in range(columns):
                        target[q] += weight * solved[q]
                    weight *= record[_OFFSET, j]
