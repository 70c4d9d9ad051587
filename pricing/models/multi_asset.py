"""Several correlated assets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from pricing import limits
from pricing.inputs.fields import Length, check_count
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Correlation
from pricing.market.curves import Curve
from pricing.market.dividends import Carry
from pricing.market.parameters import Key, Parameter
from pricing.market.volatility import VolatilityGrid
from pricing.models.base import Model, Process
from pricing.models.equities import Asset, dividend_payers, equities

_ROUNDING = 1e-12
_PER_ASSET = Length(1, limits.MAX_ASSETS)


class MultiAsset(Model):
    """Assets with lognormal or local volatilities, whose Brownian motions are correlated."""

    type: Literal["multi_asset"]
    assets: Annotated[tuple[Asset, ...], _PER_ASSET]
    correlation: Annotated[tuple[Annotated[tuple[Correlation, ...], _PER_ASSET], ...], _PER_ASSET]
    rate: Curve
    _unmoved: tuple[tuple[float, ...], ...] | None = PrivateAttr(None)
    """The correlation before a Greek moved it."""

    @model_validator(mode="after")
    def _check_correlation(self) -> Self:
        check_count("correlation", self.correlation, len(self.assets), "asset")
        for i, row in enumerate(self.correlation):
            check_count(f"correlation[{i}]", row, len(self.assets), "asset")
            if abs(row[i] - 1) > _ROUNDING:
                raise Refusal(f"correlation[{i}][{i}]", f"got {row[i]:g}; the diagonal must be 1")
        matrix = np.array(self.correlation)
        for i, j in np.argwhere(matrix - matrix.T > _ROUNDING)[:1]:
            raise Refusal(
                f"correlation[{i}][{j}]",
                f"got {matrix[i, j]} here and {matrix[j, i]} opposite; it must be symmetric",
            )
        if (smallest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
            raise Refusal(
                "correlation",
                f"its smallest eigenvalue is {smallest:.6g}; it must be positive semi-definite. "
                "Correct the entries, since it is never repaired here",
            )
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        volatilities = [asset.volatility for asset in self.assets]
        values = sum(len(v.times) * len(v.spots) for v in volatilities if isinstance(v, VolatilityGrid))
        if values > limits.MAX_GRID_VALUES:
            raise Refusal("assets", f"their grids have {values:,} values; the limit is {limits.MAX_GRID_VALUES:,}")
        if (text := sum(len(v) for v in volatilities if isinstance(v, str))) > limits.MAX_MODEL_TEXT:
            raise Refusal("assets", f"their formulas have {text:,} characters; the limit is {limits.MAX_MODEL_TEXT:,}")
        return self

    def inputs(self) -> dict[Key, Parameter]:
        found = {Key("rate"): self.parameter("rate")}
        for i, asset in enumerate(self.assets):
            found |= {key._replace(underlying=i): each for key, each in asset.inputs().items()}
            found |= {Key("correlation", None, (j, i)): Parameter(self.correlation[i][j], -1, 1) for j in range(i)}
        return found

    def moved_one(self, key: Key, amount: float) -> Self:
        if (i := key.underlying) is not None:
            asset = self.assets[i].moved_one(key._replace(underlying=0), amount)
            return self.but(assets=(*self.assets[:i], asset, *self.assets[i + 1 :]))
        if key.kind != "correlation":
            return super().moved_one(key, amount)
        matrix = np.array(self.correlation)
        matrix[key.place, key.place[::-1]] += amount
        moved = self.but(correlation=tuple(map(tuple, matrix.tolist())))
        moved._unmoved = self._unmoved or self.correlation
        return moved

    def process(self, elapsed: float = 0.0) -> Process:
        process = equities(self.assets, np.array(self.correlation), self.rate, elapsed)
        return replace(process, unmoved=np.array(self._unmoved)) if self._unmoved else process

    def dividend_payers(self, elapsed: float = 0.0) -> Mapping[int, Carry]:
        return dividend_payers(self.assets, self.rate, elapsed)

    def each_asset(self) -> tuple[Asset, ...]:
        return self.assets

    def with_asset(self, index: int, **changes: Any) -> Self:
        return self.but(assets=tuple(each.but(**changes) if i == index else each for i, each in enumerate(self.assets)))

    @property
    def names(self) -> Mapping[str, int]:
        return {f"S{i + 1}": i for i in range(len(self.assets))} if len(self.assets) > 1 else super().names

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [asset.volatility_level() for asset in self.assets]
