"""A book under one method: its plan, and the simulation of a chunk."""

import hashlib
from collections.abc import Sequence
from threading import Lock
from typing import NamedTuple

from pricing.errors import PricingError
from pricing.kernels.joint import JointBatch
from pricing.methods.books.book import is_monitored
from pricing.result import Caveat
from pricing.risk.estimators import GreekEstimator
from pricing.runs import restarts
from pricing.runs.books import far, pilot, total
from pricing.runs.books.bundles import Bundle, Bundles
from pricing.runs.books.pilot import Tuned
from pricing.runs.implied import black_terms
from pricing.runs.measures.book import BookPlan, BundlePlan, LinePlan
from pricing.runs.pilot import intensity, size
from pricing.runs.pilot.survey import roughest_times
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import Plan, Restart, Tuning
from pricing.runs.planning import layouts, method_caveats, overflow, product_caveats, traits_with
from pricing.runs.route import Job, Planned
from pricing.runs.run import Chunk
from pricing.runs.sums import Sums
from pricing.statistics.digest import Digest, part
from pricing.statistics.errors import Traits, usual_sizes
from pricing.statistics.tally import PAYOFF

_OWN_PATHS = Caveat(
    code="own_paths",
    message="Continuous monitoring cannot be read from a shared path without bias, so each line that has it is "
    "simulated on its own, from the book's random numbers. The total's error allows for that.",
)


class _TunedLine(NamedTuple):
    bundle: Bundle
    tuning: Tuning
    traits: Traits
    greeks: list[GreekEstimator]


