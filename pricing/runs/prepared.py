"""The two computations of a run: `start` plans it, and `run_chunk` simulates a part of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.errors import PricingError
from pricing.inputs.messages import Refusal
from pricing.market.calibration.record import Fit
from pricing.methods.problem import Problem
from pricing.products.exercise.product import Exercisable
from pricing.request import PriceRequest
from pricing.result import Caveat
from pricing.risk.recipes import Recipe, recipes
from pricing.runs import restarts, sizing
from pricing.runs.book_plan import BookPlan
from pricing.runs.books.route import BookRoute
from pricing.runs.estimator import Estimator
from pricing.runs.exercise_plan import ExercisePlan, Fitting
from pricing.runs.exercise_route import ExerciseRoute
from pricing.runs.fit_caveats import Quoted, left_out
from pricing.runs.fitting import IN_PROCESS, fits_for, fitted
from pricing.runs.pilot import control, intensity, survival
from pricing.runs.pilot.search import controlled_trial, run_pilot, run_trial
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


_AnyRoute = _Route | BookRoute | ExerciseRoute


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
        self._quoted = Quoted(request.model, self.fits)
        self._routes: dict[str | None, _AnyRoute] = {}
        self._ruled = lru_cache(2)(lambda route, rule: _Route.of(route.priced(rule), request.greeks))
        self._first = self._route(None).method

    def _route(self, method: str | None) -> _AnyRoute:
        """Under the named method, or the request's first choice."""
        if method not in self._routes:
            request = fitted(self.request, self.fits)
            if method:
                request = request.model_copy(update={"simulation": request.simulation.under(method)})
            route: _AnyRoute
            try:
                if request.products:
                    route = BookRoute(request, self._quoted, self._reports)
                elif isinstance((problem := request.problem()).product, Exercisable):
                    route = ExerciseRoute(problem)
                else:
                    route = _Route.of(problem, request.greeks)
            except Refusal as refusal:  # The request was checked before its surfaces were known.
                detail = f"On the fitted surface, {refusal.field}: {refusal}"
                raise PricingError("unsuitable_surface", detail) from None
            self._routes[method] = self._routes[route.method] = route
        return self._routes[method]

    def start(self, restart: Restart | None = None, rule: Fitting | None = None) -> Run:
        """Compile what is not yet cached, run the pilot, and schedule the first stage. An exercise rule is fitted
        first, unless one is brought that suits the method."""
        route, steps = self._route(restart.method if restart else None), restart.steps if restart else None
        fell_back = [] if route.method == self._first else [_FELL_BACK]
        if isinstance(route, BookRoute):
            planned = route.plan(steps, fell_back)
            return self.start(planned) if isinstance(planned, Restart) else self._scheduled(*planned)
        if isinstance(route, ExerciseRoute):
            rule = rule if rule and rule.method == route.method else route.first_rule()
        estimator, greeks = self._ruled(route, rule) if isinstance(route, ExerciseRoute) else route
        # A rule knows nothing of a far tail, and the gap would not show that.
        pilot, raised = run_pilot(estimator, steps, far=rule is None), restart.intensity if restart else None
        if raised:
            pilot = run_trial(estimator, pilot.tuning.but(intensity=raised), pilot.tally.points)
        if (fallback := estimator.problem.fallback) and intensity.looks_wild(pilot):
            return self.start(Restart(method=fallback.name))
        if not pilot.tally.finite:
            raise overflow(estimator.problem, pilot.tuning)
        pilot = survival.choose(pilot, partial(controlled_trial, estimator))
        pilot = control.extend_to_greeks(pilot, greeks, partial(run_trial, estimator))
        notes = [*self._quoted.caveats(estimator.problem.product), *left_out(self._reports), *fell_back]
        finer = bool(restart and restart.finer_greeks)
        plan = make_plan(self.request, estimator, _narrowed(greeks, pilot.tuning), pilot, notes, finer_greeks=finer)
        plan = plan if raised else plan.model_copy(update={"second_intensity": intensity.second_choice(pilot)})
        if not (isinstance(route, ExerciseRoute) and rule):
            return self._scheduled(plan, None, pilot.tally)
        if bounded := route.plan(rule, plan, pilot, self._first_stage(plan, pilot.tally)[0]):
            return self._scheduled(bounded[0], None, pilot.tally, bounded[1])
        if again := restarts.after_overflow(estimator.problem, pilot.tuning):
            return self.start(again, rule)
        raise overflow(estimator.problem, pilot.tuning)

    def _scheduled(
        self, plan: Plan, book: BookPlan | None, trial: Tally | None, exercise: ExercisePlan | None = None
    ) -> Run:
        """To the end of its first stage, or of its first estimate if a better exercise rule is to come."""
        points, expected = self._first_stage(plan, trial)
        run = Run(plan=plan, book=book, exercise=exercise, expected_points=expected)
        provisional = exercise and exercise.better and exercise.room is None
        return run.extended(plan.tuning.block if provisional else points).reporting(self.fits)

    def _first_stage(self, plan: Plan, trial: Tally | None) -> tuple[int, int]:
        """Its points, and those expected in all. A trial sizes it if there is a target."""
        if paths := self.request.simulation.paths:
            points = -(-paths // (REPLICATES * plan.tuning.block)) * plan.tuning.block
            return points, points
        assert trial
        expected = sizing.expected_points(plan, trial)
        return sizing.planned_points(plan, trial.points, expected), expected

    def run_chunk(self, chunk: Chunk) -> Summary:
        """A pure function of the request and the chunk, which any thread may call."""
        rule = chunk.exercise.rule if chunk.exercise else None
        if chunk.restart:
            return self._restarted(chunk.index, chunk.restart, rule)
        if chunk.start == chunk.stop:
            return Summary(index=chunk.index)
        if isinstance(route := self._route(chunk.method), BookRoute):
            done = route.simulate(chunk)
            return Summary(index=chunk.index, successor=self._under_way(done)) if isinstance(done, Restart) else done
        estimator, greeks = self._ruled(route, rule) if isinstance(route, ExerciseRoute) else route
        if not chunk.tuning.sweeps and any(greek.swept for greek in greeks):
            greeks = recipes(estimator.problem, self.request.greeks, may_sweep=False)
        batch = estimator.batch(chunk.tuning, _narrowed(greeks, chunk.tuning))
        key = f"run {self.request.simulation.seed}"
        tally, _, _, sums = batch.outcome(key, chunk.start, chunk.stop, chunk.tuning.block)
        gaps = route.gaps(chunk) if isinstance(route, ExerciseRoute) else None
        if tally.finite and (gaps is None or gaps.finite) and (sums is None or (np.abs(sums) < 1e140).all()):
            swept = None if sums is None else digest_of(sums, tally.points)
            return Summary(index=chunk.index, tally=tally, swept=swept, gaps=gaps)
        if restart := restarts.after_overflow(estimator.problem, chunk.tuning):
            return Summary(index=chunk.index, successor=self._under_way(restart, rule))
        raise overflow(estimator.problem, chunk.tuning)

    def _restarted(self, index: int, restart: Restart, rule: Fitting | None) -> Summary:
        """A new rule takes as many chunks as it needs, and the new run one more."""
        if restart.rule and restart.rule.first != 0:
            route = self._route(restart.method)
            assert isinstance(route, ExerciseRoute)
            return Summary(index=index, unfinished=restart.model_copy(update={"rule": route.fit(restart.rule)}))
        return Summary(index=index, successor=self._under_way(restart, restart.rule or rule))

    def _under_way(self, restart: Restart, rule: Fitting | None = None) -> Run:
        """With its first estimate made, so that a job that has had one never goes without."""
        run = self.start(restart, rule)
        while not run.stopped_by and (run.tally is None or run.merged < run.inherited):
            run = run.absorb(self.run_chunk(run.chunk(run.merged)))
        return run


def _narrowed(greeks: list[Recipe], tuning: Tuning) -> list[Recipe]:
    return [recipe.narrowed(tuning.distance) for recipe in greeks]
