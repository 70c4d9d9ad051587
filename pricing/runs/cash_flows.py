"""The expected cash flows, from what the paths have booked."""

import math

import numpy as np

from pricing.result import CashFlow
from pricing.runs.plan import Plan
from pricing.statistics.tally import Tally


def cash_flows(plan: Plan, tally: Tally, price: float) -> list[CashFlow] | None:
    """The price also has the control's and the baseline's corrections, whose mean is 0. They are shared out over the
    dates by size, so that the values add up to it. The chances are likewise scaled to add up to 1."""
    if not (plan.flow_times and np.isfinite(tally.totals).all()):
        return None
    values, chances = (tally.totals / tally.paths).reshape(-1, 2).T.copy()
    # A sure payment books nothing, and is made in the last row.
    last = np.arange(len(values)) == len(values) - 1
    sizes, chances = np.abs(values) if values.any() else last, chances if chances.sum() > 0 else last
    values += (price - plan.paid_today - values.sum()) * (sizes / sizes.sum())
    values[0] += plan.paid_today
    values[sizes.argmax()] += price - math.fsum(values)
    return [
        CashFlow(time=time, expected_value=value, ends_probability=chance)
        for time, value, chance in zip(plan.flow_times, values, chances / chances.sum(), strict=True)
    ]
