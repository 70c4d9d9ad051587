"""What a trial has seen of its own corrections, by cell of time."""

from typing import NamedTuple

import numpy as np

from pricing.market.piecewise import Reals
from pricing.runs.pilot.trial import Trial


class Survey(NamedTuple):
    """For an average path. Both are empty unless the intensity has a profile."""

    variances: Reals
    """Added to the weight."""
    steps: Reals

    @classmethod
    def of(cls, trial: Trial) -> "Survey":
        means = trial.tally.means[list(trial.quantities["survey"])]
        # An estimated variance can fall a rounding error short of 0.
        return cls(np.maximum(means[::2], 0.0), means[1::2])

    @property
    def variance(self) -> float:
        return float(self.variances.sum())


def roughest_times(trial: Trial) -> tuple[float, float] | None:
    """The cell that makes most of the weights' variance, if one does."""
    survey = Survey.of(trial)
    if not survey.variance > 0 or survey.variances.max() < 0.75 * survey.variance:
        return None
    cell, maturity = int(survey.variances.argmax()), trial.problem.product.maturity
    return maturity * trial.tuning.discretisation.cells[cell], maturity * trial.tuning.discretisation.cells[cell + 1]
