"""From the pilot's last trial to the plan."""

from collections.abc import Iterable

import numpy as np

from pricing.methods.problem import Problem
from pricing.request import PriceRequest
from pricing.result import Caveat
from pricing.risk.recipes import BUMP, Recipe, stencils
from pricing.runs.estimator import Estimator
from pricing.runs.implied import black_terms
from pricing.runs.pilot import size
from pricing.runs.pilot.survey import roughest_times
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import GreekLayout, Plan
from pricing.statistics.tally import FIRST_GREEK


def make_plan(
    request: PriceRequest, estimator: Estimator, greeks: list[Recipe], pilot: Trial, notes: Iterable[Caveat]
) -> Plan:
    """`notes` are the caveats that the caller already has."""
    problem, simulation = estimator.problem, request.simulation
    assert simulation.seed is not None
    bump_weights = [sum(max(w, 0) for _, w in stencil) for stencil in stencils(greeks)]
    block = size.block(pilot.path_seconds, simulation.paths, pooled=problem.method.pools(problem.base))
    flow_times = flows.times if (flows := problem.base.claim.flows) else ()
    tuning = pilot.tuning.but(block=block, flow_rows=len(flow_times), measures_bumps=True)
    return Plan(
        method=problem.method.name,
        seed=simulation.seed,
        year_fraction=request.product.maturity,
        confidence=simulation.confidence,
        tuning=tuning,
        traits=pilot.traits.model_copy(update={"bump_weights": tuple(bump_weights)}),
        greeks=_layouts(greeks),
        caveats=[*_caveats(request, problem), *notes],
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
        black=black_terms(request.product, problem.base.market),
    )


def _layouts(greeks: list[Recipe]) -> list[GreekLayout]:
    layouts, first, first_change = [], FIRST_GREEK, FIRST_GREEK + sum(len(greek.columns) for greek in greeks)
    for name, estimator, columns, steps in greeks:
        places = np.zeros([1 + max(columns[-1].entry, default=0)] * len(columns[-1].entry), int)
        for place, column in enumerate(columns):
            places[column.entry] = places[column.entry[::-1]] = place
        places = places.squeeze()
        layouts.append(
            GreekLayout(
                name=name,
                estimator=estimator,
                bump=steps if len(steps) > 1 else steps[0] if steps else None,
                quantities=(first + places).tolist(),
                changes=(first_change + places).tolist() if estimator == BUMP else None,
            )
        )
        first += len(columns)
        first_change += len(columns) if estimator == BUMP else 0
    return layouts


def _caveats(request: PriceRequest, problem: Problem) -> list[Caveat]:
    process, notes = problem.base.market.process, {}
    if assumption := request.product.caveat(request.model, len(process.spots)):
        notes["first_asset"] = assumption
    if problem.method.measures_bias:
        if reasons := problem.passed_over:
            notes["no_unbiased_method"] = f"Time steps ran, and the interval includes their bias, because {reasons}."
    elif not problem.method.unbiased and not process.certain:
        notes["biased_method"] = f"The interval leaves out the bias of {problem.method.name.title()}'s time steps."
    if request.simulation.intensity and "intensity" not in problem.method.settings:
        notes["intensity_unused"] = f'The {problem.method.name} method ran, and only "poisson" has an intensity.'
    if (flows := problem.base.claim.flows) and flows.dates > len(flows.times):
        notes["cash_flows_grouped"] = (
            f"The {flows.dates:,} payment dates are reported in {len(flows.times)} groups, each under its last date."
        )
    notes |= problem.method.caveats(problem.base)
    return [Caveat(code=code, message=message) for code, message in notes.items()]
