"""An exact sample as a weighted sum of paths, for those who must keep the paths and not only their value."""

from collections.abc import Callable
from typing import Protocol, TypeVar, runtime_checkable

from pricing.kernels.draws import Draws
from pricing.kernels.graph import Node, Value, select
from pricing.kernels.loops import repeat_while
from pricing.samplers.path import Path, Sampler

State = TypeVar("State")
Visit = Callable[[State, Path, Value], State]
"""Takes in a path and its weight."""

MOST_LEVELS = 48
"""No run gets this far, as the last level alone would take 2⁴⁸ operations."""


@runtime_checkable
class Composite(Protocol):
    """A sampler that evaluates more than one path."""

    @property
    def most_parts(self) -> int: ...

    def parts(self, draws: Draws, visit: Visit[State], state: State) -> State:
        """Visit paths whose weighted values add up to what `sample` gives."""


def most_parts(sampler: Sampler) -> int:
    return sampler.most_parts if isinstance(sampler, Composite) else 1


def visit_parts(sampler: Sampler, draws: Draws, visit: Visit[State], state: State) -> State:
    if hasattr(sampler, "parts"):
        visited: State = sampler.parts(draws, visit, state)
        return visited
    paths: list[Path] = []
    marker = Node("marker", (), "real", varying=True)

    def keep(path: Path) -> list[Value]:
        paths.append(path)
        return [marker]

    if sampler.sample(draws, keep)[0] is not marker:
        raise TypeError(f"{type(sampler).__name__} weighs its paths, so it must list its parts")
    return visit(state, paths[0], 1.0)


def over_levels(draws: Draws, continuation: Value, body: Callable[[Value, Value, State], State], state: State) -> State:
    """Rhee and Glynn's sum of changes, taken level by level. The body is given the level and its whole weight:
    what its value adds to its own change, less what it takes from the next."""

    def goes_on(level: Value) -> Value:
        return True if isinstance(level, int) else draws.shared.uniform(level) < continuation

    def add(level: Value, carried: tuple[Value, State]) -> tuple[Value, State]:
        weight, following = carried[0], carried[0] / continuation
        return following, body(level, weight - select(goes_on(level + 1), following, 0.0), carried[1])

    return repeat_while(lambda level, _: goes_on(level), add, (1.0, state))[1]
