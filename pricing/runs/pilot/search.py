"""The order of the pilot's decisions: the intensity's profile; on each larger trial the time steps, the
stretch and the intensity's level, with the drift between the last two the first time; and last the control."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Protocol

from pricing import budgets
from pricing.kernels.batch import Batch
from pricing.kernels.joint import JointBatch
from pricing.kernels.lowering import BLOCK
from pricing.methods.problem import Problem
from pricing.risk.estimators import GreekEstimator
from pricing.runs.estimator import quantities_of
from pricing.runs.pilot import baseline, control, importance, intensity, profile, size, steps, stretch
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import Tuning


class Subject(Protocol):
    """What a pilot tunes: a product's estimator, or an average that stands for many."""

    problem: Problem

    def batch(
        self, tuning: Tuning, greeks: Sequence[GreekEstimator] = (), *, survey: bool = False
    ) -> Batch | JointBatch: ...


def run_trial(estimator: Subject, tuning: Tuning, points: int, greeks: Sequence[GreekEstimator] = ()) -> Trial:
    """Every trial of a request draws the same numbers, so that they differ by their tuning alone."""
    problem, batch = estimator.problem, estimator.batch(tuning, greeks, survey=True)
    outcome = batch.run(f"pilot {problem.simulation.seed}", 0, points, min(points, BLOCK))
    return Trial(problem, tuning, quantities_of(problem, greeks, len(tuning.discretisation.survey_columns)), *outcome)


def controlled_trial(estimator: Subject, tuning: Tuning, points: int) -> Trial:
    """With the baseline and the control set afresh."""
    return control.apply_best(baseline.apply_best(run_trial(estimator, tuning.but(control_weight=0.0), points)))


def run_pilot(estimator: Subject, fewest_steps: int | None = None, *, far: bool = True) -> Trial:
    """The last trial, whose tuning is the run's. Without `far` it never looks for a value in a far tail."""
    problem, attempt = estimator.problem, partial(controlled_trial, estimator)
    discretisation = problem.method.first_discretisation(problem.base, problem.simulation.intensity)
    tuning = Tuning(**discretisation._asdict())
    tuning = tuning.but(steps=fewest_steps or tuning.steps)
    stretches = stretch.options(problem, estimator.batch(tuning).sobol_dimensions)
    trial = steps.refine(attempt(tuning.but(stretched=stretches[0]), size.first_points(problem)), attempt)
    only_stretch = problem.simulation.paths and not (intensity.is_free(trial) or tuning.steps or problem.has_control)
    if only_stretch and len(stretches) == 1 and not importance.suspected(trial):
        return trial

    spent, points = 0.0, size.next_points(trial)
    for round_number in count():
        if points > trial.tally.points:
            trial = steps.refine(attempt(trial.tuning, points), attempt)
        if round_number == 0 and discretisation.profile and discretisation.intensity:
            trial = profile.level(trial, discretisation.intensity, attempt)
        # The stretch comes before the level, or a payoff's own tail would pass for that of too low an intensity.
        if round_number == 0 or trial.seconds <= budgets.STRETCH_TRIAL:
            trial = stretch.choose(trial, stretches, attempt)
        if round_number == 0:
            unmoved, trial = trial, importance.choose(trial, attempt) if far and importance.suspected(trial) else trial
            trial = stretch.choose(trial, stretches, attempt) if trial.tuning.shifts else trial
        trial, spent = intensity.climb(trial, spent, attempt)
        if only_stretch or (points := size.next_points(trial)) <= trial.tally.points:
            break
    return control.confirm(steps.quieten(importance.confirm(trial, unmoved), attempt), partial(run_trial, estimator))
