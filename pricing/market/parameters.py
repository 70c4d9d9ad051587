"""The numbers of a model, a curve or a surface, each under a key by which it can be moved."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pricing.inputs.fields import Input
from pricing.inputs.numbers import Range
from pricing.result import Axes

Kind = Literal["spot", "volatility", "dividend_yield", "rate", "correlation", "parameter", "time"]
Index = tuple[Any, ...]


class Key(NamedTuple):
    """Names one input, as `Key("volatility", 2, (3, 7))` names a value in the third underlying's grid."""

    kind: Kind
    underlying: int | None = None
    place: Index = ()
    """A bucket of a curve or a surface, a pair of factors, or a parameter's name. With none, a curve or a surface
    moves in parallel."""


TIME = Key("time")
"""Moves the valuation date forward, with every other input as it stands."""

Bump = tuple[tuple[Key, float], ...]
"""Keys with the amounts that they move by. The empty bump leaves a model as it is."""

Nest = Any
"""Lists within lists, with None where there is no entry; or a lone entry."""


def leaves(nest: Nest) -> Iterator[Any]:
    if isinstance(nest, list):
        for part in nest:
            yield from leaves(part)
    elif nest is not None:
        yield nest


def mapped(nest: Nest, function: Any, blank: Any = None) -> Nest:
    """The nest with the function applied to each entry, and `blank` where it has none."""
    if isinstance(nest, list):
        return [mapped(part, function, blank) for part in nest]
    return blank if nest is None else function(nest)


class Buckets(NamedTuple):
    """The parameters of a curve or a surface."""

    indices: Nest
    """The buckets' indices, in the shape that the request gives them."""
    axes: Axes


class Bucketed(Input):
    """A curve or a surface."""

    @abstractmethod
    def buckets(self) -> Buckets: ...

    @abstractmethod
    def moved(self, index: Index, amount: float) -> Any:
        """With one bucket moved, or with all of them for the empty index. Raises `Refusal` if that leaves no curve or
        surface."""

    def room(self, index: Index) -> float:
        """How far one bucket can move either way."""
        return math.inf


class Parameter(NamedTuple):
    value: Any
    """A number, or the curve or surface whose buckets extend this parameter's key."""
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def room(self) -> float:
        """How far a number can move either way and stay within its range."""
        return float(min(self.value - self.lowest, self.highest - self.value))

    def buckets(self) -> Buckets:
        return self.value.buckets() if isinstance(self.value, Bucketed) else Buckets((), Axes(kind="flat"))


_STANDARD_KEYS = (Key("spot", 0), Key("volatility", 0), Key("dividend_yield", 0), Key("rate"))
FIRST_PAIR = Key("correlation", None, (0, 1))


class Parameterised(Input):
    """A part of a request whose fields are parameters. `spot`, `volatility`, `dividend_yield` and `rate` are found by
    their names, so a class need only say what else it has."""

    roles: ClassVar[Mapping[Kind, str]] = {}
    """The fields that stand for a kind under another name, as SABR's `forward` stands for the spot."""
    own_parameters: ClassVar[tuple[str, ...]] = ()
    """The fields that the Greek `parameters` reports."""

    def _fields(self) -> dict[Key, str]:
        named = {key: self.roles.get(key.kind, key.kind) for key in (*_STANDARD_KEYS, FIRST_PAIR)}
        named |= {Key("parameter", None, (name,)): name for name in self.own_parameters}
        return {key: field for key, field in named.items() if field in type(self).model_fields}

    def inputs(self) -> dict[Key, Parameter]:
        """Every input that can be moved. A curve or a surface is listed once, and lists its own buckets."""
        return {key: self.parameter(field) for key, field in self._fields().items()}

    def parameter(self, field: str) -> Parameter:
        """A field's value, with the range that its annotation gives it."""
        ranges = (each for each in type(self).model_fields[field].metadata if isinstance(each, Range))
        return Parameter(getattr(self, field), *next(((each.low, each.high) for each in ranges), ()))

    def moved(self, by: Mapping[Key, float]) -> Self:
        """A copy with these inputs moved. Raises `Refusal` if that leaves no model, now or when its process is made."""
        moved = self
        for key, amount in by.items():
            moved = moved.moved_one(key, amount)
        return moved

    def moved_one(self, key: Key, amount: float) -> Self:
        """Override this for a key that is not simply a field."""
        fields = self._fields()
        field, index = (fields[key], ()) if key in fields else (fields[key._replace(place=())], key.place)
        value = getattr(self, field)
        return self.but(**{field: value.moved(index, amount) if isinstance(value, Bucketed) else value + amount})
