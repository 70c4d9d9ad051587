"""The pilot's decisions for a bundle. Its paths are tuned for an average of its products, and then each product
takes its own baseline and control, by the rules that it would follow alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from pricing import budgets, limits
from pricing.kernels.graph import LANES
from pricing.kernels.joint import JointBatch, Share
from pricing.kernels.lowering import BLOCK
from pricing.methods.books.book import is_settled
from pricing.methods.problem import Problem
from pricing.risk import parity
from pricing.risk.estimators import GreekEstimator
from pricing.runs.books.bundles import Bundle
from pricing.runs.estimator import quantities_of
from pricing.runs.pilot import baseline, control, intensity, stretch
from pricing.runs.pilot.search import run_pilot
from pricing.runs.pilot.trial import FIRST_POINTS, Trial
from pricing.runs.plan import Tuning
from pricing.statistics.digest import part
from pricing.statistics.tally import REPLICATES, Tally

_SAMPLE = 8
"""The products whose average stands for a bundle."""
_LINE_SECONDS = 1.5e-9
"""About what a simple product adds to the cost of a shared path."""


class Tuned(NamedTuple):
    bundle: Bundle
    tuning: Tuning
    path_seconds: float
    """About what a path costs, with all the products."""
    pilot: Trial | None = None


class _Average:
    """A sample of a bundle's products, weighed by their holdings, in the place of one product."""

    def __init__(self, bundle: Bundle, quantities: Sequence[float]) -> None:
        places = sorted(bundle.problems, key=lambda place: bundle.problems[place].product.maturity, reverse=True)
        self._bundle, self.sample = bundle, places[:: math.ceil(len(places) / _SAMPLE)]
        self.other_seconds = _LINE_SECONDS * (len(places) - len(self.sample)) * bool(bundle.paths)
        """What the products left out add to a shared path. The more read it, the more care it repays."""
        sizes = [abs(quantities[place]) for place in self.sample]
        self._weights = [size / sum(sizes) if any(sizes) else 1 / len(sizes) for size in sizes]
        problem, claims = bundle.problem, [bundle.problems[place].base.claim for place in self.sample]
        claim = replace(
            problem.base.claim,
            control=next(filter(None, (claim.control for claim in claims)), None),
            discontinuous=all(claim.discontinuous for claim in claims),
            bounded=all(claim.bounded for claim in claims),
            has_parity=False,
        )
        target, gross = problem.simulation.target_std_error, sum(map(abs, quantities))
        simulation = problem.simulation.but(target_std_error=target and target / (gross or 1))
        self.problem = replace(problem, base=replace(problem.base, claim=claim), simulation=simulation)

    def batch(self, tuning: Tuning, greeks: Sequence[GreekEstimator] = (), *, survey: bool = False) -> JointBatch:
        accounts = [self._bundle.account(place, tuning, survey=survey) for place in self.sample]
        sums = [
            [Share(account, quantity, weight) for account, weight in enumerate(self._weights)]
            for quantity in range(len(accounts[0].constants))
        ]
        stores, sobol = self._bundle.stores, self.problem.base.sobol
        return JointBatch(accounts, sums, stores, use_sobol=sobol, only_sums=True, other_seconds=self.other_seconds)


def tune(bundle: Bundle, quantities: Sequence[float], fewest_steps: int | None) -> Tuned:
    if is_settled(bundle.problem):
        return Tuned(bundle, Tuning(), _LINE_SECONDS * len(bundle.problems))
    average = _Average(bundle, quantities)
    pilot = run_pilot(average, steps_from(bundle.problem, fewest_steps), far=False)
    # The average says nothing of the lines in the wings, or of one that only the first dimension decides.
    most = stretch.options(average.problem, average.batch(pilot.tuning).sobol_dimensions)[-1]
    tuning = pilot.tuning.but(stretched=max(pilot.tuning.stretched, min(most, 1)))
    if not bundle.paths:
        return Tuned(bundle, tuning, pilot.path_seconds * len(bundle.problems) / len(average.sample), pilot)
    own = pilot.path_seconds - average.other_seconds
    factor = _spare_intensity(pilot, own, average.other_seconds)
    tuning = tuning.but(intensity=tuning.intensity and factor * tuning.intensity)
    return Tuned(bundle, tuning, factor * own + average.other_seconds, pilot)


