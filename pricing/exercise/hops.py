"""From any state on one date to the next date, under the same law as a method's whole paths.

Each hop is made from the program that the method would run, and takes up the state that its `Path` gives.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, power, sqrt
from pricing.kernels.graph import Array, Value, array, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table, TracedTable
from pricing.kernels.program import Program
from pricing.methods.adaptive import LevelProgram
from pricing.methods.exact import ExactProgram
from pricing.methods.scheme.dated import DatedProgram
from pricing.methods.scheme.legs import DATE, LENGTH, Legs
from pricing.methods.scheme.load import Load
from pricing.models.steps.base import Span, Stepper
from pricing.products.market import Market
from pricing.samplers.bridge import Bridge
from pricing.samplers.cev import CevSampler
from pricing.samplers.gaussian import GaussianSampler, matrix_times
from pricing.samplers.heston import HestonSampler
from pricing.samplers.lognormal_sabr import LognormalSabrSampler
from pricing.samplers.normal_sabr import NormalSabrSampler
from pricing.samplers.path import Path, Sampler
from pricing.samplers.payouts import Payouts
from pricing.samplers.shifted import ShiftedSampler


class Arrival(NamedTuple):
    risky: list[Value]
    """Just before the date's dividends."""
    state: list[Value]
    discount: Value
    """Back to the date before, with any corrective weight."""
    excess: Value = 0.0
    """That weight less 1, which has mean 0."""


Evaluate = Callable[[Arrival], list[Value]]


@dataclass(frozen=True)
class Hop(ABC):
    start: tuple[float, ...]
    """The state today."""

    @abstractmethod
    def sample(
        self, draws: Draws, leg: Value, risky: list[Value], state: list[Value], evaluate: Evaluate
    ) -> list[Value]:
        """Unbiased estimates of the means of what `evaluate` returns on the date after this one."""

    def single(self) -> Self:
        """One whose estimate is a single evaluation, at the cost of a slight bias."""
        return self

    def means(self, leg: Value, risky: list[Value], state: list[Value]) -> list[Value] | None:
        """Of its one spot and its state on arrival, if they are known and mirrored draws leave much of their noise."""
        return None


def hop_of(program: Program, market: Market) -> Hop:
    if isinstance(program, DatedProgram):
        return _DatedHop.of(program)
    if isinstance(program, LevelProgram):
        return _SteppedHop(program.stepper.start, program.stepper, program.steps, program.dates, program.payouts)
    assert isinstance(program, ExactProgram)
    sampler = program.sampler
    return _GaussianHop.of(sampler) if isinstance(sampler, GaussianSampler) else _SampledHop.of(sampler, market)


@dataclass(frozen=True)
class _GaussianHop(Hop):
    """The state is Hull-White's x, if there is one."""

    loadings: Table
    drifts: Table
    steps: Table
    """These are the sampler's, with each leg's own part in place of the sums from today."""
    earns_rate: bool

    @classmethod
    def of(cls, sampler: GaussianSampler) -> Self:
        steps = sampler.steps.copy()
        steps[:, 0] = np.diff(steps[:, 0], prepend=0.0)
        start = (0.0,) * (sampler.bridge.factors > len(sampler.spots))
        return cls(start, sampler.loadings, np.diff(sampler.drifts, axis=0, prepend=0.0), steps, sampler.earns_rate)

    def sample(
        self, draws: Draws, leg: Value, risky: list[Value], state: list[Value], evaluate: Evaluate
    ) -> list[Value]:
        normals = array([draws.normal(i) for i in range(len(risky) + 2 * len(state))])
        shocks, integral = matrix_times(lambda i, j: self.loadings[leg, i, j], normals), 0.0
        if state:
            integral, state = self.steps[leg, 1] * state[0] + shocks[-2], [self.steps[leg, 2] * state[0] + shocks[-1]]
        earned = integral if self.earns_rate else 0.0
        spots = [spot * exp(shocks[i] + earned + self.drifts[leg, i]) for i, spot in enumerate(risky)]
        return evaluate(Arrival(spots, state, exp(self.steps[leg, 0] - integral)))


class _Rows(NamedTuple):
    """Traced values that stand in for a table."""

    row: Callable[[Value], list[Value]]
    shape: tuple[int, ...] = (1,)

    def __getitem__(self, index: Any) -> Any:
        return self.row(index[0])[index[1]] if isinstance(index, tuple) else self.row(index)[0]


def _one_step(length: Value, factors: int) -> Bridge:
    return Bridge(_Rows(lambda _: [1, 0, 0, 0, 0, sqrt(length)]), _Rows(lambda _: [1 / sqrt(length)]), factors)


