"""CEV with absorption at zero, sampled exactly.

Z = S / forward is driftless in a clock τ, and X = Z^(1/ν) ν²·4/Δτ, with ν = 1/(2(1 − β)), is a squared
Bessel process. Draw G ~ Gamma(ν). The path is absorbed if 2G ≥ X; otherwise X′ = (√(X − 2G) + N₁)² + N₂².
This is the Poisson mixture of gammas with the Poisson count summed out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, log1p, normal_quantile, sqrt
from pricing.kernels.graph import Value, array, select
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.samplers.bridge import Bridge
from pricing.samplers.path import Path, record, slots
from pricing.samplers.variates import gamma

_State = tuple[Buffer, Value, Value, Value, Value]


@dataclass(frozen=True)
class CevSampler:
    scalable: ClassVar[bool] = False
    conditional: ClassVar[bool] = False
    has_density: ClassVar[bool] = True

    spot: float
    order: float
    """ν."""
    bridge: Bridge
    steps: Table
    """[step]: X for Z = 1, then the forward and the discount factor at the step's end."""

    @property
    def sobol_dimensions(self) -> int:
        return 4 * int(self.bridge.steps)

    @property
    def capacity(self) -> int:
        return slots(self.bridge.steps + 1, 1)

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]]) -> list[Value]:
        motions = self.bridge.draw(draws)

        def advance(step: Value, state: _State) -> _State:
            rows, log_ratio, alive, score, curvature = state
            first_try, across, boost = (draws.stratified(self.bridge.steps + 3 * step + i) for i in range(3))
            drawn = gamma(self.order, draws.stream.child(step), first_try, boost)
            (n1,), n2 = self.bridge.normals(motions, step), normal_quantile(across)
            x = self.steps[step, 0] * exp(log_ratio)
            alive = alive & (2 * drawn.value < x)
            centre = sqrt(select(alive, x - 2 * drawn.value, 0.0))
            log_ratio = log_ratio + select(alive, log1p((n1 * (n1 + 2 * centre) + n2 * n2 - 2 * drawn.value) / x), 0.0)
            spot = select(alive, self.steps[step, 1] * exp(self.order * log_ratio), 0.0)
            # The density of G/X and of √(X − 2G) + N₁, differentiated in log X, which is log spot / ν.
            score = select(step < 1, (n1 * centre / 2 - drawn.excess) / self.order, score)
            curvature = select(step < 1, (centre * (n1 - centre) / 4 - drawn.value) / self.order**2, curvature)
            return record(rows, step + 1, [spot], self.steps[step, 2]), log_ratio, alive, score, curvature

        today = record(Buffer.empty(), 0, [self.spot], 1.0)
        rows, _, _, score, curvature = repeat(self.bridge.steps, advance, (today, 0.0, True, 0.0, 0.0))
        return evaluate(Path(rows, 1, self.bridge.steps, scores=array([score]), curvature=array([[curvature]])))
