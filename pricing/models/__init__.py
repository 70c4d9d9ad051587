"""Models. A new one is a file with a `Model` and its `Process`, and an entry in this union."""

from typing import TYPE_CHECKING

from pricing.inputs.fields import by_type
from pricing.models.base import Model
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.custom import Custom
from pricing.models.heston import Heston
from pricing.models.local_volatility import LocalVolatility
from pricing.models.multi_asset import MultiAsset
from pricing.models.sabr import Sabr

if TYPE_CHECKING:
    AnyModel = Model
else:
    AnyModel = by_type(BlackScholes, LocalVolatility, MultiAsset, Cev, Heston, Sabr, Custom)
