"""Options whose strike is set later."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from pricing.inputs.numbers import Fraction
from pricing.inputs.times import Time, check_not_after
from pricing.kernels.graph import Value, to_int
from pricing.products.base import Claim, OnOneAsset, Option
from pricing.products.market import Market
from pricing.products.payoffs import Payoff, intrinsic
from pricing.samplers.path import Path


@dataclass(frozen=True)
class _ForwardStartPayoff(Payoff):
    underlying: int
    reset: float
    """The date's index."""
    sign: float
    moneyness: float

    def value(self, path: Path) -> Value:
        strike = self.moneyness * path.spot(to_int(self.reset), self.underlying)
        return path.discount(path.last) * intrinsic(self.sign, path.spot(path.last, self.underlying), strike)


class ForwardStart(Option, OnOneAsset):
    """A call or a put struck at moneyness × the spot at reset."""

    type: Literal["forward_start"]
    moneyness: Fraction
    reset: Time

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("reset", self.dates, self.maturity)
        return self

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.reset,)

    def claim(self, market: Market) -> Claim:
        struck_at_expiry = self.reset == self.maturity and self.sign * (1 - self.moneyness) <= 0
        if market.model.positive and (struck_at_expiry or (self.option_type == "put" and self.moneyness == 0)):
            return Claim.cash(0)
        payoff = _ForwardStartPayoff(self.underlying, float(market.indices(self.dates)[0]), self.sign, self.moneyness)
        return Claim(payoff, market.strip(self.underlying, [self.reset, self.maturity], [-self.moneyness, 1.0]))
