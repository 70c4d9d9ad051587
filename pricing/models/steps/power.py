"""Steps for a diffusion that is a power of the level: CEV and SABR.

Each is Milstein's step, as a factor on the level that can reach zero and still has mean 1. So absorption adds
nothing to the forward, as cutting off Euler's step does.
"""

from dataclasses import dataclass
from typing import ClassVar

from pricing.kernels.functions import exp, expm1, log, minimum, sqrt
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.memory import Table
from pricing.models.steps.base import LogForward, Stepped, TimeStep
from pricing.models.steps.shocks import growth
from pricing.transitions.scales import PlainScale, PowerScale, Scale

_WIDEST = 100.0
"""A step's lognormal deviation grows without bound as the level nears zero. Its factor no longer changes past this."""
_LARGEST_CORRECTION = 0.05


def _deviation(scale: Value, level: Value, beta: Value) -> Value:
    """scale × level^(β − 1)."""
    return select(level > 0, minimum(scale * exp((beta - 1) * log(level)), _WIDEST), 0.0)


def _corrected(deviation: Value, beta: Value, leverage: Value = 0.0) -> Value:
    """So that the step's variance is right to Δt². The correction fades out near zero, where its expansion fails."""
    correction = beta * deviation * (0.25 * (beta - 1) * deviation + 0.5 * leverage)
    return deviation * (1 + correction / (1 + (correction * (1 / _LARGEST_CORRECTION)) ** 2))


@dataclass(frozen=True)
class CevStep:
    """The state is S / forward."""

    start: ClassVar[tuple[float, ...]] = (1.0,)
    factors: ClassVar[int] = 1
    bump_discontinuous: ClassVar[bool] = True

    pieces: Table
    forward: LogForward
    sigma: float
    beta: float

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        log_forward, beta = self.forward.at(span.start + 0.5 * span.length, span.piece), self.beta
        v = _deviation(self.sigma * span.root * exp((beta - 1) * log_forward), state[0], beta)
        factor = growth(_corrected(v, beta), beta * v, normals[0])
        return Stepped(array([state[0] * factor]), variances=(self.sigma**2 * span.length,))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [state[0] * exp(self.forward.at(time, piece))]

    @property
    def scale(self) -> Scale:
        return PowerScale(self.beta)


@dataclass(frozen=True)
class SabrStep:
    """For β above 0. The state is forward + shift, and α."""

    factors: ClassVar[int] = 2
    bump_discontinuous: ClassVar[bool] = True

    start: tuple[float, ...]
    pieces: Table
    beta: float
    nu: float
    rho: float
    shift: float

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        (level, alpha), (own, other), spread = state, normals, self.nu * span.root
        # The part of α's move that is independent of the level's noise scales the step, and the rest skews it.
        apart, along = spread * sqrt((1 - self.rho) * (1 + self.rho)) * other, spread * self.rho
        v = _deviation(alpha * span.root * exp(0.5 * apart), level, self.beta)
        following = alpha * exp(along * own + apart - 0.5 * spread * spread)
        factor = growth(_corrected(v, self.beta, along), self.beta * v + along, own)
        return Stepped(array([level * factor, following]), variances=(alpha * following * span.length,))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [state[0] - self.shift]

    @property
    def scale(self) -> Scale:
        return PowerScale(self.beta, self.shift)


@dataclass(frozen=True)
class NormalSabrStep:
    """For β = 0. The state is the forward and α. ν must be above 0, by however little."""

    factors: ClassVar[int] = 2
    bump_discontinuous: ClassVar[bool] = False

    start: tuple[float, ...]
    pieces: Table
    nu: float
    rho: float

    def advance(self, span: TimeStep, state: Array, normals: Array, bridged: tuple[int, ...]) -> Stepped:
        (forward, alpha), spread = state, self.nu * span.root
        log_ratio = spread * (normals[1] - 0.5 * spread)
        following = alpha * exp(log_ratio)
        variance = 0.5 * span.length * (alpha * alpha + following * following)
        own = sqrt((1 - self.rho) * (1 + self.rho) * variance) * normals[0]
        forward = forward + alpha * expm1(log_ratio) * (self.rho / self.nu) + own
        return Stepped(array([forward, following]), variances=(variance,))

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [state[0]]

    @property
    def scale(self) -> Scale:
        return PlainScale()
