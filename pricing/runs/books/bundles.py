"""Which of a book's products share a path, and how each is then estimated."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from pricing import pieces
from pricing.greeks import GREEKS, moves
from pricing.inputs.messages import Refusal
from pricing.kernels.compiler import Compiled, compile_program
from pricing.kernels.joint import Account
from pricing.kernels.program import Program
from pricing.market.parameters import Bump
from pricing.methods.base import Column, Discretisation
from pricing.methods.books.book import is_monitored, is_settled
from pricing.methods.books.sharing import Recording, SharedPaths, at_level
from pricing.methods.problem import Problem
from pricing.risk.books import with_common_bumps
from pricing.risk.estimators import GreekEstimator, greek_estimators
from pricing.runs.estimator import CompiledPrograms, Estimator, importance_sampled
from pricing.runs.plan import Tuning

_FIRST_DATES_APART = 4.0
"""A likelihood ratio's noise grows as the path's first date nears, and a bump in time must stay short of it. So
where Greeks are asked for, no line shares a path with one that starts more than this many times sooner."""
_MATURITIES_APART = 2.0
"""Between products that have paths of their own and one tuning."""


class Bundle:
    """Products whose paths are tuned alike, by their places among the book's."""

    def __init__(self, problems: Mapping[int, Problem], greeks: Sequence[str], *, shared: bool) -> None:
        """Raises `Refusal` if one path cannot hold all their dates."""
        self.problems, self._greeks = problems, greeks
        self.paths = SharedPaths.of(list(problems.values())) if shared else None
        self.stores: dict[int, int] = {}
        """The slots that each of its recordings writes, by the `id` of the compiled program."""
        self._recordings: dict[Hashable, list[tuple[Compiled, Recording]]] = {}
        self._scorers: dict[tuple[int, bytes], Compiled] = {}
        self.estimators = {
            place: _Reader(self, self.paths, problem) if self.paths else Estimator(problem)
            for place, problem in problems.items()
        }

    @property
    def problem(self) -> Problem:
        """The problem of the shared path, or else of the longest product."""
        longest = max(self.problems.values(), key=lambda problem: problem.product.maturity)
        return self.paths.problem if self.paths else longest

    @cached_property
    def greek_estimators(self) -> dict[int, list[GreekEstimator]]:
        found = [
            greek_estimators(each.problem, self._greeks, may_use_adjoint=False) for each in self.estimators.values()
        ]
        found = with_common_bumps(found, self.paths.problem) if self.paths else found
        return dict(zip(self.estimators, found, strict=True))

    def account(
        self, place: int, tuning: Tuning, greeks: Sequence[GreekEstimator] = (), *, survey: bool = False
    ) -> Account:
        pieces.checkpoint()
        calls, constants = self.estimators[place].calls(tuning, greeks, survey=survey)
        return Account(calls, constants, tuning.stretched)

    def recordings(self, bump: Bump, greeks: tuple[Column, ...], tuning: Tuning) -> list[tuple[Compiled, Recording]]:
        assert self.paths
        discretisation: Discretisation = tuning.discretisation
        if (key := (bump, greeks, discretisation, tuning.shifts)) not in self._recordings:
            found = self.paths.recordings(bump, greeks, discretisation)
            self._recordings[key] = [
                (compile_program(importance_sampled(each.program, tuning)), each) for each in found
            ]
            self.stores |= {id(compiled): recording.slots for compiled, recording in self._recordings[key]}
        return self._recordings[key]

    def scorer(self, program: Program) -> Compiled:
        """One object for all that are alike, which a joint batch then runs once."""
        compiled = compile_program(program)
        return self._scorers.setdefault((compiled.kernel.address, compiled.numbers.tobytes()), compiled)


