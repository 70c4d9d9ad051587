"""One underlying that is another sampler's, less a constant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer
from pricing.samplers.parts import State, Visit, most_parts, visit_parts
from pricing.samplers.path import Path, Sampler, record


@dataclass(frozen=True)
class ShiftedSampler:
    scalable: ClassVar[bool] = False
    conditional: ClassVar[bool] = False

    inner: Sampler
    """Of spot + shift. It must not be conditional."""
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

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        return self.inner.sample(draws, lambda path: evaluate(self._lowered(path)))

    @property
    def most_parts(self) -> int:
        return most_parts(self.inner)

    def parts(self, draws: Draws, visit: Visit[State], state: State) -> State:
        return visit_parts(
            self.inner, draws, lambda state, path, share: visit(state, self._lowered(path), share), state
        )

    def _lowered(self, path: Path) -> Path:
        def lower(previous: Value, rows: Buffer) -> Buffer:
            date = previous + 1
            return record(rows, date, [path.spot(date, 0) - self.shift], path.discount(date))

        lowered = replace(path, rows=repeat(path.last, lower, record(Buffer.empty(), 0, [self.spot], 1.0)))
        if path.scores is None or path.curvature is None:
            return lowered
        share = self.spot / (self.spot + self.shift)  # The slope of log(spot + shift) in log spot.
        curvature = path.curvature * (share * share) + path.scores * (share * (1 - share))
        return replace(lowered, scores=path.scores * share, curvature=curvature)
