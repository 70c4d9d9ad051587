"""How large the trials are, and how many points the run then sums at a time."""

import math

from pricing import budgets
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.methods.problem import Problem
from pricing.runs.pilot.trial import FIRST_POINTS, Trial
from pricing.statistics.tally import REPLICATES

_SHARE_OF_RUN = 1 / 16
"""Trials grow until they are this share of the run that they predict."""


def first_points(problem: Problem) -> int:
    return FIRST_POINTS if problem.method.cheap(problem.base) else LANES


def next_points(trial: Trial) -> int:
    """A power of two. Trials have grown enough once it is no more than this one's."""
    affordable = budgets.TRIAL / (trial.path_seconds * REPLICATES)
    wanted = _SHARE_OF_RUN * trial.points_needed if trial.tally.finite else 0
    points = min(max(wanted, FIRST_POINTS), affordable, 8 * trial.tally.points)
    return int(2 ** math.floor(math.log2(max(points, 1))))


def block(path_seconds: float, paths: int | None, *, pooled: bool = False) -> int:
    """The largest that keeps the first estimate quick, and runs less than twice the paths asked for."""
    points, seconds = BLOCK, budgets.POOLED_BLOCK if pooled else budgets.BLOCK
    while points > LANES and (
        points * REPLICATES * path_seconds > seconds or (paths and points * REPLICATES >= 2 * paths)
    ):
        points //= 2
    return points
