"""SABR."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import model_validator

from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount, Correlation, Range
from pricing.kernels.functions import exp, maximum, sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.curves import Curve
from pricing.market.piecewise import Accumulation, merged_times
from pricing.models.base import Coefficients, Dynamics, Model, Process, Shift
from pricing.models.cev import Scale, absorbed_power, cev_process, check_scale
from pricing.models.equities import Equities


@dataclass(frozen=True)
class _SabrDynamics:
    """The state is F, or log(F / forward) when β = 1, and then log(α / α₀)."""

    start: tuple[float, ...]
    pieces: Table
    backbone: Literal["normal", "lognormal", "absorbed"]
    forward: float
    alpha: float
    beta: float
    nu: float | None
    """None for a constant α, which needs no state variable."""
    rho: float

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients:
        if self.nu is None:
            return Coefficients(array([0]), array([[self.alpha]]), 0.0)
        volatility = self.alpha * exp(state[1])
        if self.backbone == "absorbed":
            volatility = volatility * absorbed_power(state[0], self.beta)
        drift = [
            -0.5 * volatility * volatility if self.backbone == "lognormal" else 0,
            -0.5 * self.nu * self.nu,
        ]
        diffusion = [[volatility, 0], [self.nu * self.rho, self.nu * sqrt(1 - self.rho * self.rho)]]
        return Coefficients(array(drift), array(diffusion), 0.0)

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        if self.backbone == "lognormal":
            return [self.forward * exp(state[0])]
        return [maximum(state[0], 0.0) if self.backbone == "absorbed" else state[0]]


@dataclass(frozen=True, kw_only=True)
class _SabrProcess(Process):
    alpha: float
    beta: float
    nu: float
    rho: float

    @property
    def least_intensity(self) -> float:
        return 32 * self.nu**2

    @property
    def logarithmic(self) -> tuple[bool, ...]:
        return (self.beta == 1,)

    def exact_obstacle(self) -> str:
        return "SABR has no exact sampler"

    def poisson_obstacle(self, maturity: float) -> str | None:
        if 0 < self.beta < 1:
            return "with beta between 0 and 1 the forward is absorbed at zero, where the Poisson scheme overflows"
        if self.nu and abs(self.rho) == 1:
            return "the Poisson scheme needs an invertible diffusion, which rho = ±1 is not"
        return None

    def dynamics(self, maturity: float) -> Dynamics:
        start = (0.0 if self.beta == 1 else self.spots[0], 0.0)[: 2 if self.nu else 1]
        return _SabrDynamics(
            start,
            merged_times(maturity),
            "lognormal" if self.beta == 1 else "absorbed" if self.beta else "normal",
            self.spots[0],
            self.alpha,
            self.beta,
            self.nu or None,
            self.rho,
        )

    def keeps_forward(self, maturity: float) -> bool:
        """Lognormal SABR with positive correlation loses mass at infinity (Jourdain, 2004)."""
        return self.beta < 1 or self.rho <= 0


class Sabr(Model):
    """dF = α F^β dW, dα = ν α dZ, with correlation ρ. With β = 0 the forward may go negative."""

    type: Literal["sabr"]
    forward: Amount
    alpha: Scale
    beta: Annotated[float, Range(0, 1, percent=True)]
    nu: Annotated[float, Range(0, 10, percent=True)]
    rho: Correlation
    rate: Curve

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beta > 0:
            if self.forward < 1e-15:
                raise Refusal("forward", f"got {self.forward:g}; it must be positive unless beta is 0")
            check_scale("alpha", self.alpha, self.forward, self.beta)
        return self

    def process(self, shift: Shift) -> Process:
        forward, alpha = shift.spot(self.forward), self.alpha + shift.volatility()
        rate = shift.rates(self.rate)
        if alpha == 0:
            return Equities.lognormal(forward, Accumulation.flat(0.0), rate, dividend=rate)
        if self.nu == 0 and self.beta > 0:
            return cev_process(forward, alpha, self.beta, rate, dividend=rate)
        return _SabrProcess(
            spots=(forward,), rate=rate, dividends=(rate,), alpha=alpha, beta=self.beta, nu=self.nu, rho=self.rho
        )

    @property
    def names(self) -> Mapping[str, int]:
        return {**super().names, "F": 0}

    @property
    def positive(self) -> bool:
        return self.beta > 0

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [(self.alpha, math.pow(self.forward, 1 - self.beta) if self.beta else 5 * self.alpha)]
