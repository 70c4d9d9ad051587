"""Several correlated assets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from pricing import limits
from pricing.inputs.fields import Length, check_count
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Correlation
from pricing.market.curves import Curve
from pricing.market.dividends import Carry
from pricing.market.volatility import VolatilityGrid
from pricing.models.base import Model, Process, Shift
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

    def process(self, shift: Shift) -> Process:
        process = equities(self.assets, np.array(self.correlation), self.rate, shift)
        return replace(process, unmoved=np.array(self._unmoved)) if self._unmoved else process

    def correlated_more(self, i: int, j: int, step: float) -> Self:
        matrix = np.array(self.correlation)
        matrix[[i, j], [j, i]] += step
        moved = self.model_copy(update={"correlation": tuple(map(tuple, matrix.tolist()))})
        moved._unmoved = self.correlation
        return moved

    def dividend_payers(self, shift: Shift) -> Mapping[int, Carry]:
        return dividend_payers(self.assets, self.rate, shift)

    @property
    def names(self) -> Mapping[str, int]:
        return {f"S{i + 1}": i for i in range(len(self.assets))} if len(self.assets) > 1 else super().names

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [asset.volatility_level() for asset in self.assets]
