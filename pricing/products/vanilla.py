"""European calls and puts."""

from dataclasses import dataclass
from typing import Literal

from pricing.kernels.graph import Value
from pricing.products.base import Claim, OnOneAsset, Struck
from pricing.products.black import black
from pricing.products.market import Market
from pricing.products.payoffs import TerminalPayoff, intrinsic
from pricing.samplers.path import Path


@dataclass(frozen=True)
class _VanillaPayoff(TerminalPayoff):
    underlying: int
    sign: float
    strike: float

    def pay(self, spots: list[Value]) -> Value:
        return intrinsic(self.sign, spots[self.underlying], self.strike)

    def value(self, path: Path) -> Value:
        if path.deviation is None:
            return super().value(path)
        forward = path.spot(path.last, self.underlying)
        return path.discount(path.last) * black(self.sign, forward, self.strike, path.deviation)


class Vanilla(Struck, OnOneAsset):
    """Pays max(S − K, 0) for a call, max(K − S, 0) for a put."""

    type: Literal["vanilla"]

    def worth(self, market: Market) -> tuple[float, float]:
        if self.option_type == "call" and market.model.positive:
            return 0.0, market.highest_mean(self.underlying)
        return super().worth(market)

    def claim(self, market: Market) -> Claim:
        if self.out_of_reach(market.model):
            return Claim.cash(0)
        return Claim(
            _VanillaPayoff(self.underlying, self.sign, self.strike),
            market.portfolio({self.underlying: 1.0}),
            bounded=self.option_type == "put",
            has_parity=self.option_type == "call",
            has_black_formula=self.strike > 0,
        )
