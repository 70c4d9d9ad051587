"""The number of time steps, under a method that measures its bias."""

from pricing import budgets
from pricing.kernels.graph import LANES
from pricing.runs import restarts
from pricing.runs.pilot.trial import Attempt, Trial
from pricing.statistics.bias import Bias
from pricing.statistics.tally import REPLICATES

_CLEAR_GAIN = 0.7


def refine(trial: Trial, attempt: Attempt) -> Trial:
    """Add steps until the paths are finite and the bias that a trial can see is small enough."""
    while (steps := trial.tuning.steps) and (wanted := _wanted(trial, steps)) > steps:
        trial = _with_steps(trial, wanted, attempt)
    return trial


def quieten(best: Trial, attempt: Attempt) -> Trial:
    """Double the steps while the bound's noise sizes the run, and the levels draw together fast enough to pay."""
    problem = best.problem
    gain = _CLEAR_GAIN if problem.simulation.paths else 1.0
    while (steps := best.tuning.steps) and best.tally.finite and _noise(best) > 1.5 * best.error:
        run_seconds = best.points_needed * REPLICATES * best.path_seconds
        repays = problem.simulation.paths or run_seconds > 16 * best.seconds
        if not repays or best.seconds > budgets.STEP_SEARCH or 2 * steps > problem.method.most_steps(problem.base):
            break
        finer = _with_steps(best, 2 * steps, attempt)
        if not (finer.tally.finite and _cost(finer) < gain * _cost(best)):
            break
        best = finer
    return best


def _wanted(trial: Trial, steps: int) -> int:
    simulation, most = trial.problem.simulation, trial.problem.method.most_steps(trial.problem.base)
    if not trial.tally.finite:
        return 4 * steps if 4 * steps <= most and 4 * trial.seconds <= budgets.STEP_SEARCH else steps
    seconds = restarts.allowance(simulation.time_limit, explicit=bool(simulation.paths or simulation.target_std_error))
    goal = restarts.Goal(simulation.paths, simulation.target_std_error, seconds, most)
    return restarts.finer_steps(steps, trial.tally, trial.traits, trial.path_seconds, goal)


def _with_steps(trial: Trial, steps: int, attempt: Attempt) -> Trial:
    assert trial.tuning.steps
    points, seconds = trial.tally.points, trial.seconds * steps / trial.tuning.steps
    while points > LANES and seconds > budgets.STEPPED_TRIAL:
        points, seconds = points // 2, seconds / 2
    return attempt(trial.tuning.but(steps=steps), points)


def _noise(trial: Trial) -> float:
    return Bias.of(trial.tally, trial.errors, trial.traits).usual_noise


def _cost(trial: Trial) -> float:
    return max(trial.error, _noise(trial)) ** 2 * trial.seconds