def _spare_intensity(pilot: Trial, path_seconds: float, line_seconds: float) -> int:
    """A factor on the intensity that leaves the path no dearer than its lines. A long run's error is mostly the
    weights', which falls fast with the intensity, though a trial is too short to show it."""
    if not (pilot.tuning.intensity and intensity.is_free(pilot)):
        return 1
    room = limits.MAX_PILOT_GAPS / (pilot.tuning.intensity * pilot.problem.product.maturity)
    return next((factor for factor in (4, 2) if factor <= room and factor * path_seconds <= line_seconds), 1)


def steps_from(problem: Problem, fewest: int | None) -> int | None:
    """The first of its own step counts that reaches another bundle's."""
    steps = problem.method.first_discretisation(problem.base, None).steps if fewest else None
    while steps and fewest and steps < fewest and 2 * steps <= problem.method.most_steps(problem.base):
        steps *= 2
    return steps


def try_lines(tuned: Tuned) -> dict[int, Trial]:
    """A trial of each product, with its own baseline and control."""
    points = BLOCK
    while points > LANES and points * REPLICATES * tuned.path_seconds > budgets.LINES_TRIAL:
        points //= 2
    plain = tuned.tuning.but(control_weight=0.0, baseline=0.0)
    trials = _run(tuned.bundle, dict.fromkeys(tuned.bundle.problems, plain), points)
    return {place: control.apply_best(baseline.apply_best(trial)) for place, trial in trials.items()}


def confirm(bundle: Bundle, trials: Mapping[int, Trial]) -> dict[int, Trial]:
    """The last decisions on each control. Whichever line first asks for a check has it run for all that may."""
    points = min(next(iter(trials.values())).tally.points, FIRST_POINTS)
    checks = cache(lambda: _run(bundle, {place: trial.tuning for place, trial in trials.items()}, points))
    trials = {place: control.confirm(trial, partial(_look_up, checks, place)) for place, trial in trials.items()}

    @cache
    def hedged_checks() -> dict[int, Trial]:
        hedged = {
            place: trial.tuning.but(hedges_greeks=True)
            for place, trial in trials.items()
            if trial.tuning.control_weight and parity.applies(trial.problem)
        }
        own = {place: [greek for greek in bundle.greek_estimators[place] if greek.is_own] for place in hedged}
        return _run(bundle, hedged, points, own)

    return {
        place: control.extend_to_greeks(trial, bundle.greek_estimators[place], partial(_look_up, hedged_checks, place))
        for place, trial in trials.items()
    }


def _look_up(trials: Callable[[], Mapping[int, Trial]], place: int, *_: object) -> Trial:
    return trials()[place]


def _run(
    bundle: Bundle, tunings: Mapping[int, Tuning], points: int, greeks: Mapping[int, list[GreekEstimator]] | None = None
) -> dict[int, Trial]:
    accounts = [bundle.account(place, tuning, greeks[place] if greeks else ()) for place, tuning in tunings.items()]
    batch = JointBatch(accounts, (), bundle.stores, use_sobol=bundle.problem.base.sobol)
    tally, seconds = try_out(batch, bundle.problem, points)
    trials = {}
    for (place, tuning), rows in zip(tunings.items(), batch.rows, strict=True):
        problem = bundle.estimators[place].problem
        quantities = quantities_of(problem, greeks[place] if greeks else ())
        trials[place] = Trial(problem, tuning, quantities, part(tally, rows), seconds)
    return trials


def try_out(batch: JointBatch, problem: Problem, points: int) -> tuple[Tally, float]:
    """Run a batch on the pilot's random numbers."""
    return batch.run(f"pilot {problem.simulation.seed}", 0, points, min(points, BLOCK))
