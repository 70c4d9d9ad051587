"""Constant elasticity of variance, absorbed at zero."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Level, Range
from pricing.kernels.functions import maximum, power
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.memory import Table
from pricing.market.curves import Curve, accumulate
from pricing.market.hull_white import phi
from pricing.market.parameters import Kind
from pricing.market.piecewise import Accumulation, Reals, merged_times, split_times
from pricing.market.stocks import Yielding
from pricing.models.base import Coefficients, Dynamics, Model, Needs, Process
from pricing.models.equities import Equities
from pricing.models.steps.base import Stepper
from pricing.models.steps.power import CevStep
from pricing.transitions.bridge import Bridge
from pricing.transitions.cev import CevTransition
from pricing.transitions.transition import Transition

Scale = Annotated[float, Range(0, limits.MAX_AMOUNT, percent=True)]
"""The σ of σ S^β, whose size depends on the units of S."""


def check_scale(field: str, scale: float, level: float, beta: float) -> None:
    """Refuse a σ S^β that is no credible lognormal volatility."""
    if (lognormal := scale * level ** (beta - 1)) > limits.MAX_VOLATILITY:
        raise Refusal(
            field,
            f"got {scale:g}, a lognormal volatility of {lognormal:g} at {level:g}; that must be at most "
            f"{limits.MAX_VOLATILITY}. For 20 percent send {0.2 * level ** (1 - beta):g}",
        )


def absorbed_power(level: Value, beta: Value) -> Value:
    """level^β until the level has reached 0, and 0 from then on."""
    return select(level > 0, power(level, beta), 0.0)


@dataclass(frozen=True)
class _CevDynamics:
    """For Euler and Milstein, in S itself."""

    start: tuple[float, ...]
    pieces: Table
    carry: Table
    sigma: float
    beta: float

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients:
        drift = self.carry[piece] * maximum(state[0], 0.0)
        return Coefficients(array([drift]), array([[self.sigma * absorbed_power(state[0], self.beta)]]), 0.0)

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [maximum(state[0], 0.0)]


@dataclass(frozen=True, kw_only=True)
class _CevProcess(Process):
    bump_discontinuous: ClassVar[bool] = True

    sigma: float
    beta: float

    @property
    def _variance_rate(self) -> float:
        return float((self.sigma * self.spots[0] ** (self.beta - 1)) ** 2)

    def exact_obstacle(self) -> None:
        return None

    def poisson_obstacle(self, maturity: float) -> str:
        return "the Poisson scheme's weights overflow where CEV nears zero"

    def dynamics(self, maturity: float) -> Dynamics:
        starts = merged_times(maturity, self.pillars)
        return _CevDynamics(self.spots, starts, self.carry(starts)[0], self.sigma, self.beta)

    def stepper(self, maturity: float) -> Stepper:
        starts, forward = self.log_forward(maturity)
        return CevStep(starts, forward, self.sigma, self.beta)

    def exact_transition(self, times: Reals, needs: Needs) -> Transition:
        edges = split_times(times, self.pillars)
        starts, lengths, exponent = edges[:-1], np.diff(edges), 2 * (self.beta - 1)
        # The clock in which S / forward is driftless CEV with σ = 1 runs at σ² forward^(2β − 2).
        ticks = np.exp(exponent * self.growth(0, starts)) * lengths * phi(1, exponent * self.carry(starts)[0] * lengths)
        clock_steps = self._variance_rate * np.add.reduceat(ticks, edges.searchsorted(times[:-1]))
        clocks, order = 1 / ((1 - self.beta) ** 2 * clock_steps), 0.5 / (1 - self.beta)
        return CevTransition(
            Bridge.over(times, 1), self.spots[0], order, clocks, self.forwards(0, times), self.discounts(times)
        )

    def log_covariance_rate(self) -> Reals:
        return np.array([[self._variance_rate]])


def cev_process(spot: float, sigma: float, beta: float, rate: Accumulation, dividend: Accumulation) -> Process:
    """CEV, or the lognormal process that it is at β = 1, or for a σ too small to move a double."""
    volatility = sigma * spot ** (beta - 1)
    if beta == 1 or abs(volatility) < 1e-30:
        return Equities.lognormal(spot, Accumulation.flat(volatility**2), rate, dividend)
    return _CevProcess(spots=(spot,), rate=rate, dividends=(dividend,), sigma=sigma, beta=beta)


class Cev(Yielding, Model):
    """dS = (r − q) S dt + σ S^β dW, absorbed at 0."""

    roles: ClassVar[Mapping[Kind, str]] = {"volatility": "sigma"}
    own_parameters = ("sigma", "beta")

    type: Literal["cev"]
    spot: Level
    sigma: Scale
    beta: Annotated[float, Range(-2, 1, "Above 1 the asset is not a martingale", percent=True)]
    rate: Curve
    dividend_yield: Curve = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_scale("sigma", self.sigma, self.spot, self.beta)
        return self

    def process(self, elapsed: float = 0.0) -> Process:
        rate, dividend = accumulate(self.rate, elapsed), accumulate(self.dividend_yield, elapsed)
        return cev_process(self.spot, self.sigma, self.beta, rate, dividend)

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [(self.sigma, self.spot ** (1 - self.beta))]
