"""A run with early exercise. The rule is priced as any payoff is; this fits it, and measures the gap beside it.

The first rule is small enough to fit within the pilot. If its gap is too wide, the run makes one estimate with it and
then starts again with a better one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from pricing import budgets, limits
from pricing.exercise import effort
from pricing.exercise.dual import gap_batch
from pricing.exercise.training import Size, Trainer
from pricing.kernels.batch import Batch
from pricing.kernels.graph import LANES
from pricing.methods.base import Discretisation
from pricing.methods.problem import Problem
from pricing.products.base import Product
from pricing.products.exercise.american import American, Waiting
from pricing.products.exercise.product import Exercisable
from pricing.products.exercise.rule import Fitted
from pricing.runs import restarts, sizing
from pricing.runs.measures.exercise import GROUP_PATHS, TOLERATED, ExerciseBounds, unseen_loss
from pricing.runs.pilot.trial import Trial
from pricing.runs.plan import DEFAULT_RELATIVE_TARGET, Plan, Restart, target_error
from pricing.runs.route import Job, Planned, ProductRoute
from pricing.runs.rule import Fitting
from pricing.runs.run import Chunk
from pricing.runs.sums import Gaps, Sums
from pricing.statistics.tally import REPLICATES

_WAITING_SHARE, _LEAST_RULE_SHARE = 2.5, 1.5
"""Parts of the tolerated gap, in standard errors: for between an American's dates, and the least left to the rule."""
_USUAL_PERIODS = 512
"""The most that an American has, unless the request has a target and allows much work."""
_TRIAL_GROUPS, _FEWEST_GROUPS, _MOST_GROUPS = 24, effort.FEWEST_GAP_PATHS // GROUP_PATHS, 2**14
_TRIAL_SHARE = 1 / 8
_GAP_ERROR = 0.5
"""The gap's standard error that is sought, as a share of the price's."""
_LEVEL_COST = 3
"""With its trial and its gap, over the cost of its fit."""
_PROGRESS = 0.8
"""A better rule must have cut the gap to this share for another to be tried."""


class _Ruled(NamedTuple):
    held: Problem
    """The problem of going on from today."""
    priced: ProductRoute
    """The route that prices that problem, or what is left if the rule exercises today."""


