"""SABR."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount, Correlation, Range
from pricing.kernels.functions import exp, maximum, sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.curves import Curve, accumulate
from pricing.market.parameters import Kind
from pricing.market.piecewise import Accumulation, Reals, merged_times
from pricing.models.base import Coefficients, Dynamics, Model, Needs, Process
from pricing.models.cev import Scale, absorbed_power, cev_process, check_scale
from pricing.models.equities import Equities
from pricing.models.steps.base import Stepper
from pricing.models.steps.power import NormalSabrStep, SabrStep
from pricing.transitions.lognormal_sabr import LognormalSabrTransition
from pricing.transitions.normal_sabr import NormalSabrTransition
from pricing.transitions.shifted import ShiftedTransition
from pricing.transitions.transition import Transition

_NEGLIGIBLE = 1e-30
"""A ν that moves nothing in double precision. The samplers divide by ν, so this stands for anything less."""


@dataclass(frozen=True)
class _SabrDynamics:
    """The state is the level F + shift, or log(level / its start) when β = 1, and then log(α / α₀)."""

    start: tuple[float, ...]
    pieces: Table
    backbone: Literal["normal", "lognormal", "absorbed"]
    level: float
    shift: float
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
            return [self.level * exp(state[0]) - self.shift]
        return [maximum(state[0], 0.0) - self.shift if self.backbone == "absorbed" else state[0]]


@dataclass(frozen=True, kw_only=True)
class _SabrProcess(Process):
    alpha: float
    beta: float
    nu: float
    rho: float
    shift: float

    @property
    def _level(self) -> float:
        return self.spots[0] + self.shift

    @property
    def _noise(self) -> tuple[float, float]:
        """ν and ρ. With ν negligible α is certain and ρ means nothing, even at ±1."""
        return (self.nu, self.rho) if self.nu > _NEGLIGIBLE else (_NEGLIGIBLE, 0.0)

    @property
    def least_intensity(self) -> float:
        return 32 * self.nu**2

    @property
    def logarithmic(self) -> tuple[bool, ...] | None:
        return None if self.beta == 1 and self.shift else (self.beta == 1,)

    def exact_obstacle(self) -> str | None:
        return "SABR has an exact sampler only for beta 0 or 1" if 0 < self.beta < 1 else None

    def poisson_obstacle(self, maturity: float) -> str | None:
        if 0 < self.beta < 1:
            return "with beta between 0 and 1 the forward is absorbed at zero, where the Poisson scheme overflows"
        if self.nu and abs(self.rho) == 1:
            return "the Poisson scheme needs an invertible diffusion, which rho = ±1 is not"
        return None

    def dynamics(self, maturity: float) -> Dynamics:
        start = (0.0 if self.beta == 1 else self._level, 0.0)[: 2 if self.nu else 1]
        return _SabrDynamics(
            start,
            merged_times(maturity),
            "lognormal" if self.beta == 1 else "absorbed" if self.beta else "normal",
            self._level,
            self.shift,
            self.alpha,
            self.beta,
            self.nu or None,
            self.rho,
        )

    def stepper(self, maturity: float) -> Stepper:
        start, pieces, (nu, rho) = (self._level, self.alpha), merged_times(maturity), self._noise
        if self.beta == 0:
            return NormalSabrStep(start, pieces, nu, rho)
        return SabrStep(start, pieces, self.beta, nu, rho, self.shift)

    def exact_transition(self, times: Reals, needs: Needs) -> Transition:
        if not self.shift:
            return self._level_transition(times, needs)
        inner = self._level_transition(times, needs._replace(has_black_formula=False))
        return ShiftedTransition(inner.bridge, inner, self.spots[0], self.shift)

    def _level_transition(self, times: Reals, needs: Needs) -> Transition:
        terms = times, self.discounts(times), self._level, self.alpha, *self._noise
        if self.beta == 0:
            return NormalSabrTransition.over(*terms)
        return LognormalSabrTransition.over(
            *terms, has_black_formula=needs.has_black_formula, discontinuous=needs.discontinuous, bounded=needs.bounded
        )

    def keeps_forward(self, maturity: float) -> bool:
        """Lognormal SABR with positive correlation loses mass at infinity (Jourdain, 2004)."""
        return self.beta < 1 or self._noise[1] <= 0


class _ShiftedCevProcess(_SabrProcess):
    """What is left of shifted SABR at ν = 0."""

    bump_discontinuous: ClassVar[bool] = True

    def exact_obstacle(self) -> None:
        return None

    def _level_transition(self, times: Reals, needs: Needs) -> Transition:
        return cev_process(self._level, self.alpha, self.beta, self.rate, dividend=self.rate).exact_transition(
            times, needs
        )


class Sabr(Model):
    """dF = α (F + shift)^β dW, dα = ν α dZ, with correlation ρ. With β = 0 the forward may go negative."""

    roles: ClassVar[Mapping[Kind, str]] = {"spot": "forward", "volatility": "alpha", "correlation": "rho"}
    own_parameters = ("alpha", "beta", "nu", "rho")
    lacks: ClassVar[Mapping[Kind, str]] = {"dividend_yield": "a forward has no dividend yield"}

    type: Literal["sabr"]
    forward: Amount
    alpha: Scale
    beta: Annotated[float, Range(0, 1, percent=True)]
    nu: Annotated[float, Range(0, 10, percent=True)]
    rho: Correlation
    rate: Curve
    shift: Amount | None = None
    """The forward is absorbed at minus this, and not at 0. It changes nothing when β = 0."""

    @property
    def _shift(self) -> float:
        return self.shift if self.shift and self.beta else 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beta > 0:
            if (level := self.forward + self._shift) < 1e-15:
                rule = f"above {-self._shift:g}, which is minus the shift," if self._shift else "positive"
                advice = "" if self._shift else ". For a negative forward, send a shift"
                raise Refusal("forward", f"got {self.forward:g}; it must be {rule} unless beta is 0{advice}")
            check_scale("alpha", self.alpha, level, self.beta)
        return self

    def process(self, elapsed: float = 0.0) -> Process:
        forward, alpha, rate = self.forward, self.alpha, accumulate(self.rate, elapsed)
        if alpha == 0:
            return Equities.lognormal(forward, Accumulation.flat(0.0), rate, dividend=rate)
        is_cev = self.nu == 0 and self.beta > 0
        if is_cev and not self._shift:
            return cev_process(forward, alpha, self.beta, rate, dividend=rate)
        return (_ShiftedCevProcess if is_cev else _SabrProcess)(
            spots=(forward,),
            rate=rate,
            dividends=(rate,),
            alpha=alpha,
            beta=self.beta,
            nu=self.nu,
            rho=self.rho,
            shift=self._shift,
        )

    @property
    def names(self) -> Mapping[str, int]:
        return {**super().names, "F": 0}

    @property
    def positive(self) -> bool:
        return self.beta > 0 and self._shift <= 0

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [(self.alpha, math.pow(self.forward + self._shift, 1 - self.beta) if self.beta else 5 * self.alpha)]
