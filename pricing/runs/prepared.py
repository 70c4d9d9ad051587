"""The two computations of a run: `start` plans it, and `run_chunk` simulates a part of it."""

from collections.abc import Sequence

from pricing import pieces
from pricing.errors import PricingError
from pricing.inputs.messages import Refusal
from pricing.market.calibration.record import Fit
from pricing.products.exercise.product import Exercisable
from pricing.request import PriceRequest
from pricing.result import Caveat
from pricing.runs import sizing
from pricing.runs.books.route import BookRoute
from pricing.runs.exercise_route import ExerciseRoute
from pricing.runs.fit_caveats import Quoted, left_out
from pricing.runs.fitting import IN_PROCESS, fits_for, fitted
from pricing.runs.plan import Restart
from pricing.runs.route import Job, Planned, ProductRoute, Route
from pricing.runs.run import Chunk, Run, Summary
from pricing.runs.sums import Sums

_FELL_BACK = Caveat(
    code="no_unbiased_method",
    message="Time steps ran, and the interval includes their bias, because the Poisson scheme's weights proved wild.",
)


def _route_of(job: Job) -> Route:
    if job.request.products:
        return BookRoute(job)
    problem = job.request.problem()
    return ExerciseRoute(job, problem) if isinstance(problem.product, Exercisable) else ProductRoute(job, problem)


class Prepared:
    """A seeded request with what all its chunks share. Keep it while they run, but few at once: its tables
    can take 100 MB."""

    def __init__(self, request: PriceRequest, fits: Sequence[Fit] | None = None) -> None:
        """Implied quotes are fitted here, unless the caller brings what `fits_for` gave."""
        if request.simulation.seed is None:
            raise ValueError("the request has no seed: call request.seeded() first")
        self.request = request
        self.fits = fits_for(request, IN_PROCESS) if fits is None else fits
        self._quoted = Quoted(request.model, self.fits)
        self._routes: dict[str | None, Route] = {}

    def _route(self, method: str | None) -> Route:
        """Under the named method, or the request's first choice."""
        if method and method == self._route(None).method:
            method = None
        if method not in self._routes:
            request = fitted(self.request, self.fits)
            request = request.but(simulation=request.simulation.under(method)) if method else request
            notes = [*left_out([fit.report for fit in self.fits]), *[_FELL_BACK] * bool(method)]
            try:
                self._routes[method] = _route_of(Job(request, self._quoted, notes))
            except Refusal as refusal:  # The request was checked before its surfaces were known.
                detail = f"On the fitted surface, {refusal.field}: {refusal}"
                raise PricingError("unsuitable_surface", detail) from None
        return self._routes[method]

    def start(self, restart: Restart | None = None) -> Run:
        """Compile what is not yet cached, run the pilot, and schedule the first stage."""
        planned: Planned | Restart = restart or Restart(method=self._route(None).method)
        while isinstance(planned, Restart):
            planned = self._route(planned.method).plan(planned)
        plan, trial, measures = planned
        points, expected = sizing.first_stage(plan, self.request.simulation.paths, trial)
        for measure in measures:
            points = measure.first_stage(points)
        return Run(plan=plan, measures=measures, expected_points=expected).extended(points).reporting(self.fits)

    def under_way(self, restart: Restart | None = None) -> Run:
        """A run with its first estimate made, so that a job that has had one never goes without."""
        run = self.start(restart)
        while not run.stopped_by and (run.sums is None or run.merged < run.inherited):
            run = run.absorb(self.run_chunk(run.chunk(run.merged)))
        return run

    def run_chunk(self, chunk: Chunk) -> Summary:
        """A pure function of the request and the chunk, which any thread may call."""
        outcome: Sums | Restart | None = chunk.restart
        if chunk.start < chunk.stop:
            with pieces.stage("simulating"):
                outcome = self._route(chunk.method).simulate(chunk)
        if isinstance(outcome, Restart):
            return Summary(index=chunk.index, successor=self.under_way(outcome))
        return Summary(index=chunk.index, sums=outcome)
