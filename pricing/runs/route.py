"""What a single product, a book and an exercisable product each offer a run, and the first of the three."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pricing import limits, pieces
from pricing.methods.problem import Problem
from pricing.request import PriceRequest
from pricing.result import Caveat
from pricing.risk.estimators import GreekEstimator, greek_estimators
from pricing.runs import restarts
from pricing.runs.estimator import Estimator
from pricing.runs.fit_caveats import Quoted
from pricing.runs.pilot import control, intensity, survival
from pricing.runs.pilot.search import controlled_trial, run_pilot, run_trial
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import Plan, Restart, Tuning
from pricing.runs.planning import make_plan, overflow, rough_estimate
from pricing.runs.run import AnyMeasure, Chunk
from pricing.runs.sums import Sums
from pricing.statistics.adjoint import digest_of
from pricing.statistics.errors import Traits
from pricing.statistics.tally import Tally

_LARGEST_SUM = 1e140
"""The largest sum of an adjoint. Its square must still be finite."""


class Job(NamedTuple):
    """What every route is given."""

    request: PriceRequest
    """On its fitted surfaces, and under one method."""
    quoted: Quoted
    notes: Sequence[Caveat]
    """The caveats that are known before any is planned."""


class Planned(NamedTuple):
    plan: Plan
    trial: tuple[Tally, Traits] | None
    """The pilot's last, which sizes a run to a target. A run of fixed paths needs none."""
    measures: tuple[AnyMeasure, ...] = ()


class Route(Protocol):
    """A request under one method. It builds each program once, for the pilot and all the chunks, and its answers depend
    on their arguments alone. Either answer may be where to start again from."""

    @property
    def method(self) -> str: ...

    def plan(self, restart: Restart) -> Planned | Restart: ...

    def simulate(self, chunk: Chunk) -> Sums | Restart: ...


class ProductRoute:
    def __init__(self, job: Job, problem: Problem) -> None:
        """The fallback would have to bump what the adjoint gives, so with too many entries there is none."""
        self._job, self._greeks = job, greek_estimators(problem, job.request.greeks)
        few = all(len(greek.columns) <= limits.MAX_BUMPED_ENTRIES for greek in self._greeks)
        self.problem = problem if few else replace(problem, may_fall_back=False)
        self._estimator = Estimator(self.problem)

    @property
    def method(self) -> str:
        return self.problem.method.name

    def plan(self, restart: Restart) -> Planned | Restart:
        pilot = self.pilot(restart)
        return (
            pilot
            if isinstance(pilot, Restart)
            else Planned(self.plan_from(pilot, restart), (pilot.tally, pilot.traits))
        )

    def pilot(self, restart: Restart, *, far: bool = True) -> Trial | Restart:
        """Its last trial. Without `far` it never looks for a value in a far tail."""
        estimator = self._estimator
        pilot = run_pilot(estimator, restart.steps, far=far)
        if restart.intensity:
            pilot = run_trial(estimator, pilot.tuning.but(intensity=restart.intensity), pilot.tally.points)
        if (fallback := self.problem.fallback) and intensity.looks_wild(pilot):
            return Restart(method=fallback.name)
        if not pilot.tally.finite:
            raise overflow(self.problem, pilot.tuning)
        pieces.offer_estimate(partial(rough_estimate, self._job.request, pilot))
        pilot = survival.choose(pilot, partial(controlled_trial, estimator))
        return control.extend_to_greeks(pilot, self._greeks, partial(run_trial, estimator))

    def plan_from(self, pilot: Trial, restart: Restart) -> Plan:
        request, quoted, notes = self._job
        notes = [*quoted.caveats(self.problem.product), *notes]
        plan = make_plan(request, self._estimator, self._narrowed(pilot.tuning), pilot, notes, restart.finer_greeks)
        return plan if restart.intensity else plan.but(second_intensity=intensity.second_choice(pilot))

    def simulate(self, chunk: Chunk) -> Sums | Restart:
        batch, seed = self._estimator.batch(chunk.tuning, self._narrowed(chunk.tuning)), self.problem.simulation.seed
        tally, _, _, by_adjoint = batch.outcome(f"run {seed}", chunk.start, chunk.stop, chunk.tuning.block)
        if not (tally.finite and (by_adjoint is None or (np.abs(by_adjoint) < _LARGEST_SUM).all())):
            return self.after_overflow(chunk.tuning)
        return Sums(tally=tally, by_adjoint=None if by_adjoint is None else digest_of(by_adjoint, tally.points))

    def after_overflow(self, tuning: Tuning) -> Restart:
        """Raises `PricingError` if no other way may give finite paths."""
        if restart := restarts.after_overflow(self.problem, tuning):
            return restart
        raise overflow(self.problem, tuning)

    def _narrowed(self, tuning: Tuning) -> list[GreekEstimator]:
        return [greek.narrowed(tuning.distance) for greek in self._greeks]
