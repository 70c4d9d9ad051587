"""Gibson and Schwartz's commodity, whose convenience yield reverts to the model's dividend yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pricing.inputs.numbers import Correlation, Level, Range, Volatility
from pricing.kernels.functions import exp, sqrt
from pricing.kernels.graph import array
from pricing.kernels.memory import Table
from pricing.market.curves import Curve, accumulate
from pricing.models.base import Coefficients, Model, Process
from pricing.models.steps.base import LogForward


@dataclass(frozen=True)
class _Dynamics:
    """The state is log(S / forward), and the yield's distance from its mean."""

    start: ClassVar = (0.0, 0.0)
    pieces: Table
    forward: LogForward
    terms: tuple[float, float, float, float]

    def coefficients(self, time, state, piece):
        volatility, reversion, noise, rho = self.terms
        drift = [-state[1] - 0.5 * volatility * volatility, -reversion * state[1]]
        return Coefficients(array(drift), array([[volatility, 0], [noise * rho, noise * sqrt(1 - rho * rho)]]), 0.0)

    def underlyings(self, time, state, piece):
        return [exp(self.forward.at(time, piece) + state[0])]


@dataclass(frozen=True, kw_only=True)
class _Process(Process):
    parameters: tuple[float, float, float, float]

    def dynamics(self, maturity):
        return _Dynamics(*self.log_forward(maturity), self.parameters)

    def knows_forward(self, underlying):
        return False


class ConvenienceYield(Model):
    """dS = (r − q − y) S dt + σ S dW and dy = −κ y dt + η dZ, with correlation ρ and y = 0 today."""

    roles: ClassVar[Mapping] = {"correlation": "rho"}
    own_parameters = ("kappa", "eta")

    type: Literal["convenience_yield"]
    spot: Level
    volatility: Volatility
    kappa: Annotated[float, Range(0, 20)]
    eta: Annotated[float, Range(0, 1, above=True)]
    rho: Correlation
    rate: Curve
    dividend_yield: Curve = 0.0

    def process(self, elapsed=0.0):
        return _Process(
            spots=(self.spot,),
            rate=accumulate(self.rate, elapsed),
            dividends=(accumulate(self.dividend_yield, elapsed),),
            parameters=(self.volatility, self.kappa, self.eta, self.rho),
        )
