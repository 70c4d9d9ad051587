"""A model whose assets give forwards, restated with the yields that reproduce them. Its Greeks hold those yields."""

from typing import Any

from pricing.market.curves import accumulate
from pricing.market.forwards import Forwards
from pricing.market.hull_white import curve_of
from pricing.models.base import Model


def with_yields(model: Any) -> Model:
    """Forwards that a chain is still to imply are left as they are, and stand for no yield until then."""
    for i, asset in enumerate(model.each_asset()):
        if isinstance(forwards := getattr(asset, "forwards", None), Forwards):
            curve = forwards.yield_curve(asset.spot, asset.own_carry(accumulate(curve_of(model.rate)), 0.0))
            model = model.with_asset(i, dividend_yield=curve, forwards=None)
    restated: Model = model
    return restated
