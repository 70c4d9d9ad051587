"""A simulated path, as a payoff sees it, and what a sampler must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, log, maximum
from pricing.kernels.graph import Array, Value, select
from pricing.kernels.memory import Buffer


def slots(dates: int, underlyings: int) -> int:
    """The buffer capacity that a path needs."""
    return dates * (underlyings + 2)


def record(rows: Buffer, date: Value, spots: Sequence[Value], discount: Value, variance: Value = 0.0) -> Buffer:
    """Write one date. `variance` is that of the watched underlying since the date before."""
    return rows.write(date * (len(spots) + 2), *spots, discount, variance)


@dataclass(frozen=True)
class Path:
    """Underlyings and discount factors on dates 0 (today) to `last` (maturity)."""

    rows: Buffer
    underlyings: int
    last: Value
    lognormal: bool = True
    """Whether the recorded variances are of the log of the underlying, or of the underlying itself."""
    deviation: Value | None = None
    """If set, the last spot is a forward, around which the true spot is lognormal with this deviation."""
    scores: Array | None = None
    """The gradient of the first step's log density in the logs of today's spots."""
    curvature: Array | None = None
    """Its second derivatives."""
    scales: tuple[Sequence[Value], Sequence[Value]] | None = None
    """Factors on today's spots and on all later ones, for Greeks to differentiate by."""

    def _read(self, date: Value, column: int) -> Value:
        return self.rows.read(date * (self.underlyings + 2) + column)

    def spot(self, date: Value, underlying: int) -> Value:
        spot = self._read(date, underlying)
        if self.scales is None:
            return spot
        return spot * select(date < 1, self.scales[0][underlying], self.scales[1][underlying])

    def spots(self, date: Value) -> list[Value]:
        return [self.spot(date, underlying) for underlying in range(self.underlyings)]

    def discount(self, date: Value) -> Value:
        return self._read(date, self.underlyings)

    def rewritten(self, date: Value, watch: Value) -> Self:
        """With a date's record of the watch replaced. The old path must not be read again."""
        return replace(self, rows=self.rows.write(date * (self.underlyings + 2) + self.underlyings + 1, watch))

    def touch_probability(self, date: Value, underlying: int, level: Value) -> Value:
        """The chance that a Brownian bridge from the date before met a level that both its ends are short of."""
        return self.touch_between(date, [self.spot(date - 1, underlying), self.spot(date, underlying)], [level, level])

    def touch_between(self, date: Value, ends: Sequence[Value], levels: Sequence[Value]) -> Value:
        """The same for a bridge with these ends, and a level that moves from the first of two to the second."""
        pairs = zip(ends, levels, strict=True)
        before, after = (log(end / level) if self.lognormal else end - level for end, level in pairs)
        return exp(-2 * maximum(before * after, 0.0) / (self._read(date, self.underlyings + 1) + 1e-200))


class WatchedPath(Path):
    """A path whose method has watched the claim's barriers itself, and recorded the weight of each leg's survival."""

    def touch_between(self, date: Value, ends: Sequence[Value], levels: Sequence[Value]) -> Value:
        return 1 - self._read(date, self.underlyings + 1)


class Sampler(Protocol):
    """A frozen dataclass that is traced as part of a program."""

    scalable: ClassVar[bool]
    """Whether a path is proportional to today's spots, so that payoffs can be differentiated along it."""

    @property
    def has_density(self) -> bool:
        """Whether its paths come with scores."""

    @property
    def conditional(self) -> bool:
        """Whether its paths come with a deviation."""

    @property
    def sobol_dimensions(self) -> int: ...

    @property
    def capacity(self) -> int: ...

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        """Unbiased estimates of the means of what `evaluate` returns."""
