"""The report of a fit: how near it is to the quotes and their spreads, where it misses most, and what was left out."""

import math
from typing import Any

import numpy as np

from pricing import limits
from pricing.market.calibration.arbitrage import arbitrages
from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals
from pricing.market.quotes import QuoteTable
from pricing.market.screening.rules import Exclusions, Indices
from pricing.result import Calibration, ExpiryFit, FittedQuote, LeftOut

_WORST = 10


def report(chain: Chain, exclusions: Exclusions, implied: Reals) -> Calibration:
    """`implied` is the fitted volatility of each quote. A large chain's report lists only its worst quotes."""
    table, priced = chain.quotes, np.flatnonzero(np.isfinite(implied))
    errors, beyond = implied - table.volatilities, table.beyond_spreads(implied)
    has_spread = table.asks > table.bids

    def figures(indices: Indices) -> dict[str, Any]:
        spread = indices[has_spread[indices]]
        return {
            "quotes_fitted": len(indices),
            "rms_error": _rms(errors[indices]),
            "inside_spread": int((beyond[spread] == 0).sum()) if len(spread) else None,
            "rms_beyond_spread": _rms(beyond[spread]) if len(spread) else None,
        }

    part = chain.only(np.isfinite(implied))
    found = arbitrages(chain.only(chain.within_reach))
    few = len(implied) <= limits.MAX_REPORTED_QUOTES
    return Calibration(
        asset=1,
        **figures(priced),
        max_error=np.abs(errors[priced]).max(),
        arbitrages=found.largest(limits.MAX_REPORTED_QUOTES if few else _WORST),
        arbitrage_count=len(found.found),
        quotes=listed_quotes(table, implied) if few else [],
        worst=_quotes(table, implied, priced[np.argsort(-np.abs(beyond[priced]), kind="stable")[:_WORST]]),
        expiries=[
            ExpiryFit(expiry=expiry, forward=part.forwards[indices[0]], **figures(priced[indices]))
            for expiry, indices in part.by_expiry()
        ],
        left_out=[
            LeftOut(reason=reason, count=len(indices), indices=indices)
            for reason, indices in exclusions.by_reason().items()
        ],
    )


def listed_quotes(table: QuoteTable, implied: Reals) -> list[FittedQuote]:
    """Every quote that has a volatility."""
    return _quotes(table, implied, np.flatnonzero(np.isfinite(table.volatilities)))


def _quotes(table: QuoteTable, implied: Reals, indices: Indices) -> list[FittedQuote]:
    rows = np.column_stack([table.expiries, table.strikes, table.volatilities, implied, table.bids, table.asks])[
        indices
    ]
    return [
        FittedQuote(
            index=index,
            expiry=expiry,
            strike=strike,
            quoted=quoted,
            fitted=fitted if math.isfinite(fitted) else None,
            bid=bid if bid < ask else None,
            ask=ask if bid < ask else None,
        )
        for index, (expiry, strike, quoted, fitted, bid, ask) in zip(indices.tolist(), rows.tolist(), strict=True)
    ]


def _rms(values: Reals) -> float:
    return math.sqrt(np.mean(values**2))
