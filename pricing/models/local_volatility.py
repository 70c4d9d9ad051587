"""Local volatility, from an expression or a grid, with curves and perhaps a Hull-White rate."""

from typing import Literal

from pricing.models.equities import SingleAsset


class LocalVolatility(SingleAsset):
    """dS = (r − q) S dt + σ(t, S) S dW."""

    type: Literal["local_volatility"]
