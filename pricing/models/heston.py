"""Heston's stochastic volatility."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np

from pricing import limits
from pricing.inputs.numbers import Correlation, Level, Range
from pricing.kernels.functions import exp, maximum, sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.curves import Curve, accumulate
from pricing.market.dividends import Carry
from pricing.market.parameters import Key, Kind
from pricing.market.piecewise import Accumulation, Reals, merged_times
from pricing.market.stocks import Stock
from pricing.models.base import Coefficients, Dynamics, Model, Needs, Process
from pricing.models.equities import AssetTerms, Equities, dividend_payers
from pricing.models.steps.base import Stepper
from pricing.models.steps.heston import HestonStep
from pricing.transitions.bridge import Bridge
from pricing.transitions.heston import HestonTransition, step_table
from pricing.transitions.transition import Transition

_NEGLIGIBLE = 1e-30
"""A ξ that moves nothing in double precision. The sampler divides by ξ, so this stands for anything less."""

_Variance = Annotated[float, Range(0, limits.MAX_VOLATILITY**2, "It is a variance: 0.04 for 20 percent", percent=True)]


@dataclass(frozen=True)
class _HestonDynamics:
    """For Euler, in (log S, v), with a negative variance read as 0: the full truncation scheme."""

    start: tuple[float, ...]
    pieces: Table
    carry: Table
    kappa: float
    theta: float
    xi: float
    rho: float
    quanto_adjustment: float

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients:
        variance = maximum(state[1], 0.0)
        drift = [
            self.carry[piece] - 0.5 * variance - self.quanto_adjustment * sqrt(variance),
            self.kappa * (self.theta - variance),
        ]
        loadings = [[1, 0], [self.xi * self.rho, self.xi * sqrt(1 - self.rho * self.rho)]]
        return Coefficients(array(drift), array(loadings) * sqrt(variance), 0.0)

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [exp(state[0])]


@dataclass(frozen=True, kw_only=True)
class _HestonProcess(Process):
    bump_discontinuous: ClassVar[bool] = True

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    quanto_adjustment: float
    """A quanto's drift falls by this times √v."""

    def exact_obstacle(self) -> str | None:
        return (
            "a quanto's drift has the root of Heston's variance in it, which has no exact sampler"
            if self.quanto_adjustment
            else None
        )

    def knows_forward(self, underlying: int) -> bool:
        return not self.quanto_adjustment

    def poisson_obstacle(self, maturity: float) -> str:
        return "the Poisson scheme's weights overflow where Heston's variance nears zero"

    def dynamics(self, maturity: float) -> Dynamics:
        starts = merged_times(maturity, self.pillars)
        start = (math.log(self.spots[0]), self.v0)
        carry = self.carry(starts)[0]
        return _HestonDynamics(start, starts, carry, self.kappa, self.theta, self.xi, self.rho, self.quanto_adjustment)

    @property
    def _noise(self) -> tuple[float, float]:
        """ξ and ρ. With ξ negligible the variance is certain and ρ means nothing, even at ±1."""
        return (self.xi, self.rho) if self.xi > _NEGLIGIBLE else (_NEGLIGIBLE, 0.0)

    def stepper(self, maturity: float) -> Stepper:
        starts, forward = self.log_forward(maturity)
        kappa = max(self.kappa, _NEGLIGIBLE)
        return HestonStep(
            (0.0, self.v0), starts, forward, kappa, self.theta, *self._noise, self.quanto_adjustment or None
        )

    def exact_transition(self, times: Reals, needs: Needs) -> Transition:
        xi, rho = self._noise
        conditional = needs.has_black_formula and len(times) == 2 and abs(rho) < 1
        # The series' terms start to shrink at k = κΔt/2π. Short steps leave little for the series to decide.
        first_terms = max(4 if len(times) < 6 else 1, math.ceil(self.kappa * np.diff(times).max() / 2))
        return HestonTransition(
            spot=self.spots[0],
            v0=self.v0,
            kappa=self.kappa,
            shape=2 * self.kappa * self.theta / xi**2,
            xi=xi,
            rho=rho,
            steps=step_table(times, self.kappa, xi),
            forwards=self.forwards(0, times),
            discounts=self.discounts(times),
            bridge=Bridge.over(times, 1),
            first_terms=float(first_terms),
            # A level's variance falls by 8, or by √8 where the payoff jumps, and its cost doubles.
            continuation=0.41 if needs.discontinuous and not conditional else 0.3,
            integrated=conditional,
            own_noise=abs(rho) < 1,
        )


class Heston(Stock, Model):
    """dS = (r − q) S dt + √v S dW, dv = κ (θ − v) dt + ξ √v dZ, with correlation ρ."""

    roles: ClassVar[Mapping[Kind, str]] = {"volatility": "v0", "correlation": "rho"}
    own_parameters = ("v0", "kappa", "theta", "xi", "rho")

    type: Literal["heston"]
    spot: Level
    v0: _Variance
    kappa: Annotated[float, Range(0, 200, percent=True)]
    theta: _Variance
    xi: Annotated[float, Range(0, 10, percent=True)]
    rho: Correlation
    rate: Curve
    dividend_yield: Curve = 0.0

    def moved_one(self, key: Key, amount: float) -> Self:
        """The volatility is the root of both levels of the variance, which move together."""
        if key.kind != "volatility":
            return super().moved_one(key, amount)
        return self.but(v0=(math.sqrt(self.v0) + amount) ** 2, theta=(math.sqrt(self.theta) + amount) ** 2)

    def process(self, elapsed: float = 0.0) -> Process:
        rate = accumulate(self.rate, elapsed)
        if max(self.v0, self.kappa * self.theta) < _NEGLIGIBLE**2:
            return self._lognormal(0.0, rate, elapsed)
        if self.xi == 0 and (self.kappa == 0 or self.v0 == self.theta):
            return self._lognormal(self.v0, rate, elapsed)
        return _HestonProcess(
            spots=(self.spot,),
            rate=rate,
            dividends=(self.lost_yield(rate, self.dividend_yield, elapsed),),
            v0=self.v0,
            kappa=self.kappa,
            theta=self.theta,
            xi=self.xi,
            rho=self.rho,
            quanto_adjustment=self.quanto_adjustment,
        )

    def _lognormal(self, level: float, rate: Accumulation, elapsed: float) -> Process:
        variance = Accumulation.flat(level)
        dividend = self.lost_yield(rate, self.dividend_yield, elapsed, variance)
        return replace(Equities.lognormal(self.spot, variance, rate, dividend), asset_terms={0: AssetTerms(self.drops)})

    def dividend_payers(self, elapsed: float = 0.0) -> Mapping[int, Carry]:
        return dividend_payers((self,), self.rate, elapsed)

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [(math.sqrt(min(self.v0, self.theta) or max(self.v0, self.theta)), 1.0)]
