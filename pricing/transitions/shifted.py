"""One underlying that is another transition's, less a constant."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pricing.kernels.graph import Value
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import Carried, Step, Transition, Visit, Walker


@dataclass(frozen=True)
class ShiftedTransition(Transition):
    inner: Transition
    """The transition of spot + shift. It must not be conditional."""
    spot: float
    shift: float

    @property
    def has_density(self) -> bool:
        return self.inner.has_density

    @property
    def sobol_dimensions(self) -> int:
        return self.inner.sobol_dimensions

    @property
    def capacity(self) -> int:
        return self.inner.capacity

    @property
    def most_paths(self) -> int:
        return self.inner.most_paths

    @property
    def legs(self) -> Value:
        return self.inner.legs

    def steps_before(self, date: Value) -> Value:
        return self.inner.steps_before(date)

    def today(self) -> Step:
        return self.inner.today()._replace(spots=[self.spot])

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        return self.inner.resume(date, [spots[0] + self.shift], factors)._replace(spots=spots)

    def advance(self, leg: Value, state: Any, noise: Noise) -> Step:
        step = self.inner.advance(leg, state, noise)
        return step._replace(spots=[step.spots[0] - self.shift])

    def branch(self, state: Any, noise: Noise, walk: Walker, visit: Visit[Carried], carried: Carried) -> Carried:
        return self.inner.branch(state, noise, walk, visit, carried)

    def for_one_leg(self, *, rough: bool = False) -> Self:
        return replace(self, inner=self.inner.for_one_leg(rough=rough))

    def factor_means(self, leg: Value, factors: list[Value]) -> list[Value] | None:
        return self.inner.factor_means(leg, factors)

    def complete(self, path: Path, state: Any, noise: Noise) -> Path:
        path = self.inner.complete(path, state, noise)
        if path.scores is None or path.curvature is None:
            return path
        share = self.spot / (self.spot + self.shift)  # The slope of log(spot + shift) in log spot.
        curvature = path.curvature * (share * share) + path.scores * (share * (1 - share))
        return replace(path, scores=path.scores * share, curvature=curvature)
