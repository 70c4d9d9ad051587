"""From the pilot's last trial to the plan."""

from collections.abc import Iterable, Sequence

import numpy as np

from pricing.errors import PricingError
from pricing.kernels.graph import LANES
from pricing.market.volatility import FittedGrid, VolatilityGrid
from pricing.methods.problem import Problem
from pricing.products.base import Product
from pricing.request import PriceRequest
from pricing.result import Caveat, Result
from pricing.risk.estimators import BUMP, GreekEstimator, stencils, tallied
from pricing.runs.estimator import Estimator, quantities_of
from pricing.runs.implied import black_terms
from pricing.runs.pilot import intensity, size
from pricing.runs.pilot.survey import roughest_times
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import GreekLayout, Plan, Tuning
from pricing.runs.report import report
from pricing.statistics.adjoint import digest_of, path_sizes
from pricing.statistics.errors import Traits
from pricing.statistics.tally import FIRST_GREEK, PRICE


def make_plan(
    request: PriceRequest,
    estimator: Estimator,
    greeks: list[GreekEstimator],
    pilot: Trial,
    notes: Iterable[Caveat],
    finer_greeks: bool,
) -> Plan:
    """`notes` are the caveats that the caller already has."""
    problem, simulation = estimator.problem, request.simulation
    assert simulation.seed is not None
    assert request.product
    block = size.block(pilot.path_seconds, simulation.paths, pooled=problem.method.pools(problem.base))
    flow_times = flows.times if (flows := problem.base.claim.flows) else ()
    tuning = pilot.tuning.but(block=block, flow_rows=len(flow_times))
    if adjoints := any(greek.by_adjoint for greek in greeks):
        price = np.clip(np.median(pilot.tally.replicates[PRICE]), *pilot.traits.bounds)
        tuning = tuning.but(adjoint_baseline=float(price) - problem.base.claim.paid_today)
    has_operators = any(greek.is_own for greek in greeks)
    may_refine_greeks = (adjoints or has_operators) and intensity.is_free(pilot)
    if may_refine_greeks and (finer_greeks or _is_rough(problem)):
        may_refine_greeks = False
        tuning = tuning.but(
            adjoint_intensity=intensity.for_adjoint(pilot) if adjoints else None,
            operator_profile=intensity.for_operators(pilot) if has_operators else (),
        )
    return Plan(
        method=problem.method.name,
        seed=simulation.seed,
        year_fraction=request.product.maturity,
        confidence=simulation.confidence,
        tuning=tuning,
        traits=traits_with(pilot, greeks),
        greeks=layouts(greeks),
        caveats=[
            *product_caveats(request.product, problem),
            *method_caveats(problem, request.greeks),
            *_flow_caveats(problem),
            *notes,
        ],
        fixed_paths=simulation.paths is not None,
        target=simulation.target_std_error,
        sobol=problem.base.sobol,
        price_seconds=pilot.path_seconds,
        path_seconds=estimator.batch(tuning, greeks).path_seconds() if greeks else pilot.path_seconds,
        roughest_times=roughest_times(pilot),
        fallback=problem.fallback.name if problem.fallback else None,
        time_limit=simulation.time_limit,
        most_steps=problem.method.most_steps(problem.base),
        flow_times=flow_times,
        paid_today=problem.base.claim.paid_today,
        black=black_terms(request.product, problem.base.grid),
        greek_targets=simulation.greek_targets or {},
        may_refine_greeks=may_refine_greeks,
        adjoint_sizes=_adjoint_sizes(estimator, tuning, greeks),
    )


def _is_rough(problem: Problem) -> bool:
    """Whether the weights' derivatives are known to be much wilder than the weights: by a market's surface, or by
    one value of any grid."""
    volatilities = [getattr(asset, "volatility", None) for asset in problem.model.each_asset()]
    kind = VolatilityGrid if "bucketed_vega" in (problem.simulation.greek_targets or ()) else FittedGrid
    return any(isinstance(volatility, kind) for volatility in volatilities)


def traits_with(pilot: Trial, greeks: list[GreekEstimator]) -> Traits:
    """The traits of a run that has these Greeks beside the trial's price."""
    weights = tuple(sum(max(weight, 0) for _, weight in stencil) for stencil in stencils(greeks))
    return pilot.traits.but(quantities=quantities_of(pilot.problem, greeks), bump_weights=weights)


