"""The two computations of a run: `start` plans it, and `run_chunk` simulates a part of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.errors import PricingError
from pricing.inputs.messages import Refusal
from pricing.market.calibration.record import Fit
from pricing.methods.problem import Problem
from pricing.request import PriceRequest
from pricing.result import Caveat
from pricing.risk.recipes import Recipe, recipes
from pricing.runs import restarts, sizing
from pricing.runs.book_plan import BookPlan
from pricing.runs.books.route import BookRoute
from pricing.runs.estimator import Estimator
from pricing.runs.fit_caveats import Quoted, left_out
from pricing.runs.fitting import IN_PROCESS, fits_for, fitted
from pricing.runs.pilot import control, intensity
from pricing.runs.pilot.search import run_pilot, run_trial
from pricing.runs.plan import Plan, Restart, Tuning
from pricing.runs.planning import make_plan, overflow
from pricing.runs.run import Chunk, Run, Summary
from pricing.statistics.swept import digest_of
from pricing.statistics.tally import REPLICATES, Tally

_FELL_BACK = Caveat(
    code="no_unbiased_method",
    message="Time steps ran, and the interval includes their bias, because the Poisson scheme's weights proved wild.",
)


class _Route(NamedTuple):
    """What the chunks of one method share."""

    estimator: Estimator
    greeks: list[Recipe]

    @classmethod
    def of(cls, problem: Problem, names: Sequence[str]) -> "_Route":
        """The fallback would have to bump what is swept, so with too many entries there is none."""
        greeks = recipes(problem, names)
        few = all(len(greek.columns) <= limits.MAX_BUMPED_ENTRIES for greek in greeks)
        return cls(Estimator(problem if few else replace(problem, may_fall_back=False)), greeks)

    @property
    def method(self) -> str:
        return self.estimator.problem.method.name


class Prepared:
    """A seeded request with what all its chunks share. Keep it while they run, but few at once: its tables
    can take 100 MB."""

    def __init__(self, request: PriceRequest, fits: Sequence[Fit] | None = None) -> None:
        """Implied quotes are fitted here, unless the caller brings what `fits_for` gave."""
        if request.simulation.seed is None:
            raise ValueError("the request has no seed: call request.seeded() first")
        self.request = request
        self.fits = fits_for(request, IN_PROCESS) if fits is None else fits
        self._reports = [fit.report for fit in self.fits]
        self._quoted = Quoted(request.model, self._reports)
        self._routes: dict[str | None, _Route | BookRoute] = {}
        self._first = self._route(None).method

    def _route(self, method: str | None) -> _Route | BookRoute:
        """Under the named method, or the request's first choice."""
        if method not in self._routes:
            request = fitted(self.request, self.fits)
            if method:
                request = request.model_copy(update={"simulation": request.simulation.under(method)})
            route: _Route | BookRoute
            try:
                if request.products:
                    route = BookRoute(request, self._quoted, self._reports)
                else:
                    route = _Route.of(request.problem(), request.greeks)
            except Refusal as refusal:  # The request was checked before its surfaces were known.
                detail = f"On the fitted surface, {refusal.field}: {refusal}"
                raise PricingError("unsuitable_surface", detail) from None
            self._routes[method] = self._routes[route.method] = route
        return self._routes[method]

    def start(self, restart: Restart | None = None) -> Run:
        """Compile what is not yet cached, run the pilot, and schedule the first stage."""
        route, steps = self._route(restart.method if restart else None), restart.steps if restart else None
        fell_back = [] if route.method == self._first else [_FELL_BACK]
        if isinstance(route, BookRoute):
            planned = route.plan(steps, fell_back)
            return self.start(planned) if isinstance(planned, Restart) else self._scheduled(*planned)
        estimator, greeks = route
        pilot, raised = run_pilot(estimator, steps), restart.intensity if restart else None
        if raised:
            pilot = run_trial(estimator, pilot.tuning.but(intensity=raised), pilot.tally.points)
        if (fallback := estimator.problem.fallback) and intensity.looks_wild(pilot):
            return self.start(Restart(method=fallback.name))
        if not pilot.tally.finite:
            raise overflow(estimator.problem, pilot.tuning)
        pilot = control.extend_to_greeks(pilot, greeks, partial(run_trial, estimator))
        notes = [*self._quoted.caveats(estimator.problem.product), *left_out(self._reports), *fell_back]
        plan = make_plan(self.request, estimator, _narrowed(greeks, pilot.tuning), pilot, notes)
        plan = plan if raised else plan.model_copy(update={"second_intensity": intensity.second_choice(pilot)})
        return self._scheduled(plan, None, pilot.tally)

    def _scheduled(self, plan: Plan, book: BookPlan | None, trial: Tally | None) -> Run:
        """To the end of its first stage, which a trial sizes if there is a target."""
        if paths := self.request.simulation.paths:
            points = -(-paths // (REPLICATES * plan.tuning.block)) * plan.tuning.block
            return Run(plan=plan, book=book, expected_points=points).extended(points).reporting(self.fits)
        assert trial
        expected = sizing.expected_points(plan, trial)
        first_stage = sizing.planned_points(plan, trial.points, expected)
        return Run(plan=plan, book=book, expected_points=expected).extended(first_stage).reporting(self.fits)

    def run_chunk(self, chunk: Chunk) -> Summary:
        """A pure function of the request and the chunk, which any thread may call."""
        if chunk.restart:
            return Summary(index=chunk.index, successor=self._under_way(chunk.restart))
        if chunk.start == chunk.stop:
            return Summary(index=chunk.index)
        if isinstance(route := self._route(chunk.method), BookRoute):
            done = route.simulate(chunk)
            return Summary(index=chunk.index, successor=self._under_way(done)) if isinstance(done, Restart) else done
        estimator, greeks = route
        if not chunk.tuning.sweeps and any(greek.swept for greek in greeks):
            greeks = recipes(estimator.problem, self.request.greeks, may_sweep=False)
        batch = estimator.batch(chunk.tuning, _narrowed(greeks, chunk.tuning))
        key = f"run {self.request.simulation.seed}"
        tally, _, _, sums = batch.outcome(key, chunk.start, chunk.stop, chunk.tuning.block)
        if tally.finite and (sums is None or (np.abs(sums) < 1e140).all()):
            swept = None if sums is None else digest_of(sums, tally.points)
            return Summary(index=chunk.index, tally=tally, swept=swept)
        if restart := restarts.after_overflow(estimator.problem, chunk.tuning):
            return Summary(index=chunk.index, successor=self._under_way(restart))
        raise overflow(estimator.problem, chunk.tuning)

    def _under_way(self, restart: Restart) -> Run:
        """With its first estimate made, so that a job that has had one never goes without."""
        run = self.start(restart)
        while not run.stopped_by and (run.tally is None or run.merged < run.inherited):
            run = run.absorb(self.run_chunk(run.chunk(run.merged)))
        return run


def _narrowed(greeks: list[Recipe], tuning: Tuning) -> list[Recipe]:
    return [recipe.narrowed(tuning.distance) for recipe in greeks]
