"""Black-Scholes, with curves, a volatility term structure and perhaps a Hull-White rate."""

from typing import Literal

from pricing.market.volatility import ImpliedVolatility
from pricing.models.equities import SingleAsset


class BlackScholes(SingleAsset):
    """dS = (r − q) S dt + σ(t) S dW."""

    type: Literal["black_scholes"]
    volatility: ImpliedVolatility
    """A decimal, or a term structure of implied volatilities."""
