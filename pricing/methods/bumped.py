"""A model under bumps, with what its products ask of it worked out once for them all."""

from collections.abc import Mapping
from functools import cache, cached_property, lru_cache, partial

from pricing.greeks import GREEKS, Shape
from pricing.market.dividends import Carry
from pricing.market.parameters import TIME, Bump, Key, Parameter
from pricing.models.base import Model

_BUMPS_KEPT, _MATURITIES_KEPT = 64, 4


class BumpedModel:
    def __init__(self, model: Model, bump: Bump) -> None:
        """Raises `Refusal` if the bump leaves no model."""
        moves = dict(bump)
        self.elapsed = moves.pop(TIME, 0.0)
        self.model = model.moved(moves)
        self.process = self.model.process(self.elapsed)
        # Every product of one maturity asks the same, and that is most of the cost of a book's line.
        for name in ("keeps_forward", "poisson_obstacle", "dynamics"):
            vars(self.process)[name] = lru_cache(_MATURITIES_KEPT)(getattr(self.process, name))

    @cached_property
    def payers(self) -> Mapping[int, Carry]:
        return self.model.dividend_payers(self.elapsed)


class ModelFamily:
    """A model, and the models that bumps make of it."""

    def __init__(self, model: Model) -> None:
        self.model, self.base = model, BumpedModel(model, ())
        self._bumped = lru_cache(_BUMPS_KEPT)(partial(BumpedModel, model))
        self._shape = cache(lambda name: GREEKS[name].shape(model))

    def under(self, bump: Bump) -> BumpedModel:
        return self._bumped(bump) if bump else self.base

    @cached_property
    def inputs(self) -> dict[Key, Parameter]:
        return self.model.inputs()

    @cached_property
    def volatility_levels(self) -> list[tuple[float, float]]:
        return self.model.volatility_levels()

    def shape(self, greek: str) -> Shape:
        """It has no entries if the model has nothing for that Greek to move."""
        return self._shape(greek) or Shape(None)
