"""The assets of a model that have implied quotes: what their fits depend on, and the model once they are fitted."""

from collections.abc import Mapping

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market.calibration.chain import REACH, Chain
from pricing.market.curves import accumulate
from pricing.market.hull_white import curve_of
from pricing.market.quotes import Quotes
from pricing.market.volatility import VolatilityGrid
from pricing.models.base import Model
from pricing.models.equities import Asset, SingleAsset
from pricing.models.multi_asset import MultiAsset


def chains(model: Model) -> dict[int, Chain]:
    """By the asset's index. Raises `Refusal`, naming a field of the request, for quotes that cannot be fitted."""
    if not isinstance(model, SingleAsset | MultiAsset):
        return {}
    several, found = isinstance(model, MultiAsset), {}
    for index, asset in enumerate(model.assets if isinstance(model, MultiAsset) else (model,)):
        if isinstance(asset.volatility, Quotes):
            try:
                found[index] = _chain(asset, asset.volatility, model)
            except Refusal as refusal:
                owner = f"model.assets[{index}]" if several else "model"
                raise Refusal(f"{owner}.{refusal.field}", str(refusal)) from None
    quotes = sum(len(chain.forwards) for chain in found.values())
    expiries = sum(len(np.unique(chain.quotes.expiries)) for chain in found.values())
    if quotes > limits.MAX_REQUEST_QUOTES or expiries > limits.MAX_REQUEST_EXPIRIES:
        raise Refusal(
            "model.assets",
            f"they have {quotes:,} quotes on {expiries:,} expiries; the limits are {limits.MAX_REQUEST_QUOTES:,} and "
            f"{limits.MAX_REQUEST_EXPIRIES:,}. Calibrate them in smaller groups, and send their grids",
        )
    return found


def with_grids(model: Model, grids: Mapping[int, VolatilityGrid]) -> Model:
    """The model with these assets' volatilities replaced."""
    if not isinstance(model, MultiAsset):
        return model.model_copy(update={"volatility": grids[0]}) if grids else model
    assets = [a.model_copy(update={"volatility": grids.get(i, a.volatility)}) for i, a in enumerate(model.assets)]
    return model.model_copy(update={"assets": tuple(assets)})


def _chain(asset: Asset, quotes: Quotes, model: SingleAsset | MultiAsset) -> Chain:
    if isinstance(model, SingleAsset) and model.earns_random_rate:
        raise Refusal(
            "volatility",
            "implied quotes cannot be fitted under a Hull-White rate: part of their variance is the rate's, which a "
            "fit in the spot alone would count twice. Send a curve as the rate, or a local grid",
        )
    carry = asset.own_carry(accumulate(curve_of(model.rate)), asset.dividend_yield)
    carry = carry.by(np.unique(np.append(0.0, quotes.table().expiries)))
    chain = Chain(asset.spot, carry, quotes.table(), quotes.smoothness)
    for i in np.flatnonzero(~(chain.forwards > 0))[:1]:
        raise Refusal(
            "dividends", f"they leave no forward at {chain.quotes.expiries[i]:g} years, where there are quotes"
        )
    if not len(chain.fitted_part().forwards):
        raise Refusal(
            "volatility",
            f"no quote is within {REACH:g} standard deviations of its forward: the first has a strike of "
            f"{chain.quotes.strikes[0]:g} and a forward of {chain.forwards[0]:g}. Strikes are in the spot's own units",
        )
    return chain
