"""How the intensity varies along the path.

A cell's corrections add a variance that falls as λ⁻³, for work that grows as λ. The work is best spent when
a step adds the same variance in every cell, so λ is scaled by the fourth root of what a step now adds.
"""

import numpy as np

from pricing import budgets, limits
from pricing.market.piecewise import Reals
from pricing.methods.base import Discretisation
from pricing.runs.pilot.survey import Survey
from pricing.runs.pilot.trial import Attempt, Trial

_NOISY_VARIANCE, _QUIET_VARIANCE = 0.01, 0.0005
"""Allowed to the weight, whose tail is heavy: beside a payoff that jumps along the path, and so keeps much noise of
its own, and beside one whose noise Sobol points all but remove."""
_LARGEST_CHANGE = 3.0
"""In one round: a cell's variance is a mean over few steps, and the power law holds only nearby."""
_ROUNDS = 4


def level(trial: Trial, least: float, attempt: Attempt) -> Trial:
    """Reshape the profile while that is worth a trial. The mean intensity stays at `least` or above.

    A trial that overflowed still has its survey, which shows where the steps were too long.
    """
    most = limits.MAX_PILOT_GAPS / trial.problem.product.maturity
    allowed = _NOISY_VARIANCE if trial.traits.discontinuous and trial.traits.weights == "centred" else _QUIET_VARIANCE
    for _ in range(_ROUNDS):
        if trial.seconds > budgets.PROFILE_TRIAL:
            break
        discretisation = levelled(trial.tuning.discretisation, Survey.of(trial), allowed, least, most)
        if discretisation is None:
            break
        trial = attempt(trial.tuning.but(**discretisation._asdict()), trial.tally.points)
    return trial


def levelled(
    discretisation: Discretisation, survey: Survey, allowed: float, least: float, most: float
) -> Discretisation | None:
    """The discretisation that the survey suggests, or None if it is too near this one to matter."""
    assert discretisation.intensity
    if not survey.variance > 0:
        return None
    now, lengths = discretisation.intensity * np.array(discretisation.profile), np.diff(discretisation.cells)
    per_step = _per_step(survey) * (survey.steps.sum() / survey.variance)
    shaped = now * np.clip(per_step**0.25, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)

    def variance(intensities: Reals) -> float:
        return float(survey.variances @ (now / intensities) ** 3)

    def work(intensities: Reals) -> float:
        return float(survey.steps @ (intensities / now))

    scale = np.clip((variance(shaped) / allowed) ** (1 / 3), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    wanted = np.maximum(shaped * max(scale, least / (shaped @ lengths)), least / 2)
    wanted *= min(most / (wanted @ lengths), 1.0)
    gain = variance(now) * work(now) ** 3 / (variance(wanted) * work(wanted) ** 3)
    if gain < 2 and 0.75 < work(wanted) / work(now) < 1.25:
        return None
    mean = wanted @ lengths
    return discretisation._replace(intensity=_rounded(mean), profile=tuple(_rounded(value / mean) for value in wanted))


def _per_step(survey: Survey) -> Reals:
    """Pooled with the neighbouring cells, and borrowed from them where no step started."""
    variances, steps = (np.convolve(values, [1, 4, 1], "same") for values in survey)
    seen = np.flatnonzero(steps > 0)
    return np.interp(np.arange(len(steps)), seen, variances[seen] / steps[seen])


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
