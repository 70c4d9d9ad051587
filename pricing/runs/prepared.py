"""The two computations of a run: `start` plans it, and `run_chunk` simulates a part of it."""

from collections.abc import Sequence
from functools import partial

from pricing.errors import PricingError
from pricing.inputs.messages import Refusal
from pricing.market.calibration.record import Fit
from pricing.request import PriceRequest
from pricing.risk.recipes import Recipe, recipes
from pricing.runs import sizing
from pricing.runs.estimator import Estimator
from pricing.runs.fit_caveats import fit_caveats
from pricing.runs.fitting import IN_PROCESS, fits_for, fitted
from pricing.runs.pilot import control
from pricing.runs.pilot.search import run_pilot, run_trial
from pricing.runs.plan import Tuning
from pricing.runs.planning import make_plan
from pricing.runs.run import Chunk, Run, Summary
from pricing.statistics.tally import REPLICATES, Tally


class Prepared:
    """A seeded request with what all its chunks share. Keep it while they run, but few at once: its tables
    can take 100 MB."""

    def __init__(self, request: PriceRequest, fits: Sequence[Fit] | None = None) -> None:
        """Implied quotes are fitted here, unless the caller brings what `fits_for` gave."""
        if request.simulation.seed is None:
            raise ValueError("the request has no seed: call request.seeded() first")
        self.request = request
        self.fits = fits_for(request, IN_PROCESS) if fits is None else fits
        try:
            self._estimator = Estimator(fitted(request, self.fits).problem())
        except Refusal as refusal:  # The request was checked before its surfaces were known.
            raise PricingError("unsuitable_surface", f"On the fitted surface, {refusal.field}: {refusal}") from None
        self._greeks = recipes(self._estimator.problem, request.greeks)

    def start(self) -> Run:
        """Compile what is not yet cached, run the pilot, and schedule the first stage."""
        pilot = run_pilot(self._estimator)
        self._check_finite(pilot.tally, pilot.tuning)
        pilot = control.extend_to_greeks(pilot, self._greeks, partial(run_trial, self._estimator))
        notes = fit_caveats(self.request, [fit.report for fit in self.fits])
        plan = make_plan(self.request, self._estimator, self._recipes(pilot.tuning), pilot, notes)
        if paths := self.request.simulation.paths:
            points = -(-paths // (REPLICATES * plan.tuning.block)) * plan.tuning.block
            return Run(plan=plan, expected_points=points).extended(points).reporting(self.fits)
        expected = sizing.expected_points(plan, pilot.tally)
        first_stage = sizing.planned_points(plan, pilot.tally.points, expected)
        return Run(plan=plan, expected_points=expected).extended(first_stage).reporting(self.fits)

    def run_chunk(self, chunk: Chunk) -> Summary:
        """A pure function of the request and the chunk, which any thread may call."""
        batch = self._estimator.batch(chunk.tuning, self._recipes(chunk.tuning))
        tally, _ = batch.run(f"run {self.request.simulation.seed}", chunk.start, chunk.stop, chunk.tuning.block)
        self._check_finite(tally, chunk.tuning)
        return Summary(index=chunk.index, tally=tally)

    def _recipes(self, tuning: Tuning) -> list[Recipe]:
        return [recipe.narrowed(tuning.distance) for recipe in self._greeks]

    def _check_finite(self, tally: Tally, tuning: Tuning) -> None:
        if not tally.finite:
            raise PricingError(
                "non_finite_path",
                "A path gave NaN or overflowed, and no path is ever dropped. An expression may have left its domain, "
                "as the root or the log of a negative number does, or have grown without bound. "
                + self._estimator.problem.method.overflow_advice(tuning.pace),
            )
