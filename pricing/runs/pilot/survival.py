"""Whether to condition each step on the product's survival: it is kept where variance × work falls."""

from pricing import budgets
from pricing.runs.pilot.trial import HEAVY, Attempt, Trial
from pricing.statistics.reliability import path_share
from pricing.statistics.tally import PRICE, REPLICATES

_CLEAR_GAIN = 0.7


def choose(plain: Trial, attempt: Attempt) -> Trial:
    """The chance of surviving many close dates can be as skewed as any weight, so a heavy tail rules it out."""
    problem = plain.problem
    if plain.tuning.shifts or plain.points_needed * REPLICATES * plain.path_seconds < budgets.RUN_WORTH_CONDITIONING:
        return plain
    if not problem.method.can_condition(problem.base):
        return plain
    trial = attempt(plain.tuning.but(conditioned=True, stretched=0), plain.tally.points)
    quieter = trial.error**2 * trial.path_seconds < _CLEAR_GAIN * plain.error**2 * plain.path_seconds
    return trial if trial.tally.finite and quieter and path_share(trial.tally, PRICE) < HEAVY / 4 else plain
