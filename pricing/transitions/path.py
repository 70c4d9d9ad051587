"""A simulated path, as a payoff sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple, Protocol, Self

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import exp, log, maximum, minimum
from pricing.kernels.graph import Array, Node, Value, select
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer
from pricing.transitions import crossings
from pricing.transitions.crossings import Crossing, Gap
from pricing.transitions.ledger import Ledger
from pricing.transitions.scales import LogScale, Scale

_BETWEEN_DATES = 2**41
"""The label of the child stream that decides what happens between dates."""


def slots(dates: int, underlyings: int, notes: int = 1) -> int:
    """The buffer capacity that a path needs."""
    return dates * _width(underlyings, notes)


def _width(underlyings: int, notes: int) -> int:
    return underlyings + 1 + max(notes, 1)


def record(rows: Buffer, date: Value, spots: Sequence[Value], discount: Value, *notes: Value) -> Buffer:
    """Write one date. The notes are on the leg from the date before, as `Path.bridged` and `Path.weighed` say."""
    return rows.write(date * _width(len(spots), len(notes)), *spots, discount, *notes)


Factors = Callable[[Value], list[Value]]


@dataclass(frozen=True)
class Corridor:
    """The levels that an underlying is to stay between. None is no level on that side."""

    underlying: int
    lower: float | None = None
    upper: float | None = None

    @property
    def barriers(self) -> list[tuple[float, int]]:
        """Each level, with −1 if it is below and 1 if above."""
        return [(level, side) for level, side in ((self.lower, -1), (self.upper, 1)) if level is not None]


class Leg(NamedTuple):
    """An underlying from just after one date to just before the next."""

    ends: tuple[Value, Value]
    """The part that moves at random, at each end."""
    held: tuple[Value, Value] = (0, 0)
    """The rest of it, at each end."""


@dataclass(frozen=True)
class Path:
    """Underlyings and discount factors on dates 0 (today) to `last` (maturity).

    Of what happens between dates, a payoff may ask `crossing`, `interest` and `extreme`, for the monitors that its
    product lists. Each answer is right only on average, so the payoff must be linear in it.
    """

    rows: Buffer
    underlyings: int
    last: Value
    notes: int = 0
    """How many numbers each leg has besides its spots and its discount factor."""
    scale: Scale = field(default_factory=LogScale)
    """In which the variances are recorded."""
    deviation: Value | None = None
    """If set, the last spot is a forward, around which the true spot is lognormal with this deviation."""
    scores: Array | None = None
    """The gradient of the first step's log density in the logs of today's spots."""
    curvature: Array | None = None
    """Its second derivatives."""
    scales: tuple[Sequence[Value], Sequence[Value]] | None = None
    """Factors on today's spots and on all later ones, for Greeks to differentiate by."""
    bridged: Sequence[int] = ()
    """The underlyings that are Brownian bridges between dates. A leg's notes are their variances."""
    stream: Stream | None = None
    """The path's own, for a payoff that draws."""
    factors: Factors = lambda _: []
    """On a date after today, what its method needs besides the spots to go on from there: Heston's variance, say."""
    leg_score: Callable[[Value], Value] | None = None
    """For an adjoint that holds the dates still: 0, with the derivative of the log density of the leg to a date."""
    weighed: bool = False
    """Whether the method has kept the one monitor itself. A leg's notes are then the weight of its survival, and its
    interest, both over the discount factor of its last date."""

    share: Value = 1.0
    """Its coefficient, where a sampler's estimate is a sum over several paths."""
    dispensable: bool = False
    """Whether that coefficient has mean 0, so that a value that is not finite here may count as 0."""
    ledger: Ledger | None = None
    """Where the payoff is to book its cash flows, if anywhere."""

    def booked(self, weight: Value, chance: Callable[[Value], Value] = lambda _: 1.0) -> Self:
        """With a ledger. Only the one valuation that makes the price may be given it."""
        may_be_void = isinstance(self.share, Node) and self.share.varying
        return replace(self, ledger=Ledger(weight * self.share, chance, may_be_void))

    def _slot(self, date: Value, column: int) -> Value:
        return date * _width(self.underlyings, self.notes) + column

    def note(self, date: Value, index: int) -> Value:
        return self.rows.read(self._slot(date, self.underlyings + 1 + index))

    def spot(self, date: Value, underlying: int) -> Value:
        spot = self.rows.read(self._slot(date, underlying))
        if self.scales is None:
            return spot
        return spot * select(date < 1, self.scales[0][underlying], self.scales[1][underlying])

    def spots(self, date: Value) -> list[Value]:
        return [self.spot(date, underlying) for underlying in range(self.underlyings)]

    def discount(self, date: Value) -> Value:
        return self.rows.read(self._slot(date, self.underlyings))

    def rewritten(self, date: Value, *notes: Value) -> Self:
        """With a leg's notes replaced. The old path must not be read again."""
        return replace(self, rows=self.rows.write(self._slot(date, self.underlyings + 1), *notes))

    def leg(self, date: Value, underlying: int) -> Leg:
        """The one that ends on this date."""
        return Leg((self.spot(date - 1, underlying), self.spot(date, underlying)))

    def crossing(self, date: Value, corridors: Sequence[Corridor]) -> Crossing:
        """Whether any underlying left its corridor since the date before. Bridges are taken to be independent."""
        if self.weighed:
            return Crossing(self.note(date, 0), 1 - self.note(date, 0))
        each = (crossings.crossing(self._gaps(date, c), self._variance(date, c.underlying)) for c in corridors)
        return reduce(Crossing.then, each)

    def interest(self, date: Value, corridor: Corridor) -> Value:
        """How much more 1 is worth if paid at a first touch since the date before, than if paid on this date.

        It is ∫ r D(t) P(touched by t) dt: a whole leg's interest, less what is lost by touching later, which is taken
        at one random time. The rate is constant over the leg.
        """
        if self.weighed:
            return self.discount(date) * self.note(date, 1)
        gaps, variance = self._gaps(date, corridor), self._variance(date, corridor.underlying)
        before, after = self.discount(date - 1), self.discount(date)
        rate, touched = log(before / after), crossings.crossing(gaps, variance).touched
        share, weight = crossings.drawn_share(minimum(*(gap.before for gap in gaps)), variance, self._uniform(date))
        later = touched - crossings.touched_by(gaps, variance, share)
        interest = select(
            variance > 0,
            (before - after) * touched - weight * rate * before * exp(-rate * share) * later,
            before * exp(-rate * crossings.straight_share(gaps)) - after,
        )
        return reduce(lambda value, gap: select(gap.before > 0, value, 0.0), gaps, interest)

    def extreme(self, dates: tuple[Value, Value], underlying: int, side: Value, known: Value) -> Value:
        """The highest (side 1) or lowest (−1) of a known value and the spots between a date and a later one.

        Each leg's is drawn. In logs the first leg's is averaged instead, which makes the result smooth in today's spot.
        """
        scale, first = self.scale, dates[0] + 1

        def further(*values: Value) -> Value:
            return side * maximum(*(side * value for value in values))

        def with_drawn(date: Value, extreme: Value) -> Value:
            ends, held = self.leg(date, underlying)
            start, end = map(scale.position, ends)
            drawn = crossings.drawn_extreme(start, end, self._variance(date, underlying), side, self._uniform(date))
            return further(extreme, scale.spot(drawn) + 0.5 * sum(held))

        known = repeat(dates[1] - first, lambda count, extreme: with_drawn(first + 1 + count, extreme), known)
        if not isinstance(scale, LogScale):
            return with_drawn(first, known)
        ends, held = self.leg(first, underlying)
        level = further(known - 0.5 * sum(held), *ends)
        gap = Gap(*(side * (scale.position(level) - scale.position(end)) for end in ends))
        return level * (1 + side * crossings.mean_overshoot(gap, self._variance(first, underlying), side)) + 0.5 * sum(
            held
        )

    def _gaps(self, date: Value, corridor: Corridor) -> list[Gap]:
        leg, position = self.leg(date, corridor.underlying), self.scale.position
        return [
            Gap(*(side * (position(level - held) - position(end)) for end, held in zip(*leg, strict=True)))
            for level, side in corridor.barriers
        ]

    def _variance(self, date: Value, underlying: int) -> Value:
        return self.note(date, self.bridged.index(underlying))

    def _uniform(self, date: Value) -> Value:
        assert self.stream is not None
        return self.stream.child(_BETWEEN_DATES).uniform(date)


class Sampler(Protocol):
    """Where an exact program's paths come from: a transition, or a record of one's paths."""

    @property
    def scalable(self) -> bool: ...

    @property
    def has_density(self) -> bool: ...

    @property
    def conditional(self) -> bool: ...

    @property
    def sobol_dimensions(self) -> int: ...

    @property
    def capacity(self) -> int: ...

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]], size: int) -> list[Value]: ...
