"""The weight of the control variate."""

from pricing.runs.pilot.trial import FIRST_POINTS, HEAVY, Attempt, Trial
from pricing.statistics.reliability import path_share
from pricing.statistics.tally import CONTROL, PAYOFF, PRICE, Tally

_CONCENTRATED = 0.15
"""A share of the variance in one path."""


def apply_best(trial: Trial) -> Trial:
    """A trial that ran with no control, as the best weight would have made it."""
    if not (trial.problem.has_control and trial.tally.finite):
        return trial
    claim = trial.problem.base.claim
    # Regression cannot weigh a tail that it has hardly seen. Cancel it exactly, or keep it out.
    if path_share(trial.tally, CONTROL) > HEAVY and (claim.bounded or claim.has_parity):
        return trial.controlled(float(claim.has_parity))
    return trial.controlled(regressed_weight(trial.tally))


def confirm(trial: Trial, run: Attempt) -> Trial:
    """Drop a control that leaves only a rare event, as parity does deep in the money: the error of
    what is left could not be measured. A stretch's weights always leave more than that."""
    if not trial.tuning.control_weight or trial.tuning.stretched or path_share(trial.tally, CONTROL) > HEAVY:
        return trial
    check = run(trial.tuning, min(trial.tally.points, FIRST_POINTS)).tally
    share = path_share(check, PRICE) if check.squares[PRICE] > 1e-20 * check.squares[PAYOFF] else 1.0
    if share < _CONCENTRATED or path_share(check, PAYOFF) > min(share / 2, _CONCENTRATED):
        return trial
    return trial.controlled(0.0)


def regressed_weight(tally: Tally) -> float:
    """By regression over the replicates, which sees what Sobol points leave and not what they remove."""
    payoff, control = (tally.replicates - tally.means[:, None])[[PAYOFF, CONTROL]]
    if not control.any():
        return 0.0
    best = float(payoff @ control / (control @ control))

    def variance(weight: float) -> float:
        residuals = payoff - weight * control
        return float(residuals @ residuals)

    if not variance(best) < 0.8 * variance(0.0):
        return 0.0
    # A weight of exactly 1 is put-call parity, which cancels a call's unbounded tail and not just most of it.
    return 1.0 if variance(1.0) < 1.5 * variance(best) else best
