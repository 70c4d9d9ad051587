"""Paths on the dates of several products, and for each product the small programs that score it on them.

A scoring program holds nothing of the model, so it compiles quickly, once for each structure of payoff.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from pricing import limits
from pricing.inputs.clock import SHORTEST
from pricing.inputs.messages import Refusal
from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value
from pricing.kernels.path_store import PathStore
from pricing.kernels.program import Program
from pricing.market.parameters import Bump
from pricing.market.piecewise import Reals
from pricing.methods.adaptive import FEWEST_STEPS
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    UNUSED_COLUMN,
    Coarser,
    Column,
    Discretisation,
    Programs,
    Valuation,
    Weight,
)
from pricing.methods.books.recording import FIRST_PART, PathMaker, Recorded, Replay, Sampled, Unit, View, part_header
from pricing.methods.exact import Exact, ExactProgram
from pricing.methods.poisson import Poisson
from pricing.methods.problem import Problem
from pricing.products.base import Claim, Product
from pricing.products.contract import Payoff
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import Cash
from pricing.transitions.path import Sampler, slots

_Name = Column | Coarser | Weight


class Recording(NamedTuple):
    """A program that fills the path store, with the columns that every product takes from it as they are."""

    program: Program
    columns: list[_Name]
    slots: int
    doublings: int = 0
    """How often its time steps are doubled in length, under a method that measures its bias."""


class SharedPaths(ABC):
    """For products under one method, none of which looks between its dates."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        """The problem of the unit payoff, on all their dates."""
        self._underlyings = len(problem.base.grid.process.spots)

    @staticmethod
    def of(problems: Sequence[Problem]) -> "SharedPaths":
        """Raises `Refusal` if the path would be past the method's limits."""
        first, claims = problems[0], [problem.base.claim for problem in problems]
        claim = Claim(
            Unit(),
            discontinuous=any(claim.discontinuous for claim in claims),
            bounded=all(claim.bounded for claim in claims),
            has_black_formula=all(claim.has_black_formula for claim in claims),
        )
        dates = _dates(problems)
        if len(dates) > limits.MAX_DATES + 1 and len(problems) > 1:
            raise Refusal("products", f"they have {len(dates) - 1:,} dates")
        product = _AllDates.model_construct(maturity=float(dates[-1]), observed=tuple(dates[1:].tolist()), terms=claim)
        problem = Problem.pose(first.models, product, first.simulation.under(first.method.name))
        return (_SampledPaths if isinstance(problem.method, Exact) else _SteppedPaths)(problem)

    @abstractmethod
    def joined(self, problem: Problem) -> Problem:
        """A product's problem, with a method that says what can be done on these paths."""

    @abstractmethod
    def recordings(self, bump: Bump, greeks: Sequence[Column], discretisation: Discretisation) -> list[Recording]: ...

    @abstractmethod
    def scorers(self, joined: Problem, valuation: Valuation, greeks: Sequence[Column]) -> Programs:
        """For a product, in the market of the same bump. They serve each of the recordings."""

    def _view(self, dates: Reals, first: int) -> View:
        places = self.problem.base.grid.dates.searchsorted(dates - SHORTEST / 2)
        return View(first + places * float(slots(1, self._underlyings)), self._underlyings)

    @property
    def _path_slots(self) -> int:
        return slots(len(self.problem.base.grid.dates), self._underlyings)


class _AllDates(Product):
    observed: tuple[float, ...]
    terms: Any

    @property
    def dates(self) -> tuple[float, ...]:
        return self.observed

    def claim(self, grid: SimulationGrid) -> Claim:
        return cast(Claim, self.terms)


def _dates(problems: Sequence[Problem]) -> Reals:
    """Dates within rounding of each other are one. Where steps have a bias, a short product keeps as many as it
    would have alone, or the changes between levels would say little of it."""
    merged = np.unique(np.concatenate([problem.base.grid.dates for problem in problems]))
    dates: Reals = merged[np.append(np.diff(merged) >= SHORTEST, True)]
    if not problems[0].method.measures_bias:
        return dates
    maturities = np.unique([problem.product.maturity for problem in problems])
    shortest = maturities[np.minimum(maturities.searchsorted(dates[1:] - SHORTEST), len(maturities) - 1)]
    counts = np.ceil(np.diff(dates) * FEWEST_STEPS / shortest - 1e-9).astype(int)
    counts[shortest == maturities[-1]] = 1
    added = [np.linspace(dates[i], dates[i + 1], counts[i] + 1)[1:-1] for i in np.flatnonzero(counts > 1)]
    finer: Reals = np.sort(np.concatenate([dates, *added]))
    return finer


@dataclass(frozen=True)
class _Replayed(Exact):
    replay: Replay | None = None

    def sampler(self, valuation: Valuation) -> Sampler:
        return cast(Sampler, self.replay)


