"""The mean of the rule's own estimate one date ahead, by a small simulation from the state that a path has reached."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from pricing.exercise.hops import Arrival, Hop, hop_of
from pricing.kernels import sobol
from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import normal_quantile
from pricing.kernels.graph import Array, Value, array, lift, select, spread
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.kernels.program import Program
from pricing.market.piecewise import Reals
from pricing.products.exercise.contract import Spots
from pricing.products.exercise.rule import Judge, Position
from pricing.products.market import Market
from pricing.samplers.payouts import ESCROW, Payouts

_DIMENSIONS = 16
"""The draws of a hop that are stratified."""


class Place(NamedTuple):
    """All that the future depends on, as a date ends."""

    risky: list[Value]
    state: list[Value]
    memory: list[Value]


class Sight(NamedTuple):
    """One draw of the next date."""

    arrival: Arrival
    spots: Spots
    position: Position
    worth: Value
    """Its discounted value, less any noise that is known to have mean 0."""


class Survey(NamedTuple):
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
    hop: Hop
    spots: tuple[float, ...]
    payouts: Payouts | None
    points: Table
    """[pair, dimension]: the start of Sobol's sequence."""
    judge: Judge

    @classmethod
    def of(cls, program: Program, market: Market, judge: Judge, pairs: int) -> Self:
        """`program` is any that the method makes for this market."""
        return cls(hop_of(program, market), market.process.spots, market.payouts, _points(pairs), judge)

    @property
    def today(self) -> Place:
        return Place(list(self.spots), list(self.hop.start), self.judge.contract.start)

    def place(self, date: Value, spots: Spots, state: list[Value], position: Position) -> Place:
        payouts = self.payouts
        risky = [
            whole - payouts.table[date, i, ESCROW] if payouts and payouts.paying[i] else whole
            for i, whole in enumerate(spots.whole)
        ]
        return Place(risky, state, position.turn.memory)

    def mean(self, leg: Value, place: Place, survey: Survey, read: Callable[[Sight], list[Value]], size: int) -> Array:
        """Of the `size` numbers that `read` gives, over the date after this one."""
        date, payouts = leg + 1, self.payouts

        def judged(risky: list[Value], state: list[Value]) -> tuple[Spots, Position]:
            spots = Spots([payouts.whole(date, *each) for each in enumerate(risky)] if payouts else risky, risky)
            return spots, self.judge.at(date, spots, state, place.memory, survey.row)

        centres, slopes = self.hop.means(leg, place.risky, place.state) or [], []
        if centres:
            factors = [argument(centre) for centre in centres[1:]]
            usual = judged(centres[:1], factors)[1]
            slopes = [usual.slope * self.judge.basis.weights[0], *(derivative(usual.later, x) for x in factors)]

        def evaluate(arrival: Arrival) -> list[Value]:
            spots, position = judged(arrival.risky, arrival.state)
            moves = zip(slopes, [*arrival.risky, *arrival.state], centres, strict=False)
            noise = sum(slope * (value - centre) for slope, value, centre in moves)
            return read(Sight(arrival, spots, position, arrival.discount * (position.value - noise)))

        def add(index: Value, total: Array) -> Array:
            return total + array(self.hop.sample(self._draws(survey, index), leg, place.risky, place.state, evaluate))

        return repeat(survey.count, add, array([spread(0.0)] * size), dense=True) * (1 / lift(survey.count))

    def _draws(self, survey: Survey, index: Value) -> Draws:
        """The points are all moved by one uniform shift, modulo 1, and each is followed by its mirror image. So every
        one is uniform, which is all that unbiasedness needs."""
        pair, points = index >> 1, self.points
        shifts, beyond = survey.own.child(0), survey.own.child(1).child(pair)

        class Shifted(Draws):
            def stratified(self, dimension: Value) -> Value:
                covered = dimension < _DIMENSIONS
                u = shifts.uniform(dimension) + points[pair, select(covered, dimension, 0)]
                u = select(covered, select(u < 1, u, u - 1), beyond.uniform(dimension))
                return select((index & 1) < 1, u, 1 - u) * (1 - 2.0**-52) + 2.0**-53

            def normal(self, dimension: Value) -> Value:
                return survey.widening * normal_quantile(self.stratified(dimension))

        none = lift(0, "int")
        return Shifted(survey.own.child(2).child(index), survey.shared.child(index), none, none, none)


@lru_cache(maxsize=16)
def _points(count: int) -> Reals:
    bits = np.arange(sobol.BITS)
    digits = np.arange(count)[:, None] >> bits & 1
    words = np.bitwise_xor.reduce(digits[:, None, :] * sobol.directions()[:_DIMENSIONS], axis=2)
    points: Reals = ((words[:, :, None] >> bits & 1) * 0.5 ** (bits + 1)).sum(axis=2)
    return points
