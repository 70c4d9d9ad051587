"""Short trial runs that choose the intensity, the stretch and the control's weight. Their paths are then discarded."""

import math
from typing import NamedTuple

from pricing import sizing
from pricing.estimator import Estimator
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.methods import exact, poisson
from pricing.methods.choice import Problem
from pricing.plan import target_error
from pricing.products.payoffs import Cash
from pricing.result import UNBIASED
from pricing.statistics.errors import Errors, Traits, standard_errors
from pricing.statistics.reliability import FEWEST_PAYING_PATHS, path_share, tail_doubt
from pricing.statistics.tally import CONTROL, PAYOFF, PRICE, REPLICATES, Tally

_FIRST_POINTS = 64
_TRIAL_SECONDS = 0.02
_SEARCH_SECONDS = 0.5
"""The work after which the pilot stops looking for a higher intensity."""
_SHARE_OF_RUN = 1 / 16
"""Trials grow until they are this share of the run that they predict."""
_MOST_GAPS = 2048
"""Intensity × maturity, as far as the pilot will go."""
_STRETCHES = (0, 1, 2, 4)
"""The numbers of leading Sobol dimensions that may be stretched."""
_RESTRETCH_SECONDS = 0.002
"""A stretch gains as trials grow, so the choice is made again while they cost less than this."""
_CONCENTRATED, _HEAVY = 0.15, 0.08
"""Shares of a variance in one path."""


class Trial(NamedTuple):
    intensity: float | None
    control_weight: float
    stretched: int
    tally: Tally
    path_seconds: float

    @property
    def seconds(self) -> float:
        return self.tally.paths * self.path_seconds

    def weighted(self, control_weight: float) -> "Trial":
        return self._replace(control_weight=control_weight, tally=self.tally.with_control(control_weight))


def traits(problem: Problem, trial: Trial) -> Traits:
    claim, process = problem.base.claim, problem.base.market.process
    sure_cash = isinstance(claim.payoff, Cash) and (claim.payoff.amount == 0 or not process.random_rate)
    # An exact sampler misses its forward only through a heavy tail, which matters if the payoff shares it.
    exposed = problem.method is poisson or _has_tail(problem, trial)
    return Traits(
        certain=process.certain or sure_cash,
        cash=isinstance(claim.payoff, Cash),
        jumps=claim.jumps,
        stretched=trial.stretched > 0,
        control_weight=trial.control_weight,
        checks_control=_has_control(problem) and exposed,
    )


def _has_tail(problem: Problem, trial: Trial) -> bool:
    """Whether the payoff is unbounded, and stays so once the control is taken away."""
    claim = problem.base.claim
    return not (claim.bounded or (claim.has_parity and trial.control_weight == 1))


def _has_control(problem: Problem) -> bool:
    """Euler's forward is biased too, so it would make a wrong control."""
    return (
        bool(problem.base.claim.control) and problem.method_name in UNBIASED and not problem.base.market.process.certain
    )


def run_pilot(estimator: Estimator) -> Trial:
    return _Pilot(estimator).run()


