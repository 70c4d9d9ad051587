"""Parity for the Greeks that a method estimates itself.

The control that cancels a heavy tail in the price cancels it in their derivatives too. The method differentiates
the payoff less the control, and the control's own Greeks, which are known, are added back.
"""

from dataclasses import replace

from pricing.market.parameters import TIME
from pricing.methods.base import Column, Valuation
from pricing.methods.problem import Problem
from pricing.products.payoffs import Difference
from pricing.risk.steps import time_to_first_event


def applies(problem: Problem) -> bool:
    """Whether there is a tail to cancel, a control that is linear in the spots, and a method that can use it."""
    claim = problem.base.claim
    linear = claim.control is not None and claim.control.payoff.linear
    return linear and not claim.bounded and problem.has_control and problem.method.hedges_greeks


def hedged(valuation: Valuation, weight: float) -> Valuation:
    """With this much of the control taken from the payoff that the Greeks differentiate."""
    claim = valuation.claim
    assert claim.control
    return replace(valuation, claim=replace(claim, hedged=Difference(claim.payoff, claim.control.payoff, weight)))


def control_greek(problem: Problem, column: Column) -> float:
    """From the control's known price. That is linear in the spots, so it has no gamma, and any difference gives
    its delta."""

    def price(valuation: Valuation) -> float:
        assert valuation.claim.control
        return valuation.claim.control.mean

    key, *others = column.entry
    if others:
        return 0.0
    if key == TIME:
        step = min(1e-4, time_to_first_event(problem) / 2)
        return (price(problem.bumped(((key, step),))) - price(problem.bumped(((key, -step),)))) / (2 * step)
    step = (abs(problem.base.grid.process.spots[key.underlying]) or 1.0) / 64
    return (price(problem.bumped(((key, step),))) - price(problem.base)) / step
