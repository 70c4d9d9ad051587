"""Heston by Andersen's (2008) quadratic-exponential step, with his martingale correction."""

from dataclasses import dataclass
from typing import ClassVar

from pricing.kernels.functions import exp, expm1, maximum, sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.models.steps.base import LogForward, Stepped, TimeStep
from pricing.models.steps.shocks import NonNegative
from pricing.transitions.scales import LogScale, Scale


@dataclass(frozen=True)
class HestonStep:
    """The state is log(S / forward) and v. κ and ξ must be above 0, by however little."""

    factors: ClassVar[int] = 2
    bump_discontinuous: ClassVar[bool] = True

    start: tuple[float, ...]
    pieces: Table
    forward: LogForward
    kappa: float
    theta: float
    xi: float
    rho: float
    quanto_adjustment: float | None = None
    """A quanto's drift falls by this times √v."""

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        log_ratio, v = state
        lost = -expm1(-self.kappa * span.length)
        memory = lost / self.kappa
        spread = self.xi**2 * memory * (v * (1 - lost) + 0.5 * self.theta * lost)
        following = NonNegative(v * (1 - lost) + self.theta * lost, spread)
        surprise = following.excess(normals[1])
        response = memory / (2 - lost)  # Of ∫v dt to the surprise: about Δt/2.
        integral = maximum(v * memory + self.theta * (span.length - memory) + response * surprise, 0.0)
        leverage = self.rho * (1 + self.kappa * response) / self.xi - 0.5 * self.rho**2 * response
        own = (1 - self.rho) * (1 + self.rho) * integral
        log_ratio = log_ratio + leverage * surprise - following.cumulant(leverage) + sqrt(own) * normals[0] - 0.5 * own
        if self.quanto_adjustment is not None:
            log_ratio = log_ratio - self.quanto_adjustment * sqrt(integral * span.length)
        return Stepped(array([log_ratio, maximum(following.mean + surprise, 0.0)]), variances=(integral,))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [exp(self.forward.at(time, piece) + state[0])]

    @property
    def scale(self) -> Scale:
        return LogScale()
