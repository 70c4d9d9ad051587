"""The dated scheme as a transition: each step absorbs its share of every operator, so that none is left on a date."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.draws import Stream
from pricing.kernels.functions import log, nan_unless_finite, sqrt
from pricing.kernels.graph import Array, Node, Value, array, reinterpret, select, spread, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.marks import FREE, HELD, all_fixed, change, fixed, nudged, only, scored
from pricing.kernels.memory import Buffer, Table, locate
from pricing.methods.scheme.barriers import BarrierKernel
from pricing.methods.scheme.operators import CarriedOperators, OperatorLayout
from pricing.methods.scheme.step import Frozen, Missed, Operator, correct
from pricing.methods.scheme.walk import Transit, Walk
from pricing.transitions.crossings import drawn_share
from pricing.transitions.noise import Noise
from pricing.transitions.payouts import Payouts
from pricing.transitions.transition import DIFFUSION, DROPS, RANDOM_RATE, Step, Transition

START, LENGTH, BEYOND, DATE, LAST_PIECE = range(5)
"""The columns of a segment: BEYOND is the time from its end to the next date, and DATE that date's index."""
_INTEREST = 2**41
"""The label of the child stream for the times at which interest is taken."""


class Kind(NamedTuple):
    """What an operator takes account of."""

    discounted: bool = True
    monitored: bool = False
    interest: bool = False
    """If set it is no operator, but the interest so far on what the barriers have taken."""


def kinds(random_rate: bool, monitor: BarrierKernel | None) -> list[Kind]:
    """The first gives the discount factors. One without the rate has a known mean, so can bear the baseline."""
    monitoring = [Kind(monitored=True), *[Kind(interest=True)] * bool(monitor.curve)] if monitor else []
    return [Kind(), *[Kind(discounted=False)] * random_rate, *monitoring]


class _State(NamedTuple):
    variables: Array
    greeks: Buffer
    survey: Buffer
    """These two are those of its `CarriedOperators`. The price's operators start afresh on each date."""
    weight: Value
    """The product of the first kind's factors so far."""


