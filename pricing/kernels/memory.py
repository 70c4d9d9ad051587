"""Memory in traced code: read-only tables of numbers, and per-path scratch buffers."""

from typing import Any, NamedTuple, TypeAlias

from pricing.kernels.graph import Node, Value, lift, operation, select, to_int
from pricing.kernels.loops import open_scopes, repeat_while

Table: TypeAlias = Any
"""An array of floats that a program holds. A kernel sees it as a `TracedTable`."""


def number(position: Value, moving: bool = False) -> Node:
    """One of the kernel's run-time numbers. A sweep gives the derivative by those that are moving."""
    return operation("number", lift(position, "int"), kind="real", detail=moving)


class TracedTable(NamedTuple):
    """An array among the kernel's numbers. Its size is read at run time too, so it can change freely."""

    offset: Value
    shape: tuple[Value, ...]
    moving: bool = False

    def __getitem__(self, index: Any) -> Any:
        *outer, last = index if isinstance(index, tuple) else (index,)
        row = 0
        for coordinate, size in zip(outer, self.shape[1:], strict=True):
            row = (row + coordinate) * size
        return number(self.offset + row + last, self.moving)


def entries(table: Table, start: Value, offset: Value, count: int) -> list[Value]:
    """An even count of neighbouring entries of a flat table, from `start` + `offset`.

    `start` is an integer and `offset` a whole real. Loading two entries at a time for each lane, and
    transposing, is quicker than a gather for each entry.
    """
    if isinstance(start, Node) and start.varying:
        start, offset = 0, offset + start
    if not (isinstance(offset, Node) and offset.varying):
        return [table[start + to_int(offset) + i] for i in range(count)]
    pairs = [operation("pair", table.offset + start, offset, detail=(i, table.moving)) for i in range(0, count, 2)]
    return [operation("half", pair, detail=half) for pair in pairs for half in range(2)]


def locate(starts: Table, point: Value) -> Value:
    """The index of the last of the sorted `starts` at or below the point; 0 if there is none."""
    if not isinstance(starts, TracedTable):
        return max(int(starts.searchsorted(point, side="right")) - 1, 0)

    def halve(_: Value, state: tuple[Value, Value]) -> tuple[Value, Value]:
        low, span = state
        half = span >> 1
        return select(starts[low + half] <= point, low + half, low), span - half

    return repeat_while(lambda _, state: state[1] > 1, halve, (0, starts.shape[0]))[0]


class Buffer(NamedTuple):
    """Scratch space for each path, as long as the program's `capacity`.

    Writing gives the buffer back in its new state; the old state must not be read again.
    """

    contents: Node

    @classmethod
    def empty(cls) -> "Buffer":
        contents = Node("buffer", (), "buffer")
        contents.scopes = open_scopes.get()
        return cls(contents)

    def read(self, slot: Value) -> Node:
        return operation("read", self.contents, lift(to_int(slot), "int"), kind="real", varying=True)

    def write(self, slot: Value, *values: Value) -> "Buffer":
        """Put the values in consecutive slots."""
        buffer = self
        for i, value in enumerate(values):
            buffer = buffer._changed("write", lift(to_int(slot) + i, "int"), lift(value))
        return buffer

    def gather(self, places: Value) -> Node:
        """Each lane reads a place of its own, counted as slot × lanes + lane."""
        return operation("gather", self.contents, places, kind="real", varying=True)

    def scatter(self, places: Value, value: Value) -> "Buffer":
        """Each lane writes to a place of its own."""
        return self._changed("scatter", places, lift(value))

    def append(self, place: Value, value: Value, kept: Node) -> tuple["Buffer", Value]:
        """Pack the values of the kept lanes from a place on, and return the next place. That one is spoilt."""
        taken = operation("count", kept, kind="int")
        taken.varying = False
        return self._changed("append", lift(place, "int"), lift(value), kept), place + taken

    def _changed(self, op: str, *args: Node) -> "Buffer":
        contents = Node(op, (self.contents, *args), "buffer")
        contents.varying = False
        return Buffer(contents)


class Totals(NamedTuple):
    """Sums over all the paths of a run, as many as it likes. They cost far less than columns, and have no errors."""

    state: Node

    @classmethod
    def open(cls) -> "Totals":
        state = Node("parameter", (), "buffer", "totals")
        state.scopes = open_scopes.get()
        return cls(state)

    def add(self, place: Value, value: Value) -> "Totals":
        """A call whose totals are not wanted has no first one, and adds everything to a spare."""
        first = Node("parameter", (), "int", "first_total")
        state = Node("total", (self.state, select(first > 0, first + place, 0), lift(value)), "buffer")
        state.varying = False
        return Totals(state)

    def close(self, value: Value) -> Node:
        """The value, tied to the additions: they are made only if it is used."""
        return Node("after", (lift(value), self.state), "real", varying=isinstance(value, Node) and value.varying)
