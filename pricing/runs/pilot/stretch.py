"""How many of the leading Sobol dimensions are stretched into their tails."""

from pricing.methods.problem import Problem
from pricing.runs.pilot.trial import HEAVY, Attempt, Trial
from pricing.statistics.reliability import FEWEST_PAYING_PATHS, path_share
from pricing.statistics.tally import PAYOFF, PRICE

_COUNTS = (0, 1, 2, 4)


def options(problem: Problem, dimensions: int) -> list[int]:
    """The counts worth trying, of a path's Sobol dimensions."""
    if problem.base.grid.process.certain:
        return [0]
    allowed = problem.method.stretchable(problem.base, dimensions)
    return sorted({min(max(count, allowed[0]), allowed[-1]) for count in _COUNTS})


def choose(given: Trial, counts: list[int], attempt: Attempt) -> Trial:
    """The stretch with the least error, of those whose error can be believed or comes nearest to it."""
    best = given
    for count in counts:
        if count != given.tuning.stretched and count <= 2 * max(best.tuning.stretched, 1) and best.tally.finite:
            other = attempt(given.tuning.but(stretched=count), given.tally.points)
            best = max(best, other, key=_merit) if other.tally.finite else best
    return best


def _merit(trial: Trial) -> tuple[float, float, float]:
    share = path_share(trial.tally, PAYOFF) if trial.has_tail else 0.0
    errors = trial.errors
    # Where in its cell a jump falls is luck that will not carry over to the run, so allow for the worst.
    error = errors.total[PRICE] + 2 * errors.floor[PRICE]
    return min(trial.tally.nonzero[PAYOFF], FEWEST_PAYING_PATHS), -max(share, HEAVY), -error
