"""The assets of a model that have quotes: what their fits depend on, and the model once they are fitted."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market.calibration.source import Source
from pricing.market.curves import accumulate
from pricing.market.hull_white import curve_of
from pricing.market.quotes import Quotes
from pricing.models.base import Model
from pricing.models.equities import Asset, SingleAsset
from pricing.models.multi_asset import MultiAsset
from pricing.models.yields import with_yields


def sources(model: Model) -> dict[int, Source]:
    """What each fit depends on, by the asset's index."""
    if not isinstance(model, SingleAsset | MultiAsset):
        return {}
    assets = enumerate(with_yields(model).each_asset())
    return {i: _source(asset, asset.volatility, model) for i, asset in assets if isinstance(asset.volatility, Quotes)}


def check_quotes(model: Model) -> None:
    """Raise `Refusal`, naming a field of the request, for quotes that cannot be fitted."""
    found = sources(model)
    if found and isinstance(model, SingleAsset) and model.earns_random_rate:
        raise Refusal(
            "model.volatility",
            "implied quotes cannot be fitted under a Hull-White rate: part of their variance is the rate's, which a "
            "fit in the spot alone would count twice. Send a curve as the rate, or a local grid",
        )
    times = [source.quotes.times for source in found.values()]
    quotes, expiries = sum(map(len, times)), sum(len(np.unique(each)) for each in times)
    if quotes > limits.MAX_REQUEST_QUOTES or expiries > limits.MAX_REQUEST_EXPIRIES:
        raise Refusal(
            "model.assets",
            f"they have {quotes:,} quotes on {expiries:,} expiries; the limits are {limits.MAX_REQUEST_QUOTES:,} and "
            f"{limits.MAX_REQUEST_EXPIRIES:,}. Calibrate them in smaller groups, and send their grids",
        )
    for index, source in found.items():
        with blaming_asset(model, index):
            source.check()


@contextmanager
def blaming_asset(model: Model, index: int) -> Iterator[None]:
    """Turn the refusal of one of an asset's fields into that of a field of the request."""
    try:
        yield
    except Refusal as refusal:
        owner = f"model.assets[{index}]" if isinstance(model, MultiAsset) else "model"
        raise Refusal(f"{owner}.{refusal.field}", str(refusal)) from None


def _source(asset: Asset, quotes: Quotes, model: SingleAsset | MultiAsset) -> Source:
    carry = asset.own_carry(accumulate(curve_of(model.rate)), asset.dividend_yield)
    carry = carry.by(np.unique(np.append(0.0, quotes.times.clip(0))))
    return Source(asset.spot, carry, quotes, implies_forwards=asset.forwards == "implied")
