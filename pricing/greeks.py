"""Every Greek, as a row that says what it differentiates by and how its entries are laid out.

Nothing else knows a Greek by its name. Methods, bumps and adjoints all go by the keys of its entries, so a new row is
a new Greek.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pricing.market.parameters import TIME, Key, Kind, Nest, Parameter, leaves, mapped
from pricing.models.base import Model
from pricing.result import Axes

Entry = tuple[Key, ...]
"""The one or two inputs that the price is differentiated by."""

Order = tuple[Kind, ...]
"""The kinds of those inputs."""

_Found = dict[Key, Parameter]


class Shape(NamedTuple):
    """How a Greek's entries are reported."""

    places: Nest
    """The entries, each where it goes in the answer. One may go in two places."""
    labels: list[str] | None = None
    axes: list[Axes] | None = None
    pinned: tuple[str, ...] = ()
    """The parameters that are left out, since they are at an end of their range."""

    @property
    def entries(self) -> list[Entry]:
        return list(dict.fromkeys(leaves(self.places)))

    def numbered(self, first: int) -> Nest:
        """The places, each with its entry's number."""
        return mapped(self.places, {entry: i for i, entry in enumerate(self.entries, first)}.__getitem__)


def _alone_or_listed(parts: list[Nest]) -> Nest:
    return parts if len(parts) > 1 else parts[0]


def _each(*found: _Found) -> Shape:
    """An entry for each underlying, or one for an input that belongs to none."""
    return Shape(_alone_or_listed(list(zip(*found, strict=True))))


def _pairs(found: _Found, _: _Found) -> Shape:
    rows = [[(min(one, other), max(one, other)) for other in found] for one in found]
    return Shape(rows if len(rows) > 1 else rows[0][0])


def _correlations(found: _Found) -> Shape:
    entries = {key.place: (key,) for key in found}
    factors = range(max(map(max, entries)) + 1)
    return Shape([[entries.get((min(i, j), max(i, j))) for j in factors] for i in factors])


def _buckets(found: _Found) -> Shape:
    def places(key: Key, indices: Nest) -> Nest:
        return mapped(indices, lambda index: (key._replace(place=index),))

    indices, axes = zip(*(parameter.buckets() for parameter in found.values()), strict=True)
    return Shape(_alone_or_listed(list(map(places, found, indices))), axes=list(axes))


def _labelled(found: _Found) -> Shape:
    free = [key for key, parameter in found.items() if parameter.room > 0]
    pinned = tuple(key.place[0] for key in found if key not in free)
    return Shape([(key,) for key in free], labels=[key.place[0] for key in free], pinned=pinned)


class GreekDefinition(NamedTuple):
    order: Order
    arrange: Callable[..., Shape]
    """From the model's parameters of each kind in its order."""

    @property
    def bucketed(self) -> bool:
        return self.arrange is _buckets

    def shape(self, model: Model) -> Shape | None:
        """None if the model has nothing for it to move."""
        inputs = model.inputs() | {TIME: Parameter(0.0)}
        found = [{key: each for key, each in inputs.items() if key.kind == kind} for kind in self.order]
        return self.arrange(*found) if all(found) else None


GREEKS = {
    "delta": GreekDefinition(("spot",), _each),
    "gamma": GreekDefinition(("spot", "spot"), _pairs),
    "vega": GreekDefinition(("volatility",), _each),
    "rho": GreekDefinition(("rate",), _each),
    "theta": GreekDefinition(("time",), _each),
    "dividend_rho": GreekDefinition(("dividend_yield",), _each),
    "vanna": GreekDefinition(("spot", "volatility"), _each),
    "volga": GreekDefinition(("volatility", "volatility"), _each),
    "correlation": GreekDefinition(("correlation",), _correlations),
    "bucketed_vega": GreekDefinition(("volatility",), _buckets),
    "bucketed_rho": GreekDefinition(("rate",), _buckets),
    "parameters": GreekDefinition(("parameter",), _labelled),
}

BY_SPOT: Order = ("spot",)
BY_TWO_SPOTS: Order = ("spot", "spot")
BY_TIME: Order = ("time",)
"""The derivatives that a method may estimate on the price's own paths."""


def moves(names: Sequence[str], kind: Kind) -> bool:
    """Whether any of these Greeks moves an input of this kind."""
    return any(kind in GREEKS[name].order for name in names)
