"""Models. A new one is a file in this folder with a `Model` and its `Process`, and needs no other edit."""

from typing import TYPE_CHECKING

from pricing.inputs.fields import found_in
from pricing.models.base import Model

_ORDER = "black_scholes local_volatility multi_asset cev heston sabr custom"

if TYPE_CHECKING:
    AnyModel = Model
else:
    AnyModel = found_in(__name__, Model, _ORDER)
