"""The level of the intensity of the Poisson times."""

import numpy as np

from pricing import budgets, limits
from pricing.runs import sizing
from pricing.runs.pilot.survey import Survey
from pricing.runs.pilot.trial import Attempt, Trial
from pricing.statistics.reliability import tail_doubt, weight_doubt
from pricing.statistics.tally import PAYOFF, PRICE, REPLICATES

_NEAR_TIE = 1.15
"""A small trial misses the rare large weights of a low intensity, so a near tie goes up."""
_SECOND_TRY = 3.0
_FOR_ADJOINT, _FOR_OPERATORS = 4.0, 8.0
_NEGLIGIBLE = 0.15
"""A share of the error's variance."""
_WILD = 0.5
"""The surveyed variance of the weight from which its tail is out of a run's reach."""


def is_free(trial: Trial) -> bool:
    """Whether there is an intensity, and the request leaves it to the pilot."""
    return bool(trial.tuning.intensity) and trial.problem.simulation.intensity is None


def climb(best: Trial, spent: float, attempt: Attempt) -> tuple[Trial, float]:
    """Double the intensity while that lowers variance × work, or until the weights behave.

    `spent` is the work that the search has cost so far, and is returned with this climb's added.
    """
    spent += best.seconds
    while is_free(best) and best.tuning.intensity and spent < budgets.INTENSITY_SEARCH:
        broken, doubled = looks_wild(best), 2 * best.tuning.intensity
        if doubled * best.problem.product.maturity > limits.MAX_PILOT_GAPS or not (broken or _repays(best, spent)):
            break
        higher = attempt(best.tuning.but(intensity=doubled), best.tally.points)
        spent += higher.seconds
        if not (broken or looks_wild(higher) or _cost(higher) < _NEAR_TIE * _cost(best)):
            break
        best = higher
    return best, spent


def second_choice(trial: Trial) -> float | None:
    """For a run whose weights turn out to have a tail that the pilot was too small to see, as in a surface's wings."""
    higher = _SECOND_TRY * (trial.tuning.intensity or 0)
    return higher if is_free(trial) and higher * trial.problem.product.maturity <= limits.MAX_PILOT_GAPS else None


def for_adjoint(trial: Trial) -> float:
    """Where the weights' derivatives make most of a Greek's error. That part falls as 1/intensity."""
    chosen = trial.tuning.intensity or 0.0
    return max(min(_FOR_ADJOINT * chosen, limits.MAX_PILOT_GAPS / trial.problem.product.maturity), chosen)


def for_operators(trial: Trial) -> tuple[float, ...]:
    """The profile for Greeks that carry operators. A correction is far noisier on a derivative than on a number, and
    the derivatives are spent by the first date, so the intensity is raised until then."""
    discretisation, grid = trial.tuning.discretisation, trial.problem.base.grid
    assert discretisation.intensity
    raised = np.array(discretisation.cells[:-1]) * grid.times[-1] < grid.times[1] * (1 - 1e-9)
    gaps = (
        discretisation.intensity
        * grid.times[-1]
        * (np.diff(discretisation.cells) * discretisation.profile)[raised].sum()
    )
    factor = np.clip(limits.MAX_PILOT_GAPS / gaps, 1.0, _FOR_OPERATORS)
    return tuple((np.where(raised, factor, 1.0) * discretisation.profile).tolist())


def looks_wild(trial: Trial) -> bool:
    """Whether the scheme's weights, and not a rare payoff, make a heavy tail."""
    tally = trial.tally
    if not tally.finite or weight_doubt(tally, trial.errors, trial.traits) or Survey.of(trial).variance > _WILD:
        return True
    return tally.nonzero[PAYOFF] > tally.paths / 20 and bool(tail_doubt(tally, trial.errors, PRICE))


def _cost(trial: Trial) -> float:
    return trial.error**2 * trial.path_seconds


def _repays(trial: Trial, spent: float) -> bool:
    """Whether the weights make enough of the error, and the run is long enough, to repay another trial."""
    points, tally = trial.points_needed, trial.tally
    # Where the weight multiplies the payoff, this is about the variance that it adds to the estimate.
    added = tally.squares[trial.quantities.weight] * tally.squares[PAYOFF] / tally.paths**3
    if trial.traits.weights == "centred" and added < _NEGLIGIBLE * trial.error**2:
        return False
    return points >= sizing.FEWEST_POINTS and spent < points * REPLICATES * trial.path_seconds / 4
