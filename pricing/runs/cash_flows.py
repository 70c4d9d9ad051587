"""The expected cash flows, from what the paths have booked."""

import math

import numpy as np

from pricing.result import CashFlow
from pricing.runs.plan import Plan
from pricing.statistics.tally import GROUPS, PRICE, Reals, Tally


def cash_flows(plan: Plan, tally: Tally, price: float) -> list[CashFlow] | None:
    """The price also has the control's and the baseline's corrections, whose mean is 0. They are shared out over the
    dates by size, so that the values add up to it. The chances are likewise scaled to add up to 1."""
    if not (plan.flow_times and np.isfinite(tally.totals).all()):
        return None
    values, chances = (tally.totals / tally.paths).reshape(-1, 2).T.copy()
    # A sure payment books nothing, and is made in the last row.
    last = np.arange(len(values)) == len(values) - 1
    sizes, chances = np.abs(values) if values.any() else last, chances if chances.sum() > 0 else last
    errors = _errors(tally, sizes / sizes.sum(), chances)
    values += (price - plan.paid_today - values.sum()) * (sizes / sizes.sum())
    values[0] += plan.paid_today
    values[sizes.argmax()] += price - math.fsum(values)
    return [
        CashFlow(time=time, expected_value=value, ends_probability=chance, **error)
        for time, value, chance, error in zip(plan.flow_times, values, chances / chances.sum(), errors, strict=True)
    ]


def _errors(tally: Tally, shares: Reals, all_chances: Reals) -> list[dict[str, float]]:
    """The spread over independent groups of paths, each adjusted as the whole is, to first order."""
    # NumPy's sums depend on an array's order in memory, which storing a tally can change.
    values, chances = (np.ascontiguousarray(tally.groups[part::2]) * (GROUPS / tally.paths) for part in (0, 1))
    prices = tally.replicates[PRICE].reshape(-1, GROUPS).mean(axis=0)
    values = values + np.outer(shares, prices - values.sum(axis=0))
    chances = (chances - np.outer(all_chances / all_chances.sum(), chances.sum(axis=0))) / all_chances.sum()
    # Measured from the first group, so that groups that are all alike leave no rounding.
    spreads = ((part - part[:, :1]).std(axis=1, ddof=1) / math.sqrt(GROUPS) for part in (values, chances))
    return [{"std_error": value, "ends_std_error": chance} for value, chance in zip(*spreads, strict=True)]
