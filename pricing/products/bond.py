"""The zero-coupon bond."""

from typing import Literal

from pricing.inputs.numbers import Amount
from pricing.products.base import Claim, Product
from pricing.products.grid import SimulationGrid


class ZeroCouponBond(Product):
    """Pays its notional, 1 by default."""

    type: Literal["zero_coupon_bond"]
    notional: Amount = 1.0

    def claim(self, grid: SimulationGrid) -> Claim:
        return Claim.cash(self.notional)


def sure_payment(amount: float, maturity: float) -> ZeroCouponBond:
    """What other products come to when nothing is left to observe."""
    return ZeroCouponBond.model_construct(type="zero_coupon_bond", maturity=maturity, notional=amount)
