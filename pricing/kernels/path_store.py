"""Memory that one kernel writes for a block of paths, and later kernels read."""

from typing import NamedTuple

from pricing.kernels.draws import Draws
from pricing.kernels.graph import LANES, Node, Value
from pricing.kernels.memory import Buffer


class PathStore(NamedTuple):
    """A slot holds a number for each path of the block, so its writer and its readers may differ in their lanes.

    As with a buffer, writing gives the path store back in its new state. A write that nothing reads is left out.
    """

    buffer: Buffer
    vectors: Value
    vector: Value

    @classmethod
    def of(cls, draws: Draws, lanes: int = LANES) -> "PathStore":
        """As the paths of these draws see it."""
        bits, paths = lanes.bit_length() - 1, Node("parameter", (), "int", "paths")
        return cls(Buffer(Node("parameter", (), "buffer", "tape")), paths >> bits, draws.lane_offset >> bits)

    def read(self, slot: Value) -> Node:
        return self.buffer.read(slot * self.vectors + self.vector)

    def write(self, slot: Value, *values: Value) -> "PathStore":
        """Put the values in consecutive slots."""
        buffer = self.buffer
        for i, value in enumerate(values):
            buffer = buffer.write((slot + i) * self.vectors + self.vector, value)
        return self._replace(buffer=buffer)