class ExerciseRoute:
    def __init__(self, job: Job, problem: Problem) -> None:
        assert isinstance(problem.product, Exercisable)
        self.problem, self._product, self._seed = problem, problem.product, problem.simulation.seed
        self._job = job
        self._fit = lru_cache(3)(self._fit_afresh)
        self._dated = lru_cache(3)(self._with_periods)
        self._effort = lru_cache(8)(self._choose_effort)
        self._ruled = lru_cache(2)(self._apply)
        self._batch = lru_cache(2)(self._gap_batch)

    @property
    def method(self) -> str:
        return self.problem.method.name

    def plan(self, restart: Restart) -> Planned | Restart:
        """A rule is fitted first, unless the restart brings one that suits the method."""
        rule = restart.rule if restart.rule and restart.rule.method == self.method else self._first_rule()
        rule = rule if rule.rows else self._fit(rule)
        route = self._ruled(rule).priced
        # A rule knows nothing of a far tail, and the gap would not show that.
        if isinstance(pilot := route.pilot(restart, far=False), Restart):
            return pilot
        plan = route.plan_from(pilot, restart)
        points, _ = sizing.first_stage(plan, self.problem.simulation.paths, trial := (pilot.tally, pilot.traits))
        if bounded := self._bounded(rule, plan, pilot, points):
            return Planned(bounded[0], trial, bounded[1:])
        return route.after_overflow(pilot.tuning).but(rule=rule)

    def simulate(self, chunk: Chunk) -> Sums | Restart:
        exercise = chunk.measure(ExerciseBounds)
        route, groups = self._ruled(exercise.rule).priced, range(*map(exercise.groups_by, (chunk.start, chunk.stop)))
        if isinstance(sums := route.simulate(chunk), Restart):
            return exercise.carry(sums)
        gaps = Gaps()
        if groups:
            gaps, _ = self._measure(
                self._batch(exercise.rule, chunk.tuning.discretisation, exercise.pairs), "gap", groups
            )
        return sums.but(gaps=gaps) if gaps.finite else exercise.carry(route.after_overflow(chunk.tuning))

    def _first_rule(self) -> Fitting:
        problem, product = self.problem, self._product
        discretisation = (
            problem.method.first_discretisation(problem.base, problem.simulation.intensity)
            if product.maturity
            else Discretisation()
        )
        rule = Fitting(method=self.method, intensity=discretisation.intensity, profile=discretisation.profile)
        if isinstance(product, American) and product.maturity:
            rule = rule.but(periods=self._periods(product, rule))
        return rule

    def _periods(self, product: American, rule: Fitting) -> int:
        """A rough rule on few dates gives the size of the price, and how fast waiting loses where no formula does."""
        grid, target = self.problem.base.grid, self.problem.simulation.target_std_error
        waiting, price = product.waiting(grid), abs(product.strike)
        if waiting is None or (waiting != Waiting() and (waiting.share or not target)):
            rough = self._fit(rule)
            waiting, price = waiting or Waiting(rough.waiting), max(rough.worth, product.intrinsic(grid), 0.0)
            if product.waiting(grid) is None and not rough.waiting:
                return product.periods
        seconds = restarts.allowance(self.problem.simulation.time_limit, explicit=target is not None)
        most = limits.MAX_AMERICAN_PERIODS if seconds > budgets.PATIENT_AMERICAN else _USUAL_PERIODS
        most = min(most, limits.MAX_RULE_TERMS // (product.basis(grid).size + 1) - len(grid.dates))
        allowed = _WAITING_SHARE * (target or DEFAULT_RELATIVE_TARGET * price)
        return product.periods_for(grid, waiting, price, allowed, most)

    def _fit_afresh(self, rule: Fitting) -> Fitting:
        problem = self._dated(rule.periods)
        grid = problem.base.grid
        if len(grid.dates) == 1:
            return rule.holding(Fitted(self._product.blank_rule(grid)))
        chosen = self._effort(rule.periods, self._discretisation(rule), rule.level)
        trainer = Trainer(
            problem.method, problem.base, self._discretisation(rule), chosen.size, f"rule {self._seed} {rule.level}"
        )
        return rule.holding(trainer.fit())

    def _bounded(self, rule: Fitting, plan: Plan, pilot: Trial, points: int) -> tuple[Plan, ExerciseBounds] | None:
        """For a run whose first stage has so many points. None if a path of the gap is not finite."""
        held = self._ruled(rule).held
        product, grid = held.product, held.base.grid
        assert isinstance(product, Exercisable)
        waiting = Waiting()
        if isinstance(product, American) and product.maturity:
            waiting = (product.waiting(grid) or Waiting(rule.waiting)).over(product.longest_wait)
        exercise = ExerciseBounds(rule=rule, side=product.side, dates=product.chances, waiting=waiting)
        if len(grid.dates) == 1:
            return plan, exercise
        pairs = self._effort(rule.periods, self._discretisation(rule), rule.level).pairs
        price_seconds = points * REPLICATES * plan.price_seconds
        trial, seconds = self._trial(self._batch(rule, plan.tuning.discretisation, pairs), price_seconds)
        if not trial.finite:
            return None
        aim = target_error(plan.target, pilot.tally, pilot.traits)
        if plan.fixed_paths:
            aim = max(aim, pilot.error * math.sqrt(pilot.tally.points / points))
        allowed = restarts.allowance(plan.time_limit, explicit=plan.target is not None)
        room = max(TOLERATED * aim - waiting.added_to(rule.worth), _LEAST_RULE_SHARE * aim)
        better = self._better(rule, plan, trial.mean, allowed)
        exercise = exercise.but(pairs=pairs, group_seconds=seconds)
        if better and trial.mean > room:
            only = {"groups": _TRIAL_GROUPS // 2, "points": plan.tuning.block, "better": better}
            return plan, exercise.but(**only)
        affordable = min(max(price_seconds, 2 * effort.most_seconds(rule.level)), allowed) / seconds
        groups = _groups(trial, unseen_loss(pilot.tally), aim, affordable)
        block = plan.tuning.block
        while block > LANES and groups * seconds * block / points > budgets.CHUNK:
            block //= 2
        # A trial can miss the few paths that make most of a gap. The run may then start again, if that is affordable.
        later = {"better": better, "room": room} if 2 * price_seconds < allowed else {}
        exercise = exercise.but(groups=groups, points=points, **later)
        return plan.but(tuning=plan.tuning.but(block=block)), exercise

    def _trial(self, batch: Batch, price_seconds: float) -> tuple[Gaps, float]:
        """A trial of the gap, larger for a longer run. Also gives the nominal cost of a group."""
        trial, seconds = self._measure(batch, "trial", range(_TRIAL_GROUPS))
        more = range(_TRIAL_GROUPS, int(min(_TRIAL_SHARE * price_seconds, budgets.GAP_TRIAL) / seconds))
        return trial + self._measure(batch, "trial", more[: 32 * _TRIAL_GROUPS])[0] if more else trial, seconds

    def _better(self, rule: Fitting, plan: Plan, gap: float, allowed: float) -> Fitting | None:
        if rule.level == effort.HIGHEST or (rule.earlier_gap is not None and gap > _PROGRESS * rule.earlier_gap):
            return None
        discretisation = self._held_discretisation(rule, plan.tuning.discretisation)._asdict()
        better = Fitting(
            method=rule.method, periods=rule.periods, level=rule.level + 1, earlier_gap=gap, **discretisation
        )
        return better if _LEVEL_COST * effort.most_seconds(better.level) < allowed else None

    def _measure(self, batch: Batch, purpose: str, groups: range) -> tuple[Gaps, float]:
        """Also gives the nominal cost of a group."""
        key, means, seconds = f"{purpose} {self._seed}", [], 0.0
        for group in groups:
            tally, cost = batch.run(key, group * GROUP_PATHS, (group + 1) * GROUP_PATHS, GROUP_PATHS, replicates=1)
            means.append(float(tally.sums[0, 0]) / GROUP_PATHS)
            seconds += cost * GROUP_PATHS
        return Gaps(groups=len(means), total=sum(means), squares=sum(x * x for x in means)), seconds / len(means)

    def _discretisation(self, rule: Fitting) -> Discretisation:
        problem = self._dated(rule.periods)
        steps = rule.steps or problem.method.first_discretisation(problem.base, 1.0).steps
        return Discretisation(rule.intensity, rule.profile, steps)

    def _posed(self, product: Product) -> Problem:
        problem = self.problem
        return Problem.pose(problem.models, product, problem.simulation)

    def _with_periods(self, periods: int | None) -> Problem:
        product = self._product
        return self._posed(product.with_periods(periods)) if periods and isinstance(product, American) else self.problem

    def _choose_effort(self, periods: int | None, discretisation: Discretisation, level: int) -> effort.Effort:
        problem = self._dated(periods)
        terms = effort.most_terms(level, self._product.basis(self.problem.base.grid))
        trainer = Trainer(problem.method, problem.base, discretisation, Size(16, terms, 1, 1), "cost")
        return effort.effort(level, trainer.basis, trainer.legs, trainer.draw_seconds())

    def _apply(self, rule: Fitting) -> _Ruled:
        problem = self._dated(rule.periods)
        product, grid = problem.product, problem.base.grid
        assert isinstance(product, Exercisable)
        held = self._posed(ruled := product.with_rule(rule.rule(len(grid.dates))))
        left = ruled.today(grid)[1]
        if left is ruled:
            return _Ruled(held, ProductRoute(self._job, held))
        # What is left may need no paths, and would then suit any method. Chunks name this one.
        return _Ruled(
            held, ProductRoute(self._job, Problem.pose(problem.models, left, problem.simulation.under(self.method)))
        )

    def _gap_batch(self, rule: Fitting, discretisation: Discretisation, pairs: int) -> Batch:
        held = self._ruled(rule).held
        return gap_batch(held.method, held.base, self._held_discretisation(rule, discretisation), pairs)

    def _held_discretisation(self, rule: Fitting, discretisation: Discretisation) -> Discretisation:
        """The run's, unless that was tuned for a product that ends today."""
        held, priced = self._ruled(rule)
        return discretisation if priced.problem.product is held.product else self._discretisation(rule)


def _groups(trial: Gaps, unseen_loss: float, aim: float, affordable: float) -> int:
    """The groups of the run's gap. Noise that is small beside the price's error, or the gap, adds nothing."""
    sought = max(_GAP_ERROR * aim, trial.mean / 20, 1e-300)
    wanted = max(min(trial.deviation / sought, 1e6) ** 2, unseen_loss / sought / GROUP_PATHS)
    return math.ceil(max(min(wanted, affordable, _MOST_GROUPS), _FEWEST_GROUPS))