@dataclass(frozen=True)
class _SampledHop(Hop):
    """The exact sampler of one asset, started afresh for a single step."""

    sampler: Any
    shift: float
    legs: Table
    """[leg]: its length, the forward with no dividends at its start, its discount factor, and that forward's growth."""
    keeps_forward: bool

    @classmethod
    def of(cls, sampler: Sampler, market: Market) -> Self:
        sampler, shift = (sampler.inner, sampler.shift) if isinstance(sampler, ShiftedSampler) else (sampler, 0.0)
        forwards, discounts = market.process.forwards(0, market.times) + shift, market.discounts()
        start = tuple(getattr(sampler, name) for name in ("v0", "alpha") if hasattr(sampler, name))
        legs = np.column_stack(
            [
                np.diff(market.times),
                forwards[:-1],
                discounts[1:] / discounts[:-1],
                forwards[1:] / np.where(forwards[:-1], forwards[:-1], 1.0),
            ]
        )
        return cls(start, sampler, shift, legs, market.process.keeps_forward(market.times[-1]))

    def means(self, leg: Value, risky: list[Value], state: list[Value]) -> list[Value] | None:
        """SABR's α is a martingale."""
        if not self.keeps_forward or isinstance(self.sampler, NormalSabrSampler):
            return None
        state = [self.sampler.mean_variance(leg, state[0])] if isinstance(self.sampler, HestonSampler) else state
        return [(risky[0] + self.shift) * self.legs[leg, 3] - self.shift, *state]

    def single(self) -> Self:
        has_levels = isinstance(self.sampler, HestonSampler | LognormalSabrSampler)
        return replace(self, sampler=replace(self.sampler, continuation=1e-300)) if has_levels else self

    def sample(
        self, draws: Draws, leg: Value, risky: list[Value], state: list[Value], evaluate: Evaluate
    ) -> list[Value]:
        sampler, scale = self._restarted(leg, risky[0] + self.shift, state)

        def arrive(path: Path) -> list[Value]:
            return evaluate(Arrival([scale * path.spot(1, 0) - self.shift], path.state(1), self.legs[leg, 2]))

        return sampler.sample(draws, arrive)

    def _restarted(self, leg: Value, level: Value, state: list[Value]) -> tuple[Sampler, Value]:
        """With the factor on the spot that it gives."""
        sampler, length, ratio = self.sampler, self.legs[leg, 0], level / self.legs[leg, 1]
        if isinstance(sampler, HestonSampler):
            columns = sampler.steps.shape[1]
            steps = TracedTable(sampler.steps.offset + leg * columns, (1, columns))
            return replace(sampler, v0=state[0], steps=steps, bridge=_one_step(1.0, 1), has_density=False), ratio
        if isinstance(sampler, CevSampler):
            row = [sampler.steps[leg, 0] * power(ratio, 1 / sampler.order), sampler.steps[leg, 1], 1.0]
            return replace(sampler, bridge=_one_step(1.0, 1), steps=_Rows(lambda _: row)), ratio
        sabr = replace(sampler, forward=level, alpha=state[0], has_density=False)
        if isinstance(sabr, NormalSabrSampler):
            plain = _Rows(lambda _: [sabr.nu * sabr.nu * length, 1.0, 1.0, 1.0])
            return replace(sabr, bridge=_one_step(1.0, 3), steps=plain, maturity=1.0, widening=None), 1.0
        dates = _Rows(lambda date: [date, date * length, 1.0], (2, 3))
        return replace(sabr, bridge=_one_step(length, 2), dates=dates, two_measures=False), 1.0


@dataclass(frozen=True)
class _DatedHop(Hop):
    legs: Legs
    dates: Table
    """[date]: the segments before it, and the curve's discount factor."""

    @classmethod
    def of(cls, program: DatedProgram) -> Self:
        legs = replace(program.legs, layout=replace(program.legs.layout, cells=0))
        before = legs.segments[:, DATE].searchsorted(np.arange(len(program.discounts)), "right")
        return cls(tuple(legs.walk.dynamics.start), legs, np.column_stack([before, program.discounts]))

    def sample(
        self, draws: Draws, leg: Value, risky: list[Value], state: list[Value], evaluate: Evaluate
    ) -> list[Value]:
        legs, first, size = self.legs, to_int(self.dates[leg, 0]), len(state)

        def cross(count: Value, carried: tuple[Array, Load, list[Value]]) -> tuple[Array, Load, list[Value]]:
            root = sqrt(legs.segments[first + count, LENGTH])
            increment = array([root * draws.normal(count * size + i) for i in range(size)])
            streams = draws.stream.child(count), draws.shared.child(count)
            return legs.cross(first + count, carried[0], increment, streams, carried[1])

        begun = array(state), legs.layout.today(), [*risky, *[1.0] * len(legs.kinds)]
        if legs.forced:
            end, _, crossed = repeat(to_int(self.dates[leg + 1, 0]) - first, cross, begun)
        else:
            end, _, crossed = cross(0, begun)
        spots, factors = crossed[: len(risky)], crossed[len(risky) :]
        discount = factors[0] * (self.dates[leg + 1, 1] / self.dates[leg, 1])
        return evaluate(Arrival(spots, list(end), discount, factors[legs.unit_kind] - 1))


@dataclass(frozen=True)
class _SteppedHop(Hop):
    stepper: Stepper
    steps: Table
    dates: Table
    """Both as in `LevelProgram`."""
    payouts: Payouts | None

    def sample(
        self, draws: Draws, leg: Value, risky: list[Value], state: list[Value], evaluate: Evaluate
    ) -> list[Value]:
        date, size, first = leg + 1, self.stepper.factors, to_int(self.dates[leg, 0])
        count = self.dates[date, 0] - self.dates[leg, 0]

        # The best draws fix the sum of the leg's normals, and a bridge shares it out.
        def advance(step: Value, carried: tuple[Array, Value, Array]) -> tuple[Array, Value, Array]:
            (state, interest, unspent), share = carried, 1 / (count - step)
            normals = unspent * share + array([draws.normal((step + 1) * size + i) for i in range(size)]) * sqrt(
                1 - share
            )
            start, length, root, piece = (self.steps[first + step, column] for column in range(4))
            span = Span(start, length, root, to_int(piece), start + length * draws.stream.child(0).uniform(step))
            stepped = self.stepper.advance(span, state, normals, ())
            return stepped.state, interest + stepped.interest, unspent - normals

        whole = array([draws.normal(i) * sqrt(count) for i in range(size)])
        end, interest, _ = repeat(to_int(count), advance, (array(state), 0.0, whole))
        spots = self.stepper.underlyings(self.dates[date, 1], end, to_int(self.dates[date, 2]))
        end = self.payouts.after(date, end, spots) if self.payouts else end
        return evaluate(Arrival(spots, list(end), exp(-interest) * (self.dates[date, 3] / self.dates[leg, 3])))
