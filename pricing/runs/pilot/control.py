"""The weight of the control variate."""

from collections.abc import Callable
from itertools import accumulate, pairwise

from pricing.risk import parity
from pricing.risk.estimators import GreekEstimator
from pricing.runs.pilot.trial import FIRST_POINTS, HEAVY, Attempt, Trial
from pricing.runs.plan import Tuning
from pricing.statistics.reliability import path_share
from pricing.statistics.tally import CONTROL, FIRST_GREEK, PAYOFF, PRICE, Tally

_CONCENTRATED = 0.15
"""A share of the variance in one path."""


def apply_best(trial: Trial) -> Trial:
    """A trial that ran with no control, as the best weight would have made it."""
    if not (trial.problem.has_control and trial.tally.finite):
        return trial
    claim = trial.problem.base.claim
    # Regression cannot weigh a tail that it has hardly seen. Cancel it exactly, or keep it out.
    if path_share(trial.tally, CONTROL) > HEAVY and trial.tuning.shifts:
        return trial  # The payoff's own tail is sampled, and the control's is not.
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


def extend_to_greeks(
    trial: Trial, greeks: list[GreekEstimator], run: Callable[[Tuning, int, list[GreekEstimator]], Trial]
) -> Trial:
    """Give the method's own Greeks the control too, where it may be cancelling a tail in the price.

    A tail can be heavier than a trial shows, so parity is carried over unless it leaves a Greek only a rare event.
    """
    own, weight = [greek for greek in greeks if greek.is_own], trial.tuning.control_weight
    if not (own and weight and parity.applies(trial.problem)):
        return trial
    hedged = trial._replace(tuning=trial.tuning.but(hedges_greeks=True))
    if path_share(trial.tally, CONTROL) > HEAVY:
        return hedged
    if weight != 1:
        return trial
    check = run(hedged.tuning, min(trial.tally.points, FIRST_POINTS), own).tally
    for first, stop in pairwise(accumulate((len(greek.columns) for greek in own), initial=FIRST_GREEK)):
        varied = [q for q in range(first, stop) if check.squares[q] > 1e-20 * check.paths * check.means[q] ** 2]
        if not varied or max(path_share(check, quantity) for quantity in varied) > _CONCENTRATED:
            return trial
    return hedged


def regressed_weight(tally: Tally) -> float:
    """For a price that has no control yet. Regression over the replicates sees what Sobol points leave, and not
    what they remove."""
    payoff, control = (tally.replicates - tally.means[:, None])[[PRICE, CONTROL]]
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
