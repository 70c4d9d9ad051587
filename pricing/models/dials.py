"""The single numbers of a model that a Greek can move: which there are, and the model with one of them moved."""

from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np

from pricing.inputs.messages import Refusal
from pricing.market.buckets import cells_of
from pricing.market.curves import ZeroCurve
from pricing.market.hull_white import HullWhite, curve_of
from pricing.market.listed import ListedChain
from pricing.market.quotes import QuoteList, QuoteMatrix, Quotes
from pricing.market.volatility import FittedGrid, TermStructure, VolatilityGrid
from pricing.models.base import Dial, Model
from pricing.models.custom import Custom
from pricing.models.heston import Heston
from pricing.models.multi_asset import MultiAsset
from pricing.models.sabr import Sabr
from pricing.result import Axes

Places = tuple[int, ...] | list["Places | None"]
"""A number's indices, or those of several in the shape that the request gives them."""


def assets_of(model: Model) -> tuple[Any, ...]:
    return model.assets if isinstance(model, MultiAsset) else (model,)


def volatility_buckets(model: Model, asset: int) -> tuple[Places, Axes]:
    """A volatility that is one number or a formula is one bucket, and has no indices after the asset's."""
    volatility = getattr(assets_of(model)[asset], "volatility", None)
    volatility = volatility.quotes if isinstance(volatility, FittedGrid) else volatility
    match volatility:
        case TermStructure(times=times):
            return [(asset, i) for i in range(len(times))], Axes(kind="pillars", times=list(times))
        case VolatilityGrid(times=times, spots=spots):
            rows: Places = [[(asset, i, j) for j in range(len(spots))] for i in range(len(times))]
            return rows, Axes(kind="grid", times=list(times), levels=list(spots))
        case Quotes() if cells := cells_of(volatility, assets_of(model)[asset].spot):
            axes = Axes(kind="matrix", times=cells.times.tolist(), levels=cells.strikes.tolist(), summed=True)
            return _numbered(asset, cells.filled.tolist()), axes
        case QuoteMatrix(expiries=times, levels=levels, volatilities=matrix):
            return _numbered(asset, matrix), Axes(kind="matrix", times=list(times), levels=list(levels))
        case QuoteList(quotes=quotes) | ListedChain(quotes=quotes):
            axes = Axes(kind="quotes", times=[q.expiry for q in quotes], levels=[q.strike for q in quotes])
            return [(asset, i) for i in range(len(quotes))], axes
    return (asset,), Axes(kind="flat")


def _numbered(asset: int, matrix: Iterable[Iterable[Any]]) -> Places:
    """The cells that are filled, counted row by row."""
    numbers = count()
    return [[(asset, next(numbers)) if cell else None for cell in row] for row in matrix]


def rate_buckets(model: Any) -> tuple[Places, Axes]:
    if isinstance(curve := curve_of(model.rate), ZeroCurve):
        return [(i,) for i in range(len(curve.times))], Axes(kind="pillars", times=list(curve.times))
    return (), Axes(kind="flat")


def correlations(model: Model) -> np.ndarray[Any, Any] | None:
    """Between the assets, or between a lone asset and its second factor. None if there are not two."""
    if isinstance(model, MultiAsset):
        return np.array(model.correlation) if len(model.assets) > 1 else None
    if isinstance(model, Heston | Sabr):
        return np.array([[1, model.rho], [model.rho, 1]])
    rate = getattr(model, "rate", None)
    return np.array([[1, rate.correlation], [rate.correlation, 1]]) if isinstance(rate, HullWhite) else None


def turned(model: Any, dial: Dial, step: float) -> Any:
    """Raises `Refusal` if that leaves no model, now or when its process is made."""
    match dial:
        case "dividend_rho", (asset,):
            return with_asset(model, asset, dividend_yield=_raised(assets_of(model)[asset].dividend_yield, step))
        case "bucketed_vega", (asset, *place):
            return with_asset(model, asset, volatility=_moved(assets_of(model)[asset].volatility, place, step))
        case "bucketed_rho", (pillar,):
            curve = _raised(curve_of(model.rate), step, pillar)
            return _but(model, rate=_but(model.rate, curve=curve) if isinstance(model.rate, HullWhite) else curve)
        case "correlation", (i, j) if isinstance(model, MultiAsset):
            return model.correlated_more(i, j, step)
        case "correlation", _ if isinstance(model, Heston | Sabr):
            return _but(model, rho=model.rho + step)
        case "correlation", _:
            return _but(model, rate=_but(model.rate, correlation=model.rate.correlation + step))
        case "parameters", (index,) if isinstance(model, Custom):
            name = list(model.parameters)[index]
            return _but(model, parameters=model.parameters | {name: model.parameters[name] + step})
    raise NotImplementedError(f"a {type(model).__name__} has no {dial}")


def _but(part: Any, **changes: Any) -> Any:
    return part.model_copy(update=changes)


def with_asset(model: Model, asset: int, **changes: Any) -> Model:
    assets = [_but(each, **changes) if i == asset else each for i, each in enumerate(assets_of(model))]
    moved: Model = _but(model, assets=tuple(assets)) if isinstance(model, MultiAsset) else assets[0]
    return moved


def _raised(curve: float | ZeroCurve, step: float, pillar: int | None = None) -> float | ZeroCurve:
    """One zero rate, or all."""
    if not isinstance(curve, ZeroCurve):
        return curve + step
    rates = tuple(rate + step * (pillar in (None, i)) for i, rate in enumerate(curve.rates))
    return curve.model_copy(update={"zero_rates": rates, "discount_factors": None})


def _moved(volatility: Any, place: list[int], step: float) -> Any:
    if isinstance(volatility, FittedGrid):
        return _but(volatility, values=volatility.values * np.exp(step * volatility.by_bucket[..., place[0]]))
    field = "values" if isinstance(volatility, VolatilityGrid) else "volatilities"
    values = np.array(getattr(volatility, field))
    values[tuple(place)] += step
    if values[tuple(place)] < 0:
        raise Refusal(field, "a volatility would be negative")
    return _but(volatility, **{field: tuple(values.tolist())})
