"""Programs whose leading normal draws are moved: to sample around other centres, or to look for those centres."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pricing.kernels.draws import Draws, Moved
from pricing.kernels.functions import exp, normal_quantile
from pricing.kernels.graph import Node, Value, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.kernels.program import Block, Program, Wrapper, begin

_OWN_STREAM = 2**40
"""A label that no program gives to a child stream."""


class Leading(Protocol):
    """A frozen dataclass that is traced as part of a program."""

    @property
    def centres(self) -> Table:
        """[centre, dimension]."""

    def moved(self, plain: Draws) -> Draws: ...


@dataclass(frozen=True)
class ImportanceSampled(Wrapper):
    """A program on moved draws. Those that are not moved keep their law."""

    program: Program
    leading: Leading

    @property
    def sobol_dimensions(self) -> int:
        return self.program.sobol_dimensions + 1

    @property
    def capacity(self) -> int:
        return max(self.program.capacity, int(self.leading.centres.shape[1]))

    def block(self, block: Block) -> Callable[[Draws], list[Value]]:
        columns = begin(self.program, block._replace(draws=lambda vector: self._moved(block.draws(vector))))
        return lambda draws: columns(self._moved(draws))

    def _moved(self, draws: Draws) -> Draws:
        moved = self.leading.moved(draws._replace(stream=draws.stream.child(_OWN_STREAM)))
        return moved._replace(stream=draws.stream)


@dataclass(frozen=True)
class Mixture:
    """Each path is drawn around one of the centres, and weighted by the true density over the whole mixture's."""

    centres: Table
    slots: Table
    """Equally likely, each with the index of a centre."""
    offsets: Table
    """[centre]: the log of its share of the slots, less half its squared length."""

    @classmethod
    def of(cls, centres: Table, slots: list[int]) -> "Mixture":
        """With so many slots for each centre. If they add up to a power of two, Sobol points fill them evenly."""
        offsets = np.log(np.divide(slots, sum(slots))) - (centres * centres).sum(axis=1) / 2
        return cls(centres, np.repeat(np.arange(float(len(slots))), slots), offsets)

    def moved(self, plain: Draws) -> Draws:
        # The first dimension that is not stretched picks the centre, and the later ones each move up.
        picked = to_int(self.slots[to_int(plain.stratified(plain.stretched) * self.slots.shape[0])])
        count, size = self.centres.shape

        def normal(dimension: Value) -> Value:
            noise = normal_quantile(plain.stratified(dimension + select(dimension < plain.stretched, 0, 1)))
            return noise + select(dimension < size, self.centres[picked, select(dimension < size, dimension, 0)], 0.0)

        point = repeat(size, lambda i, point: point.write(i, normal(i)), Buffer.empty())

        def add_density(centre: Value, density: Value) -> Value:
            return density + exp(
                repeat(size, lambda i, total: total + self.centres[centre, i] * point.read(i), self.offsets[centre])
            )

        return plain._replace(moved=Moved(normal, plain.likelihood() / repeat(count, add_density, 0.0)))


@dataclass(frozen=True)
class Probe:
    """Each path of a block has its leading draws at one of the centres exactly, and is not weighted."""

    centres: Table
    uniform_reach: float
    """How many deviations out a draw may go if it is taken as a uniform one."""

    def moved(self, plain: Draws) -> Draws:
        path, size = plain.lane_offset + Node("lane", (), "int", varying=True), self.centres.shape[1]

        def normal(dimension: Value) -> Value:
            given = self.centres[path, select(dimension < size, dimension, 0)]
            return select(dimension < size, given, plain.normal(dimension))

        return plain._replace(moved=Moved(normal, 1.0, self.uniform_reach))