class _SampledPaths(SharedPaths):
    """An exact sampler's. Each product is differentiated as it would be alone."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sampler = problem.method.transition(problem.base, Discretisation())
        self._stride = part_header(self._underlyings) + self._path_slots

    def joined(self, problem: Problem) -> Problem:
        method, sampler = problem.method, self._sampler
        view = self._view(problem.base.grid.dates, part_header(self._underlyings))
        stride = float(self._stride) if sampler.most_paths > 1 else None
        replay = Replay(view, stride, sampler.scalable, sampler.has_density, sampler.conditional)
        return replace(problem, method=_Replayed(method.name, method.unbiased, method.settings, replay))

    def recordings(self, bump: Bump, greeks: Sequence[Column], discretisation: Discretisation) -> list[Recording]:
        sampler = self.problem.method.transition(self.problem.bumped(bump), discretisation)
        program = Sampled(sampler, float(self._stride), with_density=bool(greeks))
        return [Recording(program, [UNUSED_COLUMN], FIRST_PART + sampler.most_paths * self._stride)]

    def scorers(self, joined: Problem, valuation: Valuation, greeks: Sequence[Column]) -> Programs:
        ((program, columns),) = joined.method.programs(valuation, greeks, Discretisation())
        assert isinstance(program, ExactProgram)
        # Many products have the same control, which is then scored once.
        own = replace(program, control=Cash(0.0), control_mean=0.0)
        control = replace(program, payoff=Cash(0.0), sensitivities=None)
        return [
            (own, [UNUSED_COLUMN if column == CONTROL_COLUMN else column for column in columns]),
            (control, [UNUSED_COLUMN, CONTROL_COLUMN]),
        ]


class _Dated(Poisson):
    def centres_weight(self, valuation: Valuation) -> bool:
        return True


class _SteppedPaths(SharedPaths):
    """The paths of a method that multiplies the payoff by a factor for the price, and by one for each of its Greeks."""

    def joined(self, problem: Problem) -> Problem:
        method = problem.method
        if not isinstance(method, Poisson):
            return problem
        return replace(problem, method=_Dated(method.name, method.unbiased, method.settings))

    def _factors(self, greeks: Sequence[Column]) -> list[_Name]:
        """What the path store starts with: each factor, and after it any weight."""
        kinds: list[Column] = [PAYOFF_COLUMN, *greeks]
        return [name for kind in kinds for name in (kind, Weight(kind))] if self.problem.method.weighted else [*kinds]

    def recordings(self, bump: Bump, greeks: Sequence[Column], discretisation: Discretisation) -> list[Recording]:
        found, factors = [], self._factors(greeks)
        for program, columns in self.problem.method.programs(self.problem.bumped(bump), greeks, discretisation):
            doublings = columns[0].doublings if isinstance(columns[0], Coarser) else 0
            own = [at_level(name, doublings) for name in (*factors, CONTROL_COLUMN)]
            recorded = Recorded(cast(PathMaker, program), tuple(map(columns.index, own[:-1])))
            common = [UNUSED_COLUMN if column in own else column for column in columns]
            found.append(Recording(recorded, common, len(factors) + self._path_slots, doublings))
        return found

    def scorers(self, joined: Problem, valuation: Valuation, greeks: Sequence[Column]) -> Programs:
        grid, claim, first = valuation.grid, valuation.claim, len(self._factors(greeks))
        view, weights = self._view(grid.dates, first), None
        if self.problem.method.weighted:
            last = self.problem.base.grid.dates[-1:]
            # Under a random rate a discount factor is not the weight, so the whole path's has to serve.
            curve = grid.process.discounts(np.append(grid.times[-1], last - grid.elapsed))
            scales = (0.0, 0.0) if grid.process.random_rate else (1 / float(curve[0]), 1 / float(curve[1]))
            weights = _Weights(self._view(last, first), scales, len(greeks))
        control, mean = (claim.control if joined.has_control else None) or (Cash(0.0), 0.0)
        weighted: list[_Name] = [Weight(column) for column in (PAYOFF_COLUMN, *greeks)] if weights else []
        return [
            (_Score(view, claim.payoff, claim.hedged, len(greeks)), [PAYOFF_COLUMN, *greeks]),
            (_Offsets(view, control, mean, weights), [CONTROL_COLUMN, *weighted]),
        ]


def at_level(name: _Name, doublings: int) -> _Name:
    return Coarser(name, doublings) if doublings and isinstance(name, Column) else name


@dataclass(frozen=True)
class _Scorer:
    view: View

    sobol_dimensions = 0

    @property
    def capacity(self) -> int:
        return slots(len(self.view.places), self.view.underlyings)


@dataclass(frozen=True)
class _Score(_Scorer):
    """Its columns are the payoff and the Greeks."""

    payoff: Payoff
    hedged: Payoff | None
    greeks: int

    def path(self, draws: Draws) -> list[Value]:
        path = self.view.path(store := PathStore.of(draws))
        value = self.payoff.value(path)
        differentiated = self.hedged.value(path) if self.hedged else value
        return [value * store.read(0), *(differentiated * store.read(2 + 2 * greek) for greek in range(self.greeks))]


@dataclass(frozen=True)
class _Weights:
    """The weights as they stand at a product's maturity. What later dates add to them would only be noise."""

    end: View
    scales: tuple[float, float]
    """What turns the discount factor into the weight, at that maturity and at the path's end."""
    greeks: int

    def of(self, store: PathStore, discount: Value) -> list[Value]:
        later = self.end.path(store).discount(0) * self.scales[1] - discount * self.scales[0]
        return [store.read(2 * i + 1) - store.read(2 * i) * later for i in range(1 + self.greeks)]


@dataclass(frozen=True)
class _Offsets(_Scorer):
    """The columns whose mean is 0: the control, and any weights. Many products have the same."""

    control: Payoff
    control_mean: float
    weights: _Weights | None

    def path(self, draws: Draws) -> list[Value]:
        path = self.view.path(store := PathStore.of(draws))
        weights = self.weights.of(store, path.discount(path.last)) if self.weights else []
        return [self.control.value(path) * store.read(0) - self.control_mean * (1 + sum(weights[:1])), *weights]