class _Pilot:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, problem = estimator, estimator.problem
        self._problem, self._simulation = problem, problem.simulation
        self._searching = problem.method is poisson and self._simulation.intensity is None
        self._spent = 0.0  # On the search for an intensity.
        self._intensity = self._first_intensity()
        self._stretches = self._possible_stretches()
        self._stretch_chosen = len(self._stretches) == 1

    def run(self) -> Trial:
        # Nothing is known yet of what a path costs, except that one exact step costs little.
        cheap = self._problem.method is exact and len(self._problem.base.market.dates) <= 2
        trial = self._try(self._intensity, self._stretches[0], _FIRST_POINTS if cheap else LANES)
        grown = False
        while (points := self._next_size(trial)) > trial.tally.points:
            trial, grown = self._improve(self._try(trial.intensity, trial.stretched, points)), True
        return self._confirm_control(trial if grown else self._improve(trial))

    def _improve(self, trial: Trial) -> Trial:
        """The stretch comes first, or a payoff's own tail would pass for that of too low an intensity."""
        return self._climb(self._stretch(trial))

    def _possible_stretches(self) -> list[int]:
        base = self._problem.base
        if base.market.process.certain:
            return [0]
        dimensions = self._estimator.batch(self._intensity).sobol_dimensions
        if self._problem.method is not exact:
            # The first dimensions decide where the underlyings end. Stretching the rest only adds noise,
            # and stretching a volatility makes the Poisson scheme's weights wilder.
            dimensions = min(dimensions, len(base.market.process.spots))
        elif dimensions == 1 and not (base.claim.jumps or isinstance(base.claim.payoff, Cash)):
            # Unstretched, all the error would come from the two end cells, and be skewed.
            return [1]
        return sorted({min(count, dimensions) for count in _STRETCHES})

    def _first_intensity(self) -> float | None:
        if not self._searching:
            return self._simulation.intensity if self._problem.method is poisson else None
        maturity = self._problem.product.maturity
        least = max(self._problem.base.market.process.least_intensity, 2.0)
        gaps = max(8 if self._problem.base.sobol else 4, least * maturity)
        return float(2.0 ** math.ceil(math.log2(min(gaps, _MOST_GAPS) / maturity)))

    def _run(self, intensity: float | None, control_weight: float, stretched: int, points: int) -> Trial:
        batch = self._estimator.batch(intensity, control_weight, stretched)
        tally, path_seconds = batch.run(f"pilot {self._simulation.seed}", 0, points, min(points, BLOCK))
        return Trial(intensity, control_weight, stretched, tally, path_seconds)

    def _try(self, intensity: float | None, stretched: int, points: int) -> Trial:
        """A trial whose price replicates have had the best control applied."""
        trial = self._run(intensity, 0.0, stretched, points)
        if not (_has_control(self._problem) and trial.tally.finite):
            return trial
        weight, claim = _control_weight(trial.tally), self._problem.base.claim
        # Regression cannot weigh a tail that it has hardly seen. Cancel it exactly, or keep it out.
        if path_share(trial.tally, CONTROL) > _HEAVY and (claim.bounded or claim.has_parity):
            weight = float(claim.has_parity)
        return trial.weighted(weight)

    def _points_needed(self, trial: Trial) -> float:
        if self._simulation.paths:
            return self._simulation.paths / REPLICATES
        target = target_error(self._simulation.target_std_error, trial.tally)
        return sizing.points_needed(trial.tally, self._error(trial), target)

    def _errors(self, trial: Trial) -> Errors:
        return standard_errors(trial.tally, traits(self._problem, trial))

    def _error(self, trial: Trial) -> float:
        return float(self._errors(trial).total[PRICE])

    def _next_size(self, trial: Trial) -> int:
        affordable = _TRIAL_SECONDS / (trial.path_seconds * REPLICATES)
        wanted = _SHARE_OF_RUN * self._points_needed(trial) if trial.tally.finite else 0
        if self._simulation.paths and self._stretch_chosen and not (self._searching or _has_control(self._problem)):
            return 0
        points = min(max(wanted, _FIRST_POINTS), affordable, 8 * trial.tally.points)
        return int(2 ** math.floor(math.log2(max(points, 1))))

    def _stretch(self, given: Trial) -> Trial:
        """The stretch with the least error, of those whose error can be believed or comes nearest to it."""
        if self._stretch_chosen and given.seconds > _RESTRETCH_SECONDS:
            return given
        self._stretch_chosen, best = True, given

        def merit(trial: Trial) -> tuple[float, float, float]:
            share = path_share(trial.tally, PAYOFF) if _has_tail(self._problem, trial) else 0.0
            errors = self._errors(trial)
            # Where in its cell a jump falls is luck that will not carry over to the run, so allow for the worst.
            error = errors.total[PRICE] + 2 * errors.floor[PRICE]
            return min(trial.tally.nonzero[PAYOFF], FEWEST_PAYING_PATHS), -max(share, _HEAVY), -error

        for count in self._stretches:
            if count != given.stretched and count <= 2 * max(best.stretched, 1) and best.tally.finite:
                other = self._try(given.intensity, count, given.tally.points)
                best = max(best, other, key=merit) if other.tally.finite else best
        return best

    def _broken(self, trial: Trial) -> bool:
        """Whether the scheme's weights, and not a rare payoff, look wild."""
        if not trial.tally.finite:
            return True
        errors = self._errors(trial)
        return trial.tally.nonzero[PAYOFF] > trial.tally.paths / 20 and bool(tail_doubt(trial.tally, errors, PRICE))

    def _worth_searching(self, trial: Trial) -> bool:
        """Whether the run is long enough to repay another trial."""
        points = self._points_needed(trial)
        return points >= sizing.FEWEST_POINTS and self._spent < points * REPLICATES * trial.path_seconds / 4

    def _climb(self, best: Trial) -> Trial:
        """Double the intensity while that lowers variance × work, or until the weights behave."""
        self._spent += best.seconds
        while self._searching and best.intensity and self._spent < _SEARCH_SECONDS:
            broken = self._broken(best)
            at_ceiling = 2 * best.intensity * self._problem.product.maturity > _MOST_GAPS
            if at_ceiling or not (broken or self._worth_searching(best)):
                break
            higher = self._try(2 * best.intensity, best.stretched, best.tally.points)
            self._spent += higher.seconds
            if not (broken or self._broken(higher)):
                # A small trial misses the rare large weights of a low intensity, so a near tie goes up.
                cost, higher_cost = (self._error(t) ** 2 * t.path_seconds for t in (best, higher))
                if not higher_cost < 1.15 * cost:
                    break
            best = higher
        return best

    def _confirm_control(self, trial: Trial) -> Trial:
        """Drop a control that leaves only a rare event, as parity does deep in the money: the error of
        what is left could not be measured. A stretch's weights always leave more than that."""
        if not trial.control_weight or trial.stretched or path_share(trial.tally, CONTROL) > _HEAVY:
            return trial
        points = min(trial.tally.points, _FIRST_POINTS)
        check = self._run(trial.intensity, trial.control_weight, trial.stretched, points).tally
        share = path_share(check, PRICE) if check.squares[PRICE] > 1e-20 * check.squares[PAYOFF] else 1.0
        if share < _CONCENTRATED or path_share(check, PAYOFF) > min(share / 2, _CONCENTRATED):
            return trial
        return trial.weighted(0.0)


def _control_weight(tally: Tally) -> float:
    """By regression over the replicates, which sees what Sobol points leave and not what they remove."""
    payoff, control = (tally.replicates - tally.means[:, None])[[PAYOFF, CONTROL]]
    if not control.any():
        return 0.0
    best = float(payoff @ control / (control @ control))

    def variance(weight: float) -> float:
        residuals = payoff - weight * control
        return float(residuals @ residuals)

    if not variance(best) < 0.8 * variance(0.0):
        return 0.0
    # A weight of exactly 1 is put-call parity, which cancels a call's unbounded tail and not just most of it.
    return 1.0 if variance(1.0) < 1.5 * variance(best) else best