@dataclass(frozen=True)
class SchemeTransition(Transition):
    """Its bridge is over the segments, which lie between forced nodes. A leg's notes are a factor of each kind, and
    then any score."""

    accepts = frozenset({DIFFUSION, RANDOM_RATE, DROPS})
    changes_whole_state = True

    scheme: Walk
    spots: tuple[float, ...]
    segments: Table
    discounts: Table
    """The curve's, by date."""
    first_segments: Table
    """For each date, the segments before it."""
    forced: bool
    """Whether any segment ends off a date."""
    random_rate: bool
    monitor: BarrierKernel | None
    layout: OperatorLayout
    payouts: Payouts | None = None
    holds: bool | None = None
    """For an adjoint, whether it holds the dates still. A leg then ends with its score."""

    @property
    def kinds(self) -> list[Kind]:
        return kinds(self.random_rate, self.monitor)

    @property
    def unit_kind(self) -> int:
        return int(self.random_rate)

    @property
    def monitored_kind(self) -> int:
        """The first of the monitor's own."""
        return self.unit_kind + 1

    def moving_greeks(self, segment: Value) -> Value:
        """On the first date the Greeks' operators become numbers, and are left alone from then on."""
        return select(self.segments[segment, DATE] < 2, self.layout.greeks, 0)

    @property
    def legs(self) -> Value:
        return self.discounts.shape[0] - 1

    def steps_before(self, date: Value) -> Value:
        return to_int(self.first_segments[date]) if self.forced else date

    @property
    def notes(self) -> int:
        return len(self.kinds) + bool(self.holds)

    @property
    def lanes(self) -> int:
        return self.scheme.lanes

    @property
    def capacity(self) -> int:
        width = max(len(self.spots) + self.notes + 2, self.layout.size)
        return max(self.bridge.capacity, self.layout.capacity, len(self.discounts) * width)

    def today(self) -> Step:
        return self.resume(0, list(self.spots), list(self.scheme.dynamics.start))

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        _, greeks, survey, _ = self.layout.today()
        state = _State(array([spread(value) for value in factors]), greeks, survey, spread(1.0))
        return Step(state, spots, self.discounts[date], factors)

    def for_one_leg(self, *, rough: bool = False) -> Self:
        return replace(self, layout=replace(self.layout, cells=0))

    def for_adjoint(self, *, held: bool) -> Self:
        return replace(self, holds=held)

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        def cross(segment: Value, carried: tuple[Array, CarriedOperators]) -> tuple[Array, CarriedOperators]:
            streams = noise.stream(segment), noise.shared(segment)
            return self.cross(segment, carried[0], noise.increments(segment), streams, carried[1])

        first, stop = self.steps_before(leg), self.steps_before(leg + 1)
        begun = state.variables, CarriedOperators(self.layout.units(), state.greeks, state.survey)
        variables, operators = (
            repeat(stop - first, lambda i, x: cross(first + i, x), begun) if self.forced else cross(leg, begun)
        )
        variables, spots, notes = self.arrive(stop - 1 if self.forced else leg, variables, operators)
        state = _State(variables, operators.greeks, operators.survey, fixed(state.weight * notes[0]))
        return Step(state, spots, self.discounts[leg + 1] * state.weight, list(variables), notes, notes[self.unit_kind])

    def cross(
        self,
        segment: Value,
        state: Array,
        increments: Array,
        streams: tuple[Stream, Stream],
        operators: CarriedOperators,
    ) -> tuple[Array, CarriedOperators]:
        """From one forced node to the next."""
        return self.scheme.cross(
            (self.segments[segment, START], self.segments[segment, LENGTH]),
            state,
            self.scheme.motions.principal(increments),
            streams,
            operators,
            lambda operators, transit: self._carry(segment, operators, transit, streams[0]),
            partial(self._steer, segment),
        )

    def arrive(
        self, segment: Value, state: Array, operators: CarriedOperators
    ) -> tuple[Array, list[Value], list[Value]]:
        """At the end of a leg's last segment: the state after any dividend, the spots before it, and the notes."""
        end = self.segments[segment, START] + self.segments[segment, LENGTH]
        spots = self.scheme.dynamics.underlyings(end, state, to_int(self.segments[segment, LAST_PIECE]))
        first, *others = (operator.a0 for operator in operators.price)
        notes = [first + nan_unless_finite(*state), *others]
        if self.payouts:
            state = self.payouts.after(to_int(self.segments[segment, DATE]), state, spots)
        if not self.holds:
            return state, spots, notes
        notes = [*(only(HELD, scored(factor, operators.score)) for factor in notes), only(HELD, operators.score)]
        return state, [only(FREE, spot) for spot in spots], notes

    def _steer(self, segment: Value, frozen: Frozen, s: Value, w: Array, left: Value) -> tuple[Array, Value]:
        """Holding takes the step's share η off the state's change, so that none is left on the date. A barrier can be
        met at any node, so a monitored path is held at them all."""
        if self.holds is None:
            return w, 0
        w, spreading = self.scheme.motions.followed(w)
        if not self.holds:
            return w, 0
        end, beyond = self.segments[segment, START] + self.segments[segment, LENGTH], self.segments[segment, BEYOND]
        share, time = (1, end - left + s) if self.monitor else (s / (left + beyond), end + beyond)
        move = self.scheme.move(frozen, s, w)
        shifts, divergence = move.unmoving(array(list(map(change, move.arrival))) + self._trend_changes(time))
        score = share * (shifts @ all_fixed(move.v) - divergence - spreading)
        return array([nudged(value, only(HELD, -share * shift)) for value, shift in zip(w, shifts, strict=True)]), score

    def _trend_changes(self, time: Value) -> Array:
        """The state is measured from a trend, such as a forward. These are its changes, in the state's units."""
        dynamics = self.scheme.dynamics
        state = [argument(fixed(value)) for value in dynamics.start]
        spots = dynamics.underlyings(time, array(state), locate(dynamics.pieces, time))
        levels = [log(spot) if isinstance(spot, Node) and spot.op == "exp" else spot for spot in spots]
        changes = [change(level) / fixed(derivative(level, x)) for level, x in zip(levels, state, strict=False)]
        return array(changes + [0] * (len(state) - len(changes)))

    def _carry(self, segment: Value, operators: CarriedOperators, transit: Transit, stream: Stream) -> CarriedOperators:
        move, arrived, layout = transit.move, transit.arrived, self.layout
        to_date = transit.left + self.segments[segment, BEYOND] if self.forced else transit.left
        share = move.s / to_date if arrived or self.forced else 1
        missed: dict[bool, Missed | None] = {True: None, False: None}
        if arrived:
            missed[False] = plain = move.missed(arrived, transit.signs)
            missed[True] = plain.discounted(move, arrived.rate)
        levelled = {discounted: each and each.levelled(move) for discounted, each in missed.items()}
        survival = None
        if self.monitor:
            pieces = self.scheme.dynamics.pieces
            last = locate(pieces, transit.time + move.s) if arrived else to_int(self.segments[segment, LAST_PIECE])
            date, ends = to_int(self.segments[segment, DATE]), (locate(pieces, transit.time), last)
            survival = self.monitor.over(self.scheme.dynamics, move, transit.time, ends, date)

        def advance(operator: Operator, kind: Kind, share: Value) -> Operator:
            b = move.frozen.pull(operator)
            corrected = correct(b, move, levelled[kind.discounted], transit.importance)
            if survival and kind.monitored:
                n = survival.restrict(b, corrected, missed[kind.discounted], transit.importance, share)
            else:
                n = corrected.absorb(share)
            return move.push(move.undiscounted(n) if kind.discounted else n)

        interest = self._interest(segment, transit, survival.room, stream) if survival and layout.accrues else None

        def advance_all(operators: list[Operator], share: Value) -> list[Operator]:
            pairs = zip(operators, self.kinds, strict=True)
            return [
                interest(*operators) if interest and kind.interest else advance(each, kind, share)
                for each, kind in pairs
            ]

        # On a monitored path the price absorbs all at every step, which spares it the images of B¹ and B².
        return CarriedOperators(
            advance_all(operators.price, 1 if self.monitor else share),
            layout.advance_greeks(operators.greeks, self.moving_greeks(segment), lambda each: advance_all(each, share)),
            layout.surveyed(operators.survey, levelled[True], transit, move.s if self.monitor else to_date),
            change(operators.score + transit.score),
        )

    def _interest(
        self, segment: Value, transit: Transit, room: Value, stream: Stream
    ) -> Callable[[Operator, Operator, Operator], Operator]:
        """What adds a step's interest: on all that was lost before it, and on what it has lost by a random time."""
        assert self.monitor and self.monitor.curve
        move, start, curve, dynamics = transit.move, transit.time, self.monitor.curve, self.scheme.dynamics
        # No two steps of a path start at one time, so its bits can number the draw.
        share, weight = drawn_share(room, move.s, stream.child(_INTEREST).uniform(reinterpret(start, "int")))
        part, time = self.scheme.move(move.frozen, share * move.s, move.w * sqrt(share)), start + share * move.s
        pieces = locate(dynamics.pieces, start), locate(dynamics.pieces, time)
        survival = self.monitor.over(dynamics, part, start, pieces, to_int(self.segments[segment, DATE]))
        whole, rate = curve.discount(start) - curve.discount(start + move.s), curve.rate(time) * curve.discount(time)

        def add(free: Operator, monitored: Operator, total: Operator) -> Operator:
            lost = survival.lost(move.frozen.pull(monitored))
            return total._replace(a0=total.a0 + whole * (free.a0 - monitored.a0) + (rate * move.s * weight) * lost)

        return add
