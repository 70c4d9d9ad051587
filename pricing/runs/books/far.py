"""Paths of their own for the lines whose value lies where the shared paths hardly go.

Such a line gets the pilot that it would have alone. Others like it then follow it, if its paths suit them too.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from pricing import budgets
from pricing.kernels.program import split
from pricing.methods.books.book import is_monitored
from pricing.methods.problem import Problem
from pricing.runs.books.bundles import Bundles, kind_of
from pricing.runs.books.pilot import Tuned, steps_from, try_lines
from pricing.runs.estimator import Estimator
from pricing.runs.pilot import importance
from pricing.runs.pilot.search import run_pilot
from pricing.runs.pilot.trial import Trial
from pricing.statistics.reliability import path_share
from pricing.statistics.tally import PAYOFF

MOST_SEARCHES = 24
_DEARER, _USUAL_PATHS = 4.0, 2**16
"""Far lines may cost so many times the rest of the book, if that is more than their budget for a usual run."""
_PAYING, _CONCENTRATED = 0.01, 0.1
"""Paths suit a line if this share of them pays, and none holds more than that of the variance."""


class SetApart(NamedTuple):
    bundles: list[Tuned]
    unsearched: set[int]
    """The lines left behind that no check would flag if their tail were missed."""


class _Wing(NamedTuple):
    """The side of a product that pays beyond one level. Its value is in one place, so it cannot be half sampled."""

    kind: Hashable
    distance: float


def set_apart(bundles: Bundles, trials: Mapping[int, Trial], seconds: float, steps: int | None) -> SetApart:
    """`seconds` is what a path of the book costs so far."""
    problems, greeks = bundles.problems, bundles.greeks
    wings = {place: _wing(problems[place], greeks) for place, trial in trials.items() if importance.suspected(trial)}
    # Those with no wing come first, since only a search can vouch for them. Wings go from the inside out.
    waiting = sorted(wings, key=lambda place: wing.distance if (wing := wings[place]) else -1.0)
    spare = max(_DEARER * seconds, budgets.FAR_LINES / (problems[0].simulation.paths or _USUAL_PATHS))
    found, left = [], []
    for _ in range(MOST_SEARCHES):
        if not waiting:
            break
        leader, wing = waiting[0], wings[waiting[0]]
        alike = [place for place in waiting if (other := wings[place]) and wing and other.kind == wing.kind]
        pilot = run_pilot(Estimator(problems[leader]), steps_from(problems[leader], steps))
        helps = pilot.tally.finite and bool(pilot.tuning.shifts or not importance.suspected(pilot))
        if helps and pilot.path_seconds <= spare:
            spare -= pilot.path_seconds
            found.append(_followed(bundles, leader, list(dict.fromkeys([leader, *alike])), pilot))
            done = set(found[-1].bundle.problems)
        else:
            # What is out of reach for the nearest of a wing is so for the rest.
            done = {leader, *alike} if helps or not pilot.tally.nonzero[PAYOFF] else {leader}
            left += [leader] * helps
        waiting = [place for place in waiting if place not in done]
    return SetApart(found, {place for place in (*waiting, *left) if not wings[place] and trials[place].has_tail})


def _followed(bundles: Bundles, leader: int, alike: list[int], pilot: Trial) -> Tuned:
    if len(alike) > 1:
        tuned = Tuned(bundles.of(alike, shared=True), pilot.tuning, pilot.path_seconds, pilot)
        suited = sorted(place for place, trial in try_lines(tuned).items() if _suits(trial))
        if leader in suited and len(suited) > 1:
            return tuned._replace(bundle=bundles.of(suited, shared=True))
    return Tuned(bundles.of([leader], shared=False), pilot.tuning, pilot.path_seconds, pilot)


def _suits(trial: Trial) -> bool:
    tally = trial.tally
    return bool(
        tally.finite and tally.nonzero[PAYOFF] >= _PAYING * tally.paths and path_share(tally, PAYOFF) <= _CONCENTRATED
    )


def _wing(problem: Problem, greeks: Sequence[str]) -> _Wing | None:
    grid, claim = problem.base.grid, problem.base.claim
    read = {i: levels for i in range(len(grid.spots)) if (levels := problem.product.levels(i)) is not None}
    if is_monitored(problem) or claim.outgrows_spots or [len(levels) for levels in read.values()] != [1]:
        return None
    ((underlying, (level,)),) = read.items()
    spot = grid.spots[underlying]
    paths = kind_of(problem, greeks), grid.dates.tobytes(), problem.base.needs
    distance = abs(level - spot) / (abs(level) + abs(spot) or 1.0) / problem.product.maturity**0.5
    return _Wing((paths, split(claim.payoff)[0], level > spot), distance)
