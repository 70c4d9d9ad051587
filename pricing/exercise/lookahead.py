"""The mean of the rule's own estimate one date ahead, by a small simulation from the state that a path has reached."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from pricing.kernels import sobol
from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import normal_quantile
from pricing.kernels.graph import Array, Value, array, lift, select, spread
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.products.exercise.choices import Spots
from pricing.products.exercise.rule import Assessment, ExercisePolicy
from pricing.products.grid import SimulationGrid
from pricing.transitions.noise import Noise
from pricing.transitions.payouts import ESCROW, Payouts
from pricing.transitions.transition import Step, Transition, weighted

_DIMENSIONS = 16
"""The draws of a leg that are stratified."""


class PathState(NamedTuple):
    """All that the future depends on, as a date ends."""

    risky: list[Value]
    state: list[Value]
    memory: list[Value]


class InnerSample(NamedTuple):
    """One draw of the next date."""

    step: Step
    """Its discount factor is back to the date before."""
    spots: Spots
    assessment: Assessment
    worth: Value
    """Its discounted value, less any noise that is known to have mean 0."""


class InnerDraws(NamedTuple):
    """How to draw them."""

    own: Stream
    shared: Stream
    count: Value
    """Two for each of so many points, or else 1."""
    widening: Value = 1
    """A factor on the normal draws. Any but 1 gives another law than the model's."""
    row: Value = None
    """The rule's, if not the date's."""


@dataclass(frozen=True)
class Lookahead:
    transition: Transition
    start: tuple[tuple[float, ...], tuple[float, ...]]
    """Today's spots and factors."""
    one_step: bool
    """Whether every leg is a single step of the transition."""
    growth: Table | None
    """[leg]: of the first underlying's forward, if that is known to be its mean."""
    payouts: Payouts | None
    points: Table
    """[pair, dimension]: the start of Sobol's sequence."""
    policy: ExercisePolicy

    @classmethod
    def of(
        cls, transition: Transition, grid: SimulationGrid, policy: ExercisePolicy, pairs: int, *, rough: bool = False
    ) -> Self:
        today, process, times = transition.today(), grid.process, grid.times
        growth = np.exp(np.diff(process.growth(0, times))) if process.keeps_forward(times[-1]) else None
        start, one_step = (tuple(today.spots), tuple(today.factors)), bool(transition.legs == transition.bridge.steps)
        return cls(transition.for_one_leg(rough=rough), start, one_step, growth, grid.payouts, _points(pairs), policy)

    @property
    def today(self) -> PathState:
        return PathState(list(self.start[0]), list(self.start[1]), self.policy.choices.start)

    def place(self, date: Value, spots: Spots, state: list[Value], assessment: Assessment) -> PathState:
        payouts = self.payouts
        risky = [
            whole - payouts.table[date, i, ESCROW] if payouts and payouts.paying[i] else whole
            for i, whole in enumerate(spots.whole)
        ]
        return PathState(risky, state, assessment.turn.memory)

    def mean(
        self, leg: Value, place: PathState, inner: InnerDraws, read: Callable[[InnerSample], list[Value]], size: int
    ) -> Array:
        """The means of the `size` numbers that `read` gives, over the date after this one."""
        date, payouts = leg + 1, self.payouts

        def assessed(risky: list[Value], state: list[Value]) -> tuple[Spots, Assessment]:
            spots = Spots([payouts.whole(date, *each) for each in enumerate(risky)] if payouts else risky, risky)
            return spots, self.policy.at(date, spots, state, place.memory, inner.row)

        transition, centres, slopes = self.transition, [], []
        if self.growth is not None and (means := transition.factor_means(leg, place.state)) is not None:
            centres = [place.risky[0] * self.growth[leg], *means]
            factors = [argument(centre) for centre in centres[1:]]
            usual = assessed(centres[:1], factors)[1]
            slopes = [
                usual.slope * self.policy.basis.weights[0],
                *(derivative(usual.continuation_value, x) for x in factors),
            ]

        start = transition.resume(leg, place.risky, place.state)

        def walk(state: Any, noise: Noise) -> tuple[Step, Any]:
            step = transition.advance(leg, state, noise)
            return step._replace(discount=step.discount * (1 / start.discount)), step.state

        def visit(total: Array, step: Step, weight: Value) -> Array:
            spots, assessment = assessed(list(step.spots), list(step.factors))
            moves = zip(slopes, [*step.spots, *step.factors], centres, strict=False)
            noise = sum(slope * (value - centre) for slope, value, centre in moves)
            return total + weighted(
                read(InnerSample(step, spots, assessment, step.discount * (assessment.value - noise))), weight
            )

        def add(index: Value, total: Array) -> Array:
            return transition.branch(start.state, self._noise(leg, self._draws(inner, index)), walk, visit, total)

        return repeat(inner.count, add, array([spread(0.0)] * size), dense=True) * (1 / lift(inner.count))

    def _noise(self, leg: Value, draws: Draws) -> Noise:
        bridge, first = self.transition.bridge, self.transition.steps_before(leg)
        if self.one_step:
            return Noise.of_step(draws, bridge, first)
        return Noise.of_steps(draws, bridge, first, self.transition.steps_before(leg + 1) - first)

    def _draws(self, inner: InnerDraws, index: Value) -> Draws:
        """The points are all moved by one uniform shift, modulo 1, and each is followed by its mirror image. So every
        one is uniform, which is all that unbiasedness needs."""
        pair, points = index >> 1, self.points
        shifts, beyond = inner.own.child(0), inner.own.child(1).child(pair)

        class Shifted(Draws):
            def stratified(self, dimension: Value) -> Value:
                covered = dimension < _DIMENSIONS
                u = shifts.uniform(dimension) + points[pair, select(covered, dimension, 0)]
                u = select(covered, select(u < 1, u, u - 1), beyond.uniform(dimension))
                return select((index & 1) < 1, u, 1 - u) * (1 - 2.0**-52) + 2.0**-53

            def normal(self, dimension: Value) -> Value:
                return inner.widening * normal_quantile(self.stratified(dimension))

        none = lift(0, "int")
        return Shifted(inner.own.child(2).child(index), inner.shared.child(index), none, none, none)


@lru_cache(maxsize=16)
def _points(count: int) -> Reals:
    bits = np.arange(sobol.BITS)
    digits = np.arange(count)[:, None] >> bits & 1
    words = np.bitwise_xor.reduce(digits[:, None, :] * sobol.directions()[:_DIMENSIONS], axis=2)
    points: Reals = ((words[:, :, None] >> bits & 1) * 0.5 ** (bits + 1)).sum(axis=2)
    return points
