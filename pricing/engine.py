"""The two computations of a run: `start` plans it, and `run_chunk` simulates a part of it."""

from functools import lru_cache
from typing import Any

import numpy as np

from pricing import sizing
from pricing.errors import PricingError
from pricing.estimator import Estimator
from pricing.kernels.compiler import source
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.methods.choice import Problem
from pricing.methods.greeks import Recipe, recipes
from pricing.pilot import Trial, run_pilot, traits
from pricing.plan import GreekLayout, Plan, Tuning
from pricing.request import PriceRequest, RequestLike, parse_request
from pricing.result import UNBIASED, Caveat
from pricing.run import Chunk, Run, Summary
from pricing.statistics.tally import FIRST_GREEK, REPLICATES, Tally

_BLOCK_SECONDS = 0.004
"""The most that one block of every replicate, which is the smallest chunk, should cost."""


def start(request: PriceRequest) -> Run:
    """Compile what is not yet cached, run the pilot, and schedule the first stage. The request must be seeded."""
    simulation = request.simulation
    if simulation.seed is None:
        raise ValueError("the request has no seed: call request.seeded() first")
    estimator, greeks = _prepare(_ByIdentity(request))
    problem, pilot = estimator.problem, run_pilot(estimator)
    _check_finite(pilot.tally, problem, pilot.intensity)
    tuning = Tuning(
        intensity=pilot.intensity,
        control_weight=pilot.control_weight,
        stretched=pilot.stretched,
        block=_block(pilot, simulation.paths),
    )
    bump_weights = [sum(max(w, 0) for _, w in r.bumps(column)) for r in greeks for column in r.columns]
    plan = Plan(
        method=problem.method_name,
        seed=simulation.seed,
        year_fraction=request.product.maturity,
        confidence=simulation.confidence,
        tuning=tuning,
        traits=traits(problem, pilot).model_copy(update={"bump_weights": tuple(bump_weights)}),
        greeks=_layouts(greeks),
        caveats=_caveats(request, problem),
        fixed_paths=simulation.paths is not None,
        target=simulation.target_std_error,
        sobol=problem.base.sobol,
        price_seconds=pilot.path_seconds,
        path_seconds=estimator.batch(pilot.intensity, greeks=greeks).path_seconds() if greeks else pilot.path_seconds,
    )
    if simulation.paths:
        points = -(-simulation.paths // (REPLICATES * tuning.block)) * tuning.block
        return Run(plan=plan, expected_points=points).extended(points)
    expected = sizing.expected_points(plan, pilot.tally)
    return Run(plan=plan, expected_points=expected).extended(sizing.planned_points(plan, pilot.tally.points, expected))


def run_chunk(request: PriceRequest, chunk: Chunk) -> Summary:
    """A pure function of its arguments."""
    (estimator, greeks), tuning = _prepare(_ByIdentity(request)), chunk.tuning
    batch = estimator.batch(tuning.intensity, tuning.control_weight, tuning.stretched, greeks)
    tally, _ = batch.run(f"run {request.simulation.seed}", chunk.start, chunk.stop, tuning.block)
    _check_finite(tally, estimator.problem, tuning.intensity)
    return Summary(index=chunk.index, tally=tally)


def warm_up() -> None:
    """Load the numba driver and the commonest kernel. Starts no thread, so it is safe before a fork."""
    model = {"type": "black_scholes", "spot": 1, "volatility": 0.2, "rate": 0}
    product = {"type": "vanilla", "option_type": "call", "strike": 1, "maturity": 1}
    start(parse_request({"model": model, "product": product, "simulation": {"paths": 1, "seed": 0}}))


def kernel_source(request: RequestLike) -> str:
    """The LLVM text of the kernel that prices a request."""
    problem = parse_request(request).problem()
    program, _ = problem.method.programs(problem.base, greeks=(), intensity=1.0)[0]
    return source(program)


class _ByIdentity:
    """A request as a cache key, which its dictionaries keep it from being itself."""

    def __init__(self, request: PriceRequest) -> None:
        self.request = request

    def __hash__(self) -> int:
        return id(self.request)

    def __eq__(self, other: Any) -> bool:
        return self.request is other.request


@lru_cache(maxsize=4)
def _prepare(key: _ByIdentity) -> tuple[Estimator, list[Recipe]]:
    """What every chunk of a request would otherwise build again. Few are kept, as one can hold 100 MB of tables."""
    problem = key.request.problem()
    return Estimator(problem), recipes(problem, key.request.greeks)


def _block(pilot: Trial, paths: int | None) -> int:
    block = BLOCK
    while block > LANES and (
        block * REPLICATES * pilot.path_seconds > _BLOCK_SECONDS or (paths and block * REPLICATES >= 2 * paths)
    ):
        block //= 2
    return block


def _layouts(greeks: list[Recipe]) -> list[GreekLayout]:
    layouts, first = [], FIRST_GREEK
    for name, estimator, columns, steps in greeks:
        quantities = np.zeros([1 + max(columns[-1].entry, default=0)] * len(columns[-1].entry), int)
        for quantity, column in enumerate(columns, first):
            quantities[column.entry] = quantities[column.entry[::-1]] = quantity
        bump = steps if len(steps) > 1 else steps[0] if steps else None
        shaped = first if len(columns) == 1 else quantities.tolist()
        layouts.append(GreekLayout(name=name, estimator=estimator, bump=bump, quantities=shaped))
        first += len(columns)
    return layouts


def _caveats(request: PriceRequest, problem: Problem) -> list[Caveat]:
    process, notes = problem.base.market.process, {}
    if assumption := request.product.caveat(request.model, len(process.spots)):
        notes["first_asset"] = assumption
    if problem.method_name not in UNBIASED and not process.certain:
        notes["biased_method"] = f"The interval leaves out the bias of {problem.method_name.title()}'s time steps."
    if request.simulation.intensity and problem.method_name != "poisson":
        notes["intensity_unused"] = 'An exact sampler ran, which has no intensity. Ask for "poisson" to use it.'
    return [Caveat(code=code, message=message) for code, message in notes.items()]


def _check_finite(tally: Tally, problem: Problem, intensity: float | None) -> None:
    if tally.finite:
        return
    detail = (
        "A path gave NaN or overflowed, and no path is ever dropped. An expression may have left its domain, "
        "as the root or the log of a negative number does, or have grown without bound. "
    )
    if intensity:
        detail += (
            f"The Poisson scheme (intensity {intensity:.3g}) also overflows where the diffusion nears zero. "
            "Try variables that keep it away from zero, such as logs; a higher intensity; or a built-in model, "
            "since heston and cev are sampled exactly."
        )
    elif problem.method_name in UNBIASED:
        detail += "Check that the payoff is finite wherever the model can go."
    else:
        detail += "Try more steps, or variables such as logs that cannot leave their range."
    raise PricingError("non_finite_path", detail)
