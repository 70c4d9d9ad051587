"""What Heston and lognormal SABR share: given its volatility's path, the spot is lognormal."""

from dataclasses import dataclass, replace
from typing import Any

from pricing.kernels.graph import array
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import Transition


@dataclass(frozen=True, kw_only=True)
class ConditionallyLognormal(Transition):
    """Its state keeps the first leg's deviation and normal draw, as `first_deviation` and `first_normal`."""

    integrated: bool
    """Whether the spot's own noise is left to Black's formula."""
    own_noise: bool
    """Whether it has any."""

    @property
    def conditional(self) -> bool:
        return self.integrated

    @property
    def has_density(self) -> bool:
        return self.own_noise and not self.integrated

    def complete(self, path: Path, state: Any, noise: Noise) -> Path:
        deviation, normal = state.first_deviation, state.first_normal
        if self.has_density:
            return replace(path, scores=array([normal / deviation]), curvature=array([[-(deviation**-2)]]))
        return replace(path, deviation=deviation) if self.conditional else path
