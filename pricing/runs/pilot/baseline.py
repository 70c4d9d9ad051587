"""The baseline: a payoff f with the weight W is scored as c + (f − c) W, so that W's noise multiplies only
the payoff's distance from c. W has mean 1, so any c is unbiased."""

import numpy as np

from pricing.runs.pilot.trial import Trial
from pricing.statistics.tally import PRICE


def apply_best(trial: Trial) -> Trial:
    """With c at the price. As with the control, the price's replicates follow, though not its spread over paths."""
    traits = trial.traits
    if not (traits.weights == "centred" and trial.tally.finite):
        return trial
    paid_today = trial.problem.base.claim.paid_today
    baseline = float(np.clip(np.median(trial.tally.replicates[PRICE]), *traits.bounds)) - paid_today
    tally = trial.tally.less(traits.quantities.weight, baseline - trial.tuning.baseline)
    return trial._replace(tuning=trial.tuning.but(baseline=baseline), tally=tally)
