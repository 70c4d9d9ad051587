"""What a share has besides its dynamics: forwards, discrete dividends, and a currency of its own."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import AnyCase, Input, Length
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Correlation, Volatility
from pricing.market.curves import Curve, ZeroCurve, accumulate
from pricing.market.dividends import Carry, Dividend, Drops
from pricing.market.forwards import AnyForwards, Forwards
from pricing.market.listed import ListedChain
from pricing.market.piecewise import Accumulation


class Quanto(Input):
    """The asset is priced in another currency than the product pays in, and is converted one for one."""

    rate: Curve
    """The interest rate of the asset's own currency."""
    fx_volatility: Volatility
    """The volatility of the payment currency's price of the asset's currency."""
    correlation: Correlation
    """Between that price and the asset."""

    @property
    def quanto_adjustment(self) -> float:
        """The drift falls by this times the asset's volatility."""
        return self.correlation * self.fx_volatility


class Yielding(Input):
    """An asset with a `spot` and a `dividend_yield`, for which its forwards may stand."""

    forwards: AnyForwards | None = None
    """In place of dividend_yield: {times, values}; or "implied", for those of a chain's calls and puts."""

    @model_validator(mode="after")
    def _check_forwards(self: Any) -> Any:
        if self.forwards and self.dividend_yield:
            raise Refusal("forwards", "got a dividend_yield as well, which they stand for; send one or the other")
        if self.forwards == "implied" and not isinstance(getattr(self, "volatility", None), ListedChain):
            raise Refusal("forwards", "they can be implied only if the volatility is a chain of calls and puts")
        if isinstance(self.forwards, Forwards) and (i := self.forwards.first_leap(self.spot)) is not None:
            before = (self.spot, *self.forwards.values)[i]
            raise Refusal(
                f"forwards.values[{i}]", f"got {self.forwards.values[i]:g} after {before:g}; use the spot's own units"
            )
        return self

    def own_carry(self, rate: Accumulation, dividend_yield: float | ZeroCurve, elapsed: float = 0.0) -> Carry:
        """After some time has passed. `rate` is the model's, as it is by then."""
        return Carry(rate, accumulate(dividend_yield, elapsed))


class Stock(Yielding):
    """Each field is absent by default, so that a request without them is stored as it always was."""

    dividends: Annotated[tuple[Dividend, ...], Length(0, limits.MAX_DIVIDENDS)] | None = None
    """Paid on top of any dividend_yield."""
    dividend_model: Annotated[Literal["spot", "escrowed"], AnyCase] | None = None
    """spot by default. With escrowed, the volatility applies to the spot less the value of the cash dividends still to
    come by maturity."""
    quanto: Quanto | None = None

    @property
    def quanto_adjustment(self) -> float:
        return self.quanto.quanto_adjustment if self.quanto else 0.0

    @property
    def drops(self) -> bool:
        """Whether any dividend takes from the part of the spot that is at risk."""
        return any(d.fraction or (d.amount and self.dividend_model != "escrowed") for d in self.dividends or ())

    def own_carry(self, rate: Accumulation, dividend_yield: float | ZeroCurve, elapsed: float = 0.0) -> Carry:
        """In its own currency, after some time has passed. `rate` is the model's, as it is by then."""
        return Carry(
            accumulate(self.quanto.rate, elapsed) if self.quanto else rate,
            accumulate(dividend_yield, elapsed),
            Drops.of(self.dividends or (), elapsed),
            self.dividend_model == "escrowed",
        )

    def lost_yield(
        self,
        rate: Accumulation,
        dividend_yield: float | ZeroCurve,
        elapsed: float,
        variance: Accumulation | None = None,
    ) -> Accumulation:
        """How much more slowly it grows than the model's rate. Given a lognormal variance, that includes the
        quanto adjustment."""
        if not self.quanto:
            return accumulate(dividend_yield, elapsed)
        carry, variance = self.own_carry(rate, dividend_yield, elapsed), variance or Accumulation.flat(0.0)
        starts = np.unique(np.concatenate([c.starts for c in (rate, carry.rate, carry.dividend_yield, variance)]))
        own = (
            carry.rate.rate(starts)
            - carry.dividend_yield.rate(starts)
            - self.quanto_adjustment * np.sqrt(variance.rate(starts))
        )
        return Accumulation(starts, rate.rate(starts) - own)
