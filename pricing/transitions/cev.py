"""CEV with absorption at zero, sampled exactly.

Z = S / forward is driftless in a clock τ, and X = Z^(1/ν) ν²·4/Δτ, with ν = 1/(2(1 − β)), is a squared
Bessel process. Draw G ~ Gamma(ν). The path is absorbed if 2G ≥ X; otherwise X′ = (√(X − 2G) + N₁)² + N₂².
This is the Poisson mixture of gammas with the Poisson count summed out.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pricing.kernels.functions import exp, log, log1p, maximum, normal_quantile, sqrt
from pricing.kernels.graph import Value, array, select
from pricing.kernels.memory import Table
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import Step, Transition
from pricing.transitions.variates import gamma


class _State(NamedTuple):
    log_ratio: Value = 0.0
    """log Z / ν."""
    alive: Value = True
    score: Value = 0.0
    curvature: Value = 0.0
    """The score and the curvature are the first step's."""


@dataclass(frozen=True)
class CevTransition(Transition):
    spot: float
    order: float
    """ν."""
    clocks: Table
    """[step]: X for Z = 1."""
    forwards: Table
    discounts: Table
    """The forwards and the discount factors are by date."""

    @property
    def has_density(self) -> bool:
        return True

    @property
    def sobol_dimensions(self) -> int:
        return 4 * int(self.bridge.steps)

    def today(self) -> Step:
        return Step(_State(), [self.spot], 1.0)

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        log_ratio = log(maximum(spots[0], 1e-300) / self.forwards[date]) / self.order
        return Step(_State(log_ratio, spots[0] > 0), spots, self.discounts[date])

    def factor_means(self, leg: Value, factors: list[Value]) -> list[Value]:
        return []

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        first_try, across, boost = (
            noise.draws.stratified(noise.dimensions + 3 * noise.place(leg) + i) for i in range(3)
        )
        drawn = gamma(self.order, noise.stream(leg), first_try, boost)
        (n1,), n2 = noise.normals(leg), normal_quantile(across)
        x = self.clocks[leg] * exp(state.log_ratio)
        alive = state.alive & (2 * drawn.value < x)
        centre = sqrt(select(alive, x - 2 * drawn.value, 0.0))
        log_ratio = state.log_ratio + select(
            alive, log1p((n1 * (n1 + 2 * centre) + n2 * n2 - 2 * drawn.value) / x), 0.0
        )
        spot = select(alive, self.forwards[leg + 1] * exp(self.order * log_ratio), 0.0)
        # The density of G/X and of √(X − 2G) + N₁, differentiated in log X, which is log spot / ν.
        score = select(leg < 1, (n1 * centre / 2 - drawn.excess) / self.order, state.score)
        curvature = select(leg < 1, (centre * (n1 - centre) / 4 - drawn.value) / self.order**2, state.curvature)
        return Step(_State(log_ratio, alive, score, curvature), [spot], self.discounts[leg + 1])

    def complete(self, path: Path, state: _State, noise: Noise) -> Path:
        return replace(path, scores=array([state.score]), curvature=array([[state.curvature]]))