class BookRoute:
    def __init__(self, job: Job) -> None:
        self._request, self._quoted, self._notes = job
        self.book = job.request.book()
        self._bundles = Bundles(self.book.problems, job.request.greeks)
        self._latest: tuple[str, JointBatch, int] | None = None
        self._lock = Lock()

    @property
    def method(self) -> str:
        return self.book.decisive.method.name

    def plan(self, restart: Restart) -> Planned | Restart:
        fewest_steps = restart.steps
        request, book, fallback = self._request, self.book, self.book.decisive.fallback
        tuned = [pilot.tune(bundle, book.quantities, fewest_steps) for bundle in self._bundles.first]
        if fallback and any(each.pilot and intensity.looks_wild(each.pilot) for each in tuned):
            return Restart(method=fallback.name)
        tuned, trials, unsearched = self._with_far_lines_apart(tuned, fewest_steps)
        if broken := [place for place, trial in sorted(trials.items()) if not trial.tally.finite]:
            if fallback:
                return Restart(method=fallback.name)
            raise self._overflow(broken[0], trials[broken[0]].tuning)
        found = {}
        for each in tuned:
            for place, trial in pilot.confirm(each.bundle, {i: trials[i] for i in each.bundle.problems}).items():
                greeks = _narrowed(each.bundle, place, trial.tuning)
                found[place] = _TunedLine(each.bundle, trial.tuning, traits_with(trial, greeks), greeks)
        lines = [found[place] for place in range(len(book.problems))]
        batch, totals = self._batch(lines)
        plan = self._book_plan(tuned, lines, [[row - totals for row in rows] for rows in batch.rows], unsearched)
        self._latest = plan.name, batch, totals
        plain = [line._replace(greeks=[], traits=trials[place].traits) for place, line in enumerate(lines)]
        prices, rows = self._batch(plain) if request.greeks else (batch, totals)
        path_seconds, trial_of_total = batch.path_seconds(), None
        price_seconds = prices.path_seconds() if request.greeks else path_seconds
        payoffs = [float(usual_sizes(trials[place].tally)[PAYOFF]) for place in range(len(lines))]
        if not request.simulation.paths:
            tally, _ = pilot.try_out(prices, book.decisive, min(trial.tally.points for trial in trials.values()))
            trial_of_total = part(tally, slice(rows)), total.traits(self._holdings(plain), payoffs)
        return Planned(self._total_plan(tuned, lines, payoffs, (price_seconds, path_seconds)), trial_of_total, (plan,))

    def simulate(self, chunk: Chunk) -> Sums | Restart:
        batch, totals = self._batch_of(book := chunk.measure(BookPlan))
        tally, _ = batch.run(f"run {self._request.simulation.seed}", chunk.start, chunk.stop, chunk.tuning.block)
        own, sums = part(tally, slice(totals, None)), part(tally, slice(totals))
        if tally.finite:
            return Sums(tally=sums, lines=Digest.of(own))
        if restart := restarts.after_overflow(self.book.decisive, chunk.tuning):
            return restart
        broken = (place for place, line in enumerate(book.lines) if not part(own, line.rows).finite)
        raise self._overflow(next(broken, None), chunk.tuning)

    def _with_far_lines_apart(
        self, tuned: list[Tuned], fewest_steps: int | None
    ) -> tuple[list[Tuned], dict[int, Trial], set[int]]:
        trials = {place: trial for each in tuned for place, trial in pilot.try_lines(each).items()}
        seconds = sum(each.path_seconds for each in tuned)
        apart, unsearched = far.set_apart(self._bundles, trials, seconds, fewest_steps)
        gone, kept, changed = {place for each in apart for place in each.bundle.problems}, [], []
        for each in tuned:
            if gone.isdisjoint(each.bundle.problems):
                kept.append(each)
            elif left := [place for place in each.bundle.problems if place not in gone]:
                changed.append(each._replace(bundle=self._bundles.of(left, shared=bool(each.bundle.paths))))
        for each in changed + apart:
            trials |= pilot.try_lines(each)
        return kept + changed + apart, trials, unsearched

    def _holdings(self, lines: Sequence[_TunedLine]) -> list[total.Holding]:
        pairs = zip(self.book.quantities, lines, strict=True)
        return [total.Holding(quantity, line.traits, line.greeks) for quantity, line in pairs]

    def _batch(self, lines: Sequence[_TunedLine]) -> tuple[JointBatch, int]:
        """With the number of the total's quantities, which come first."""
        accounts = [line.bundle.account(place, line.tuning, line.greeks) for place, line in enumerate(lines)]
        stores = {key: slots for bundle in {line.bundle for line in lines} for key, slots in bundle.stores.items()}
        sums = total.shares(self._holdings(lines))
        return JointBatch(accounts, sums, stores, use_sobol=self.book.decisive.base.sobol), len(sums)

    def _batch_of(self, plan: BookPlan) -> tuple[JointBatch, int]:
        with self._lock:
            if not self._latest or self._latest[0] != plan.name:
                members: list[list[int]] = [[] for _ in plan.bundles]
                for place, line in enumerate(plan.lines):
                    members[line.bundle].append(place)
                pairs = zip(members, plan.bundles, strict=True)
                bundles = [self._bundles.of(places, shared=each.shared) for places, each in pairs]
                lines = []
                for place, line in enumerate(plan.lines):
                    bundle, tuning = bundles[line.bundle], plan.tuning(line)
                    lines.append(_TunedLine(bundle, tuning, line.traits, _narrowed(bundle, place, tuning)))
                self._latest = plan.name, *self._batch(lines)
            return self._latest[1:]

    def _book_plan(
        self, tuned: Sequence[Tuned], lines: Sequence[_TunedLine], rows: Sequence[list[int]], unsearched: set[int]
    ) -> BookPlan:
        book, numbers = self.book, {each.bundle: number for number, each in enumerate(tuned)}
        products = {place: line.product for line, place in zip(book.lines, book.places, strict=True)}
        bundles = [
            BundlePlan(
                tuning=each.tuning,
                shared=bool(each.bundle.paths),
                roughest_times=roughest_times(each.pilot) if each.pilot else None,
            )
            for each in tuned
        ]
        plans = []
        for place, (line, problem) in enumerate(zip(lines, book.problems, strict=True)):
            caveats = [*product_caveats(products[place], problem), *self._quoted.caveats(problem.product)]
            plans.append(
                LinePlan(
                    bundle=numbers[line.bundle],
                    baseline=line.tuning.baseline,
                    hedges_greeks=line.tuning.hedges_greeks,
                    rows=rows[place],
                    year_fraction=products[place].maturity,
                    traits=line.traits,
                    greeks=layouts(line.greeks),
                    caveats=_one_of_each(caveats),
                    black=black_terms(products[place], problem.base.grid),
                    unsearched=place in unsearched,
                )
            )
        choices = bundles, [(line.bundle, line.baseline, line.traits.control_weight) for line in plans]
        return BookPlan(
            name=hashlib.sha256(repr(choices).encode()).hexdigest(),
            bundles=bundles,
            lines=plans,
            places=book.places,
            references=[line.client_reference for line in book.lines],
        )

    def _total_plan(
        self,
        tuned: Sequence[Tuned],
        lines: Sequence[_TunedLine],
        payoffs: Sequence[float],
        seconds: tuple[float, float],
    ) -> Plan:
        """`seconds` are those of a path, without the Greeks and with them."""
        price_seconds, path_seconds = seconds
        book, simulation, holdings = self.book, self._request.simulation, self._holdings(lines)
        assert simulation.seed is not None
        largest = max(tuned, key=lambda each: (each.pilot is not None, len(each.bundle.problems)))
        tuning = Tuning(
            intensity=largest.tuning.intensity,
            steps=max(each.tuning.steps or 0 for each in tuned) or None,
            block=size.block(price_seconds, simulation.paths, pooled=True),
        )
        method, fallback = book.decisive.method, book.decisive.fallback
        own_paths = [_OWN_PATHS] if len(lines) > 1 and any(map(is_monitored, book.problems)) else []
        return Plan(
            method=method.name,
            seed=simulation.seed,
            year_fraction=max(line.product.maturity for line in book.lines),
            confidence=simulation.confidence,
            tuning=tuning,
            traits=total.traits(holdings, payoffs),
            greeks=total.greek_layouts(holdings),
            caveats=[*method_caveats(book.decisive, self._request.greeks), *own_paths, *self._notes],
            fixed_paths=simulation.paths is not None,
            target=simulation.target_std_error,
            sobol=book.decisive.base.sobol,
            price_seconds=price_seconds,
            path_seconds=path_seconds,
            fallback=fallback.name if fallback and largest.pilot else None,
            time_limit=simulation.time_limit,
            greek_targets=simulation.greek_targets or {},
            most_steps=method.most_steps(largest.bundle.problem.base) if tuning.steps else 0,
        )

    def _overflow(self, place: int | None, tuning: Tuning) -> PricingError:
        error = overflow(self.book.decisive, tuning)
        where = "In the total" if place is None else f"In products[{self.book.places.index(place)}]"
        return PricingError(error.code, f"{where}: {error.detail}")


def _narrowed(bundle: Bundle, place: int, tuning: Tuning) -> list[GreekEstimator]:
    return [greek.narrowed(tuning.distance) for greek in bundle.greek_estimators[place]]


def _one_of_each(caveats: Sequence[Caveat]) -> list[Caveat]:
    """A line on fifty assets could otherwise have a hundred."""
    first: dict[str, Caveat] = {}
    for caveat in caveats:
        first.setdefault(caveat.code, caveat)
    return list(first.values())
