"""Programs, and their split into structure, which is compiled, and numbers, which are arguments.

A program is a frozen dataclass. Its floats and arrays, however deeply nested in tuples and other
dataclasses, reach the kernel at run time. Everything else (classes, integers, flags) is structure.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.graph import LANES, Node, Value, lift, operation, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import TracedTable, number


class _Sized(Protocol):
    @property
    def sobol_dimensions(self) -> int:
        """How many stratified draws a path makes."""

    @property
    def capacity(self) -> int:
        """The slots of the longest buffer that a path uses."""


class PathProgram(_Sized, Protocol):
    def path(self, draws: Draws) -> list[Value]:
        """Simulate one path and return its columns, weighted by the draws' likelihood."""


class Block(NamedTuple):
    """The paths of one call of a kernel, numbered from 0."""

    lanes: int
    vectors: Value
    lane: Node
    draws: Callable[[Value], Draws]
    """Those of a vector."""
    stream: Callable[[Value], Stream]
    """Each lane's own, given its path's number."""
    shared: Stream
    """One for the whole block."""


class BlockProgram(_Sized, Protocol):
    def block(self, block: Block) -> Callable[[Draws], list[Value]]:
        """Simulate the paths together, and return what gives the columns of a vector of them."""


Program = PathProgram | BlockProgram
"""What can be compiled to a kernel."""


def lanes_of(program: Program) -> int:
    """A program with long loops may have a `lanes` that is a smaller power of two. Its code is then shorter, and
    stays in the processor's instruction cache."""
    return getattr(program, "lanes", LANES)


def begin(program: Program, block: Block) -> Callable[[Draws], list[Value]]:
    """Do whatever the program does for a whole block, and return what gives the columns of a vector."""
    return program.block(block) if hasattr(program, "block") else program.path


def split(program: object) -> tuple[tuple[Hashable, ...], NDArray[np.float64]]:
    """The structure of a program or a part of one, and its numbers: scalars and table headers, then the tables."""
    structure: list[Hashable] = []
    head: list[float] = []
    tables: dict[int, NDArray[np.float64]] = {}

    def visit(part: Any) -> None:
        if isinstance(part, float):
            structure.append("number")
            head.append(part)
        elif isinstance(part, np.ndarray):
            structure.append(("table", part.ndim))
            tables[len(head)] = part.ravel()
            head.extend((0, *part.shape))
        elif isinstance(part, tuple):
            structure.append(("tuple", len(part)))
            for item in part:
                visit(item)
        elif dataclasses.is_dataclass(part):
            structure.append(f"{type(part).__module__}.{type(part).__qualname__}")
            for field in dataclasses.fields(part):
                visit(getattr(part, field.name))
        else:
            structure.append(repr(part))

    visit(program)
    offset = len(head)
    for position, table in tables.items():
        head[position] = offset
        offset += table.size
    return tuple(structure), np.concatenate([head, *tables.values()], dtype=np.float64)


def _traced(part: Any, positions: Iterator[int]) -> Any:
    """The part with a node for each of its numbers, in the order of `split`."""
    if isinstance(part, float):
        return number(next(positions))
    if isinstance(part, np.ndarray):
        offset, *shape = (to_int(number(next(positions))) for _ in range(part.ndim + 1))
        return TracedTable(offset, tuple(shape))
    if isinstance(part, tuple):
        return tuple(_traced(item, positions) for item in part)
    if dataclasses.is_dataclass(part) and not isinstance(part, type):
        return type(part)(*(_traced(getattr(part, f.name), positions) for f in dataclasses.fields(part)))
    return part


def trace(program: Program) -> Node:
    """The graph of a kernel that runs the program over a block of paths, a vector of lanes at a time."""
    lanes = lanes_of(program)
    traced: Program = _traced(program, count())
    key, first, paths, sobol_dimensions, stretched, output = (
        Node("parameter", (), "buffer" if name == "output" else "int", name)
        for name in ("key", "first", "paths", "sobol_dimensions", "stretched", "output")
    )
    lane = Node("lane", (), "int", varying=True)

    def stream(path: Value) -> Stream:
        return Stream(key).child(0).child(first + path)

    def draws(vector: Value) -> Draws:
        offset = vector * lanes
        return Draws(
            stream=stream(offset + lane),
            shared=Stream(key).child(1).child(first + offset),
            sobol_dimensions=sobol_dimensions,
            stretched=stretched,
            lane_offset=offset,
        )

    block = Block(lanes, paths >> (lanes.bit_length() - 1), lane, draws, stream, Stream(key).child(2).child(first))
    columns = begin(traced, block)

    def run_vector(vector: Value, written: Node) -> Node:
        offset = vector * lanes
        for column, value in enumerate(columns(draws(vector))):
            written = operation("publish", written, lift(column, "int"), offset, lift(value), kind="buffer")
            written.varying = False
        return written

    return repeat(block.vectors, run_vector, output)