def layouts(greeks: list[GreekEstimator]) -> list[GreekLayout]:
    firsts, first_change = [FIRST_GREEK, 0], FIRST_GREEK + sum(len(greek.columns) for greek in tallied(greeks))
    found = []
    for name, estimator, columns, by_key, shape, by_adjoint in greeks:
        steps = [*by_key.values()]
        found.append(
            GreekLayout(
                name=name,
                estimator=estimator,
                bump=steps if len(steps) > 1 else steps[0] if steps else None,
                quantities=shape.numbered(firsts[by_adjoint]),
                changes=shape.numbered(first_change) if estimator == BUMP else None,
                by_adjoint=by_adjoint,
                labels=shape.labels,
                axes=shape.axes,
            )
        )
        firsts[by_adjoint] += len(columns)
        first_change += len(columns) if estimator == BUMP else 0
    return found


def _adjoint_sizes(estimator: Estimator, tuning: Tuning, greeks: list[GreekEstimator]) -> tuple[float, ...]:
    """From a few pseudo-random paths, whose replicates show the spread of one."""
    if not any(greek.by_adjoint for greek in greeks):
        return ()
    batch = estimator.batch(tuning, [greek for greek in greeks if greek.estimator != BUMP], plain=True)
    sums = batch.outcome(f"sizes {estimator.problem.simulation.seed}", 0, LANES, LANES).by_adjoint
    assert sums is not None
    return tuple(float(f"{size:.2g}") for size in path_sizes(digest_of(np.nan_to_num(sums, posinf=0, neginf=0), LANES)))


def product_caveats(product: Product, problem: Problem) -> list[Caveat]:
    """For the product as it was sent."""
    assumption = product.caveat(problem.model, len(problem.base.grid.process.spots))
    return [Caveat(code="first_asset", message=assumption)] if assumption else []


def _flow_caveats(problem: Problem) -> list[Caveat]:
    if not (flows := problem.base.claim.flows) or flows.dates <= len(flows.times):
        return []
    message = f"The {flows.dates:,} payment dates are reported in {len(flows.times)} groups, each under its last date."
    return [Caveat(code="cash_flows_grouped", message=message)]


def method_caveats(problem: Problem, greeks: Sequence[str]) -> list[Caveat]:
    process, notes = problem.base.grid.process, {}
    if problem.method.measures_bias:
        if reasons := problem.passed_over:
            notes["no_unbiased_method"] = f"Time steps ran, and the interval includes their bias, because {reasons}."
    elif not problem.method.unbiased and not process.certain:
        notes["biased_method"] = f"The interval leaves out the bias of {problem.method.name.title()}'s time steps."
    if problem.simulation.intensity and "intensity" not in problem.method.settings:
        notes["intensity_unused"] = f'The {problem.method.name} method ran, and only "poisson" has an intensity.'
    notes |= problem.method.caveats(problem.base)
    for name in greeks:
        if pinned := problem.models.shape(name).pinned:
            notes["parameters_left_out"] = (
                f"The Greek {name} leaves out {' and '.join(pinned)}: at an end of its range, a parameter "
                f"cannot move both ways."
            )
    return [Caveat(code=code, message=message) for code, message in notes.items()]


def overflow(problem: Problem, tuning: Tuning) -> PricingError:
    return PricingError(
        "non_finite_path",
        "A path gave NaN or overflowed, and no path is ever dropped. An expression may have left its domain, "
        "as the root or the log of a negative number does, or have grown without bound. "
        + problem.method.overflow_advice(tuning.discretisation),
    )


_ROUGH = Caveat(
    code="pilot_only",
    message="The time limit came before the run's first estimate. This is the price from the pilot's paths, which "
    "tuned themselves, so its interval cannot be trusted. It has no Greeks. Allow more time, or ask for fewer Greeks.",
)


def rough_estimate(request: PriceRequest, pilot: Trial) -> Result:
    """All that is known of a job whose time runs out while it is still being planned."""
    plan = make_plan(request, Estimator(pilot.problem), [], pilot, [], finer_greeks=False)
    result = report(plan.but(traits=pilot.traits, flow_times=(), greek_targets={}), pilot.tally, "time_limit")
    return result.but(reliable=False, warnings=[_ROUGH, *result.warnings])
