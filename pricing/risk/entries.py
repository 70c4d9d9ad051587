"""The entries of each Greek, the shape that they are reported in, and what each moves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pricing.methods.base import Column
from pricing.models import dials
from pricing.models.base import Dial, Model, Shift
from pricing.models.dials import Places
from pricing.result import Axes

PER_UNDERLYING = ("delta", "vega", "dividend_rho", "vanna", "volga")
BUCKETED = ("bucketed_vega", "bucketed_rho")
OF_VOLATILITY = ("vega", "vanna", "volga", "bucketed_vega")
OF_CARRY = ("rho", "dividend_rho", "bucketed_rho")


class Shape(NamedTuple):
    places: Places
    """Each entry's indices, where it goes in the answer. An entry may go in two places, and None is no entry."""
    labels: list[str] | None = None
    axes: list[Axes] | None = None

    def columns(self, name: str) -> list[Column]:
        return [Column(name, entry) for entry in dict.fromkeys(_flattened(self.places))]

    def numbered(self, first: int) -> Any:
        """The places, each with its entry's number among the columns."""
        numbers = {entry: i for i, entry in enumerate(dict.fromkeys(_flattened(self.places)), first)}

        def number(places: Places | None) -> Any:
            if isinstance(places, list):
                return list(map(number, places))
            return None if places is None else numbers[places]

        return number(self.places)


def _flattened(places: Places | None) -> Iterator[tuple[int, ...]]:
    if isinstance(places, list):
        for part in places:
            yield from _flattened(part)
    elif places is not None:
        yield places


def shape_of(name: str, model: Model, underlyings: int) -> Shape:
    """A lone underlying's entry is not put in a list."""
    each = range(underlyings)
    if name in PER_UNDERLYING:
        return Shape([(i,) for i in each] if underlyings > 1 else (0,))
    match name:
        case "gamma":
            return Shape([[(min(i, j), max(i, j)) for j in each] for i in each] if underlyings > 1 else (0, 0))
        case "correlation":
            factors = range(max(underlyings, 2))
            return Shape([[None if i == j else (min(i, j), max(i, j)) for j in factors] for i in factors])
        case "parameters":
            return Shape([(i,) for i in range(len(model.constants))], labels=list(model.constants))
        case "bucketed_vega":
            places, axes = zip(*(dials.volatility_buckets(model, asset) for asset in each), strict=True)
            return Shape(list(places) if underlyings > 1 else places[0], axes=list(axes))
        case "bucketed_rho":
            pillars, axis = dials.rate_buckets(model)
            return Shape(pillars, axes=[axis])
    return Shape(())


def shift_of(column: Column, step: float) -> Shift:
    """For an entry of the first order."""
    match column:
        case "delta", (i,):
            return Shift(spots=((i, step),))
        case "vega" | "bucketed_vega", (i,):
            return Shift(volatilities=((i, step),))
        case "rho" | "bucketed_rho", ():
            return Shift(rate=step)
        case "theta", _:
            return Shift(elapsed=step)
    return Shift(dial=(Dial(*column), step))
