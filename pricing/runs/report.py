"""From a tally to the result that a client reads, warnings included."""

from collections.abc import Iterator

from pricing.methods.registry import METHODS
from pricing.result import Caveat, ConfidenceInterval, Result, StopReason
from pricing.runs.cash_flows import cash_flows
from pricing.runs.greeks import Greeks
from pricing.runs.plan import Plan, target_error
from pricing.statistics.bias import bias_doubts, price_bias_bound
from pricing.statistics.digest import Digest
from pricing.statistics.errors import Errors, half_width, standard_errors
from pricing.statistics.reliability import price_doubts
from pricing.statistics.tally import PRICE, Tally


def report(
    plan: Plan, tally: Tally, stopped_by: StopReason | None, by_adjoint: Digest | None = None, *, whole: bool = False
) -> Result:
    """Buckets are given once the run has stopped, or if the report is to be `whole`."""
    errors = standard_errors(tally, plan.traits)
    means, totals = tally.means, errors.total
    price, error = float(means[PRICE]), float(totals[PRICE])
    method, bias = METHODS[plan.method], price_bias_bound(tally, errors, plan.traits)
    reach = half_width(error, plan.confidence) + bias
    greeks = Greeks(plan, tally, by_adjoint, errors)
    reported = greeks.reported(whole=whole or stopped_by is not None)
    doubts = [*_doubts(plan, tally, errors), *reported.doubts]
    missed = [*_shortfall(plan, tally, error, bias, stopped_by), *_greek_shortfall(greeks, stopped_by)]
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
        warnings=[*doubts, *missed, *reported.notes, *plan.caveats],
        seed=plan.seed,
        intensity=plan.tuning.intensity,
        steps=plan.tuning.steps,
        year_fraction=plan.year_fraction,
        stopped_by=stopped_by,
        greeks=reported.greeks,
        cash_flows=cash_flows(plan, tally, price) if stopped_by else None,
        implied_volatility=plan.black.implied(price, error, known_bias) if plan.black else None,
    )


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


def _greek_shortfall(greeks: Greeks, stopped_by: StopReason | None) -> Iterator[Caveat]:
    for name, miss in greeks.misses().items() if stopped_by in ("time_limit", "path_limit") else ():
        if miss > 1:
            remedy = "Allow more time" if stopped_by == "time_limit" else "Set paths to run further"
            message = f"The standard error of {name} is {miss:.3g} times its target. {remedy}."
            yield Caveat(code="target_missed", message=message)
