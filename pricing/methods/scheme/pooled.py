"""The dated scheme for payoffs that end early: on each date, the paths still alive are packed into full vectors.

A block's paths are therefore simulated together, date by date. They all share their Poisson times, or a path
would draw other times in a bumped model, where it has other neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value, array, reinterpret, select
from pricing.kernels.loops import repeat
from pricing.kernels.lowering import BLOCK
from pricing.kernels.marks import all_fixed, fixed
from pricing.kernels.memory import Buffer
from pricing.kernels.program import Block, Wrapper
from pricing.methods.scheme.dated import DatedProgram
from pricing.methods.scheme.operators import CarriedOperators

MOST_SLOTS = 8192
"""For each path. Beyond this a block outgrows the processor's caches, and paths are not pooled."""


class _Pool(NamedTuple):
    """`slots` has a row for each of a path's numbers, and a column for each path of the block."""

    slots: Buffer
    alive: Buffer
    count: Value
    greeks: Buffer
    survey: Buffer


@dataclass(frozen=True)
class PooledProgram(Wrapper):
    """Every segment ends on a date. A path's slots are its state, its Greeks' factors, its payoff's memory, its
    motions and its legs."""

    dated: DatedProgram

    @property
    def capacity(self) -> int:
        return max(self.dated.capacity, self._vectors * self.slots)

    @property
    def slots(self) -> int:
        return int(self._first_leg + len(self.dated.legs.discounts) * self.dated.width)

    @property
    def _vectors(self) -> int:
        return BLOCK // self.lanes

    @property
    def _lane_bits(self) -> int:
        return self.lanes.bit_length() - 1

    @property
    def _first_memory(self) -> int:
        return self.dated.legs.bridge.factors + self.dated.legs.layout.greeks

    @property
    def _first_motion(self) -> int:
        return self._first_memory + len(self.dated.payoff.memory)

    @property
    def _first_leg(self) -> Value:
        return self._first_motion + self.dated.legs.bridge.dimensions

    def block(self, block: Block) -> Callable[[Draws], list[Value]]:
        """Simulate the block, and return what scores a vector of it."""
        dated, size = self.dated, self.dated.legs.bridge.factors
        pool = _Pool(*self._begin(block), block.vectors * self.lanes, Buffer.empty(), dated.legs.layout.new_survey())
        pool = repeat(dated.legs.bridge.steps, lambda segment, pool: self._cross(block, segment, pool), pool)

        def score(draws: Draws) -> list[Value]:
            def read(slot: Value) -> Value:
                return pool.slots.read(slot * self._vectors + (draws.lane_offset >> self._lane_bits))

            def read_leg(date: Value, place: int) -> Value:
                return read(self._first_leg + (date * dated.width + place))

            _, scores = dated.scores(read_leg, lambda greek, _: read(size + greek), draws)
            return [*scores, *(total * (1 / block.vectors) for total in dated.legs.layout.results(pool.survey))]

        return score

    def _begin(self, block: Block) -> tuple[Buffer, Buffer]:
        bridge = self.dated.legs.bridge

        def begin(vector: Value, buffers: tuple[Buffer, Buffer]) -> tuple[Buffer, Buffer]:
            (slots, alive), motions = buffers, bridge.draw(block.draws(vector))
            memory = enumerate(self.dated.payoff.memory, self._first_memory)
            for i, value in (*enumerate(self.dated.legs.scheme.start), *memory):
                slots = slots.write(i * self._vectors + vector, value)

            def keep(i: Value, slots: Buffer) -> Buffer:
                increment = motions.read(i + bridge.factors) - motions.read(i)
                return slots.write((self._first_motion + i) * self._vectors + vector, increment)

            paths = reinterpret(vector * self.lanes + block.lane, "real")
            return repeat(bridge.dimensions, keep, slots), alive.write(vector, paths)

        return repeat(block.vectors, begin, (Buffer.empty(), Buffer.empty()))

    def _cross(self, block: Block, segment: Value, before: _Pool) -> _Pool:
        dated, legs, size = self.dated, self.dated.legs, self.dated.legs.bridge.factors

        def cross_vector(vector: Value, pool: _Pool) -> _Pool:
            # Spare lanes of the last vector repeat its last path.
            place = vector * self.lanes + block.lane
            filled = place < before.count
            paths = reinterpret(pool.alive.gather(select(filled, place, before.count - 1)), "int")

            def gather(first: Value, count: int = size) -> list[Value]:
                return [pool.slots.gather((first + i) * BLOCK + paths) for i in range(count)]

            streams = block.stream(paths).child(segment), block.shared.child(segment)
            operators = CarriedOperators(
                legs.layout.units(), legs.layout.start_greeks(pool.greeks, legs.moving_greeks(segment)), pool.survey
            )
            normals = all_fixed(array(gather(self._first_motion + segment * size)))
            state, operators = legs.cross(segment, array(gather(0)), normals, streams, operators)
            state, spots, notes = legs.arrive(segment, state, operators)
            memory = gather(self._first_memory, len(dated.payoff.memory))
            ends, memory = dated.payoff.ends(segment + 1, spots, memory)
            slots, first = pool.slots, self._first_leg + (segment + 1) * dated.width
            kept = *enumerate(state), *enumerate(map(fixed, memory), self._first_memory)
            for slot, value in (*kept, *((first + i, value) for i, value in enumerate([*spots, *notes]))):
                slots = slots.scatter(slot * BLOCK + paths, value)

            def keep(greek: Value, slots: Buffer) -> Buffer:
                return slots.write(
                    (size + greek) * self._vectors + vector, fixed(operators.greeks.read(legs.layout.place(greek, 0)))
                )

            slots = legs.layout.for_greeks(legs.moving_greeks(segment), keep, slots)
            alive, count = pool.alive.append(pool.count, reinterpret(paths, "real"), filled & ~ends)
            return _Pool(slots, alive, count, operators.greeks, operators.survey)

        return repeat((before.count + (self.lanes - 1)) >> self._lane_bits, cross_vector, before._replace(count=0))
