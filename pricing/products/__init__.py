"""Products. A new one is a file in this folder with a `Product` and its `Contract`, and needs no other edit."""

from typing import TYPE_CHECKING

from pricing.inputs.fields import found_in
from pricing.products.base import Product

_ORDER = (
    "vanilla digital basket rainbow zero_coupon_bond custom asian barrier touch lookback forward_start "
    "autocallable cliquet script"
)

if TYPE_CHECKING:
    AnyProduct = Product
else:
    AnyProduct = found_in(__name__, Product, _ORDER)
