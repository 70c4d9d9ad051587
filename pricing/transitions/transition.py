"""The one operation that moves a simulation on: from a state on one date to the state on the next.

An exact law, the Poisson scheme and time steps are each a `Transition`. The loop here makes whole paths of any of
them, for prices and adjoints. Early exercise takes a single leg of the same transition, from a state that it chooses.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from pricing.kernels.draws import Draws
from pricing.kernels.graph import LANES, Node, Value, array, select
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer
from pricing.transitions.bridge import Bridge
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path, record, slots

Term = str
"""A part of a model's law, in the words that a refusal uses for it. A model may name new ones, such as "jumps"."""
DIFFUSION, RANDOM_RATE, DROPS = "a diffusion", "a random rate", "discrete dividends"

MOST_LEVELS = 48
"""No run gets this far, as the last level alone would take 2⁴⁸ operations."""

Carried = TypeVar("Carried")
Walker = Callable[[Any, Noise], tuple[Any, Any]]
"""Advances a state over a whole path or over one leg. It gives that `Path` or `Step`, and the state at its end."""
Visit = Callable[[Carried, Any, Value], Carried]
"""Takes in what a walker gave, and its weight."""


class Step(NamedTuple):
    """Where a path stands on a date."""

    state: Any
    """The transition's own, in any nest of values."""
    spots: Sequence[Value]
    """Just before the date's dividends, and without any that are held in escrow."""
    discount: Value
    """What 1 paid on the date counts for: its discount factor, times any corrective weights so far."""
    factors: Sequence[Value] = ()
    """What must be known besides the spots to go on from here. Those that a rule should see come last."""
    notes: Sequence[Value] = ()
    """What is recorded of the leg that ends here, such as the variances that a barrier's bridge needs."""
    weight: Value = 1.0
    """The leg's own corrective weight, whose mean is 1."""


@dataclass(frozen=True)
class Transition(ABC):
    """A frozen dataclass that is traced as part of a program."""

    accepts: ClassVar[frozenset[Term]] = frozenset({DIFFUSION})
    """A model with any other term is refused, so that no part of it can be left out."""
    scalable: ClassVar[bool] = False
    """Whether a path is proportional to today's spots, so that payoffs can be differentiated along it."""
    changes_whole_state: ClassVar[bool] = False
    """Whether every leg changes every traced value of the state. Saying so spares a tracing of a long step."""

    bridge: Bridge
    """Over its steps, of which a leg has one or more."""

    @abstractmethod
    def today(self) -> Step: ...

    @abstractmethod
    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        """A path that is taken up on a date, with these spots after any dividend."""

    @abstractmethod
    def advance(self, leg: Value, state: Any, noise: Noise) -> Step:
        """From the date whose index is `leg` to the next."""

    @property
    def legs(self) -> Value:
        return self.bridge.steps

    def steps_before(self, date: Value) -> Value:
        return date

    @property
    def notes(self) -> int:
        """How many each step has."""
        return 0

    @property
    def lanes(self) -> int:
        return LANES

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions)

    @property
    def capacity(self) -> int:
        today = self.today()
        width = max(slots(1, len(today.spots), self.notes), len(today.factors))
        return max(self.bridge.capacity, int(self.legs + 1) * width)

    @property
    def has_density(self) -> bool:
        """Whether its paths come with the scores of their first leg."""
        return False

    @property
    def conditional(self) -> bool:
        """Whether its paths end in a forward and a deviation, for Black's formula to finish."""
        return False

    @property
    def most_paths(self) -> int:
        """The most that `branch` visits."""
        return 1

    def branch(self, state: Any, noise: Noise, walk: Walker, visit: Visit[Carried], carried: Carried) -> Carried:
        """Visit the paths whose weighted values add up to an unbiased estimate. Most transitions have just one."""
        return visit(carried, walk(state, noise)[0], 1.0)

    def complete(self, path: Path, state: Any, noise: Noise) -> Path:
        """The path with whatever else this transition knows of it, given the state at its end."""
        return path

    def for_adjoint(self, *, held: bool) -> Self | None:
        """A version that a reverse sweep can differentiate, if there is one. With `held`, its paths are scored."""
        return None

    def for_one_leg(self, *, rough: bool = False) -> Self:
        """A version without the devices that only a whole path can use. A `rough` one may be a little biased, and
        visits one path only."""
        return self

    def factor_means(self, leg: Value, factors: list[Value]) -> list[Value] | None:
        """At the end of a leg. Given these, an exercise rule takes out noise that mirrored draws leave."""
        return None

    def walk(self, state: Any, noise: Noise) -> tuple[Path, Any]:
        """The path over all the dates, and the state at its end."""
        today = self.today()
        count = len(today.factors)

        def advance(leg: Value, carried: tuple[Any, Buffer, list[Buffer]]) -> tuple[Any, Buffer, list[Buffer]]:
            step, date = self.advance(leg, carried[0], noise), leg + 1
            rows = record(carried[1], date, step.spots, step.discount, *step.notes)
            return step.state, rows, [each.write(date * count, *step.factors) for each in carried[2]]

        first = state, record(Buffer.empty(), 0, today.spots, 1.0), [Buffer.empty()] if count else []
        end, rows, kept = repeat(self.legs, advance, first, dense=self.changes_whole_state)
        path = Path(rows, len(today.spots), self.legs, self.notes, stream=noise.draws.stream)
        path = replace(path, factors=lambda date: [kept[0].read(date * count + i) for i in range(count)])
        return self.complete(path, end, noise), end

    def visit_paths(self, draws: Draws, visit: Visit[Carried], carried: Carried) -> Carried:
        return self.branch(self.today().state, Noise.of_path(draws, self.bridge), self.walk, visit, carried)

    def sample(self, draws: Draws, evaluate: Callable[[Path], list[Value]], size: int) -> list[Value]:
        """Unbiased estimates of the means of the `size` values that `evaluate` gives of a path."""

        def add(totals: Any, path: Path, weight: Value) -> Any:
            values = evaluate(replace(path, share=weight))
            finite = [select(abs(value) < math.inf, value, 0.0) for value in values] if path.dispensable else values
            return totals + weighted(finite, weight)

        return list(self.visit_paths(draws, add, array([0] * size)))


def weighted(values: Sequence[Value], weight: Value) -> Any:
    """A path with no weight may be one that has run off to infinity, so its values are not read."""
    may_be_void = isinstance(weight, Node) and weight.varying
    return array([select(abs(weight) <= 0, 0.0, x * weight) if may_be_void else x * weight for x in values])


def over_levels(
    draws: Draws, continuation: Value, body: Callable[[Value, Value, Carried], Carried], carried: Carried
) -> Carried:
    """Rhee and Glynn's sum of changes between levels, which goes on to each next level with this probability.

    The body is given a level and its whole weight: what it adds to its own change, less what it takes from the next.
    """

    def goes_on(level: Value) -> Value:
        return True if isinstance(level, int) else draws.shared.uniform(level) < continuation

    def add(level: Value, both: tuple[Value, Carried]) -> tuple[Value, Carried]:
        weight, following = both[0], both[0] / continuation
        return following, body(level, weight - select(goes_on(level + 1), following, 0.0), both[1])

    return repeat_while(lambda level, _: goes_on(level), add, (1.0, carried))[1]