class _Reader(Estimator):
    """The estimator of a product on a bundle's path."""

    def __init__(self, bundle: Bundle, paths: SharedPaths, problem: Problem) -> None:
        super().__init__(paths.joined(problem))
        self._bundle, self._paths = bundle, paths
        self._scorers: dict[Hashable, CompiledPrograms] = {}

    def programs(self, bump: Bump, greeks: tuple[Column, ...], hedge: float, tuning: Tuning) -> CompiledPrograms:
        if (key := (bump, greeks, hedge)) not in self._scorers:
            scorers = self._paths.scorers(self.problem, self.valuation(bump, hedge), greeks)
            self._scorers[key] = [(self._bundle.scorer(program), columns) for program, columns in scorers]
        found: CompiledPrograms = []
        for compiled, (_, columns, _, doublings) in self._bundle.recordings(bump, greeks, tuning):
            found.append((compiled, columns))
            found += [(scorer, [at_level(name, doublings) for name in names]) for scorer, names in self._scorers[key]]
        return found


class Bundles:
    """A book's bundles. Each is kept with its programs, for the chunks and for a pilot that is resumed."""

    def __init__(self, problems: Sequence[Problem], greeks: Sequence[str]) -> None:
        self.problems, self.greeks = problems, greeks
        self._made: dict[tuple[tuple[int, ...], bool], Bundle] = {}

    def of(self, places: Iterable[int], *, shared: bool) -> Bundle:
        if (key := (tuple(places), shared)) not in self._made:
            self._made[key] = Bundle({place: self.problems[place] for place in key[0]}, self.greeks, shared=shared)
        return self._made[key]

    @cached_property
    def first(self) -> list[Bundle]:
        """As few as leave each product the law, the bias and the estimators that it would have alone."""
        kinds: dict[Hashable, dict[int, Problem]] = defaultdict(dict)
        for place, problem in enumerate(self.problems):
            kinds[kind_of(problem, self.greeks)][place] = problem
        bundles = []
        for members in kinds.values():
            first = next(iter(members.values()))
            if is_settled(first):
                bundles.append(self.of(members, shared=False))
            elif is_monitored(first):
                bands = _bands(members, lambda problem: problem.product.maturity, _MATURITIES_APART)
                bundles += [self.of(band, shared=False) for band in bands]
            else:
                apart = (
                    _FIRST_DATES_APART if moves(self.greeks, "time") or _own_greeks(first, self.greeks) else math.inf
                )
                for band in _bands(members, lambda problem: problem.base.grid.dates[1], apart):
                    bundles += self._within_limits(list(band))
        return bundles

    def _within_limits(self, places: list[int]) -> list[Bundle]:
        """Halved by maturity until a path can hold each part's dates."""
        try:
            return [self.of(places, shared=True)]
        except Refusal:
            if len(places) == 1:
                return [self.of(places, shared=False)]
        order = sorted(places, key=lambda place: self.problems[place].product.maturity)
        halves = order[: len(order) // 2], order[len(order) // 2 :]
        return [part for half in halves for part in self._within_limits(sorted(half))]


def kind_of(problem: Problem, greeks: Sequence[str]) -> Hashable:
    """Products of different kinds never share a bundle."""
    method, grid = problem.method, problem.base.grid
    if is_settled(problem):
        return "settled"
    if is_monitored(problem):
        return "monitored", method.first_discretisation(problem.base, None).steps
    # Other dates would change a bias that nothing measures. Escrowed dividends make the spot depend on the maturity.
    dates = None if method.unbiased or method.measures_bias else grid.dates.tobytes()
    return dates, grid.process.spots, _own_greeks(problem, greeks)


def _own_greeks(problem: Problem, greeks: Sequence[str]) -> frozenset[str]:
    own = problem.method.estimators(problem.base) if greeks else {}
    return frozenset(name for name in greeks if GREEKS[name].order in own)


def _bands(
    members: Mapping[int, Problem], size: Callable[[Problem], float], ratio: float
) -> Iterator[dict[int, Problem]]:
    sizes = {place: size(problem) for place, problem in members.items()}
    while sizes:
        least = max(sizes.values()) / ratio
        yield {place: members[place] for place, value in sizes.items() if value >= least}
        sizes = {place: value for place, value in sizes.items() if value < least}
