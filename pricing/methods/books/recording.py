"""Programs that put their paths on the path store, and the view through which a product reads them back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, cast

from pricing import limits
from pricing.kernels.draws import Draws
from pricing.kernels.functions import floor, maximum, minimum
from pricing.kernels.graph import Value, array, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.kernels.path_store import PathStore
from pricing.kernels.program import PathProgram, Wrapper
from pricing.products.contract import Payoff
from pricing.transitions.path import Path, record, slots
from pricing.transitions.transition import Transition, weighted

_COUNT, FIRST_PART = range(2)
"""An exact sample's slots: the number of its parts, and then each in turn."""
_WEIGHT, _DEVIATION, _SCORES = range(3)
"""A part's slots. The curvature follows the scores, and then come the dates."""


@dataclass(frozen=True)
class Unit(Payoff):
    """1, undiscounted. A method's columns for it are the factors by which it would multiply any payoff."""

    def value(self, path: Path) -> Value:
        return 1.0


class PathMaker(PathProgram, Protocol):
    def simulate(self, draws: Draws) -> tuple[Path, list[Value]]:
        """The path, as well as its columns."""


@dataclass(frozen=True)
class Recorded(Wrapper):
    """A method's program for the unit payoff. The path store gets some of its columns, and then its path."""

    program: PathMaker
    kept: tuple[int, ...]
    """The columns that are stored, the payoff's first."""

    def path(self, draws: Draws) -> list[Value]:
        path, columns = self.program.simulate(draws)
        store = _copied(path, PathStore.of(draws, self.lanes), len(self.kept))
        columns[self.kept[0]] = store.write(0, *(columns[i] for i in self.kept)).read(0)
        return columns


@dataclass(frozen=True)
class Sampled(Wrapper):
    """An exact sampler's weighted paths. Its one column is their number."""

    sampler: Transition
    stride: float
    """The slots of a part."""
    with_density: bool

    def path(self, draws: Draws) -> list[Value]:
        likelihood = draws.likelihood()

        def keep(state: tuple[PathStore, Value], path: Path, weight: Value) -> tuple[PathStore, Value]:
            (store, count), assets = state, range(path.underlyings)
            first = FIRST_PART + count * to_int(self.stride)
            store = store.write(first + _WEIGHT, weight * likelihood)
            if path.deviation is not None:
                store = store.write(first + _DEVIATION, path.deviation)
            if self.with_density and path.scores is not None and path.curvature is not None:
                bends = [path.curvature[i, j] for i in _curved(len(assets)) for j in assets]
                store = store.write(first + _SCORES, *(path.scores[i] for i in assets), *bends)
            return _copied(path, store, first + part_header(len(assets))), count + 1

        store, count = self.sampler.visit_paths(draws, keep, (PathStore.of(draws), 0))
        return [store.write(_COUNT, count).read(_COUNT)]


def part_header(underlyings: int) -> int:
    """The slots of a part before its dates."""
    return _SCORES + underlyings * (1 + len(_curved(underlyings)))


def _curved(underlyings: int) -> range:
    return range(underlyings if underlyings <= limits.MAX_GAMMA_ASSETS else 0)


class _Offset(NamedTuple):
    store: PathStore
    first: Value

    def write(self, slot: Value, *values: Value) -> "_Offset":
        return self._replace(store=self.store.write(self.first + slot, *values))


def _copied(path: Path, store: PathStore, first: Value) -> PathStore:
    def copy(date: Value, store: PathStore) -> PathStore:
        written = record(cast(Buffer, _Offset(store, first)), date, path.spots(date), path.discount(date))
        return cast(_Offset, written).store

    return repeat(path.last + 1, copy, store)


@dataclass(frozen=True)
class View:
    """Some dates of a recorded path, as a path of their own. A product so sees what it would see alone."""

    places: Table
    """[date]: its first slot."""
    underlyings: int

    def path(self, store: PathStore, first: Value = 0) -> Path:
        return Path(cast(Buffer, _Rows(self, store, first)), self.underlyings, self.places.shape[0] - 1)


class _Rows(NamedTuple):
    view: View
    store: PathStore
    first: Value

    def read(self, slot: Value) -> Value:
        width, places = slots(1, self.view.underlyings), self.view.places
        date = floor((slot + 0.5) * (1 / width))
        column = slot - to_int(date) * width
        # Both sides of a select are computed, and the one not chosen may read a date that does not exist.
        date = to_int(minimum(maximum(date, 0.0), places.shape[0] - 1))
        return self.store.read(self.first + to_int(places[date]) + column)


@dataclass(frozen=True)
class Replay:
    """A sampler whose paths are those that `Sampled` recorded."""

    sobol_dimensions: ClassVar[int] = 0

    view: View
    stride: float | None
    """The slots of a part, if there may be more than one."""
    scalable: bool
    has_density: bool
    conditional: bool

    @property
    def capacity(self) -> int:
        return slots(len(self.view.places), self.view.underlyings)

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]], size: int) -> list[Value]:
        store, assets = PathStore.of(draws), self.view.underlyings

        def part_at(first: Value) -> Any:
            path, weight = self.view.path(store, first), store.read(first + _WEIGHT)
            if self.conditional:
                path = replace(path, deviation=store.read(first + _DEVIATION))
            if self.has_density:
                numbers = array([store.read(first + slot) for slot in range(_SCORES, part_header(assets))])
                path = replace(path, scores=numbers[:assets], curvature=numbers[assets:].reshape(-1, assets))
            return array(evaluate(path)), weight

        if self.stride is None:
            values, weight = part_at(FIRST_PART)
            return list(values * weight)
        stride, zeros = to_int(self.stride), array([0.0] * size)
        return list(
            repeat(store.read(_COUNT), lambda i, total: total + weighted(*part_at(FIRST_PART + i * stride)), zeros)
        )
