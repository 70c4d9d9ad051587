"""From a tally to the result that a client reads, warnings included."""

from collections.abc import Iterator

import numpy as np

from pricing.methods.registry import METHODS
from pricing.result import Caveat, ConfidenceInterval, Greek, Result, StopReason, Tensor
from pricing.runs.cash_flows import cash_flows
from pricing.runs.plan import GreekLayout, Plan, target_error
from pricing.statistics.bias import Bias, bias_doubts, price_bias_bound
from pricing.statistics.errors import Errors, half_width, standard_errors
from pricing.statistics.reliability import LARGEST_GREEK_SHARE, price_doubts, tail_doubt
from pricing.statistics.tally import FIRST_GREEK, PRICE, Tally

_ROUNDING = 1e-15
"""Of each bumped price. It is the same on every path if the price is certain, and then no error shows it."""


def report(plan: Plan, tally: Tally, stopped_by: StopReason | None) -> Result:
    errors = standard_errors(tally, plan.traits)
    means, totals = tally.means, errors.total
    price, error = float(means[PRICE]), float(totals[PRICE])
    method, bias = METHODS[plan.method], price_bias_bound(tally, errors, plan.traits)
    reach = half_width(error, plan.confidence) + bias
    doubts = list(_doubts(plan, tally, errors))
    known_bias = bias if method.unbiased or method.measures_bias else None
    return Result(
        price=price,
        std_error=error,
        confidence_interval=ConfidenceInterval(level=plan.confidence, lower=price - reach, upper=price + reach),
        paths=tally.paths,
        method=plan.method,
        unbiased=method.unbiased,
        bias_bound=known_bias,
        reliable=not doubts,
        warnings=[*doubts, *_shortfall(plan, tally, error, bias, stopped_by), *plan.caveats],
        seed=plan.seed,
        intensity=plan.tuning.intensity,
        steps=plan.tuning.steps,
        year_fraction=plan.year_fraction,
        stopped_by=stopped_by,
        greeks={
            greek.name: Greek(
                value=means[np.array(greek.quantities)].tolist(),
                std_error=totals[np.array(greek.quantities)].tolist(),
                estimator=greek.estimator,
                bump=greek.bump,
                bias_bound=_bias_bound(plan, greek, tally, errors),
            )
            for greek in plan.greeks
        },
        cash_flows=cash_flows(plan, tally, price) if stopped_by else None,
        implied_volatility=plan.black.implied(price, error, known_bias) if plan.black else None,
    )


def _bias_bound(plan: Plan, greek: GreekLayout, tally: Tally, errors: Errors) -> Tensor | None:
    """A bound on the bump's bias alone would pass for one on the whole, so steps of unknown bias have none."""
    bounds = np.zeros(np.shape(greek.quantities))
    if greek.bump is not None:
        known = METHODS[plan.method].unbiased or plan.traits.measures_bias or plan.traits.certain
        if greek.changes is None or not known:
            return None
        weights = np.array(plan.traits.bump_weights)[np.array(greek.quantities) - FIRST_GREEK]
        bounds = np.abs(tally.means[np.array(greek.changes)]) + _ROUNDING * weights * abs(tally.means[PRICE])
    if plan.traits.measures_bias:
        steps = [Bias.of(tally, errors, plan.traits, quantity).bound for quantity in np.ravel(greek.quantities)]
        bounds = bounds + np.reshape(steps, bounds.shape)
    shaped: Tensor = bounds.tolist()
    return shaped


def _doubts(plan: Plan, tally: Tally, errors: Errors) -> Iterator[Caveat]:
    remedy = "Try more paths"
    if plan.tuning.intensity:
        remedy = (
            f"Try an intensity well above {plan.tuning.intensity:.3g}, or variables in which the diffusion "
            "varies less, such as log S"
        )
    for code, evidence in price_doubts(tally, errors, plan.traits):
        advice = "Try more paths; the option may be too far out of the money" if code == "few_paying_paths" else remedy
        cause = _cause_of_wild_weights(plan) if code == "wild_weights" else ""
        yield Caveat(code=code, message=f"The interval cannot be trusted: {evidence}. {cause}{advice}.")
    for code, evidence in bias_doubts(tally, errors, plan.traits):
        advice = "Try a target_std_error, which allows more steps, or smoother coefficients"
        yield Caveat(code=code, message=f"The interval cannot be trusted: {evidence}. {advice}.")
    for greek in plan.greeks:
        found = (tail_doubt(tally, errors, entry, largest=LARGEST_GREEK_SHARE) for entry in np.unique(greek.quantities))
        if doubt := next(filter(None, found), None):
            message = f"The error of {greek.name} cannot be trusted: {doubt.evidence}. Try more paths."
            yield Caveat(code=f"{greek.name}_{doubt.code}", message=message)
        entries = np.unique(greek.quantities).tolist() if plan.traits.measures_bias else []
        if doubt := next(filter(None, (Bias.of(tally, errors, plan.traits, entry).doubt for entry in entries)), None):
            advice = "Try a lower target_std_error, which takes more steps"
            message = f"The bias bound of {greek.name} cannot be trusted: {doubt.evidence}. {advice}."
            yield Caveat(code=f"{greek.name}_{doubt.code}", message=message)


def _cause_of_wild_weights(plan: Plan) -> str:
    where = ", above all from {:.3g} to {:.3g} years".format(*plan.roughest_times) if plan.roughest_times else ""
    return (
        f"The model changes too much from one Poisson time to the next{where}, as it does on a jagged volatility "
        "grid, at a spike in time, or where the diffusion nears zero. "
    )


def _shortfall(plan: Plan, tally: Tally, error: float, bias: float, stopped_by: StopReason | None) -> Iterator[Caveat]:
    if stopped_by not in ("time_limit", "path_limit"):
        return
    if plan.fixed_paths:
        message = f"The time limit ended the run at {tally.paths:,} paths, short of those asked for."
        yield Caveat(code="paths_missed", message=message)
    elif max(error, bias) > (target := target_error(plan.target, tally, plan.traits)):
        remedy = "Allow more time" if stopped_by == "time_limit" else "Set paths to run further"
        name = "standard error" if error >= bias else "bias bound"
        message = f"The {name} is {max(error, bias):.2g}, above the target of {target:.2g}. {remedy}."
        yield Caveat(code="target_missed", message=message)
