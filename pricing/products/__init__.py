"""Products. A new one is a file with a `Product` and its `Payoff`, and an entry in this union."""

from typing import TYPE_CHECKING

from pricing.inputs.fields import by_type
from pricing.products.asian import Asian
from pricing.products.autocallable import Autocallable
from pricing.products.barrier import Barrier
from pricing.products.base import Product
from pricing.products.basket import Basket
from pricing.products.bond import ZeroCouponBond
from pricing.products.cliquet import Cliquet
from pricing.products.custom import CustomProduct
from pricing.products.digital import Digital
from pricing.products.forward_start import ForwardStart
from pricing.products.lookback import Lookback
from pricing.products.rainbow import Rainbow
from pricing.products.script import Script
from pricing.products.touch import Touch
from pricing.products.vanilla import Vanilla

if TYPE_CHECKING:
    AnyProduct = Product
else:
    AnyProduct = by_type(
        Vanilla,
        Digital,
        Basket,
        Rainbow,
        ZeroCouponBond,
        CustomProduct,
        Asian,
        Barrier,
        Touch,
        Lookback,
        ForwardStart,
        Autocallable,
        Cliquet,
        Script,
    )
