"""Programs, and their split into structure, which is compiled, and numbers, which are arguments.

A program is a frozen dataclass. Its floats and arrays, however deeply nested in tuples and other
dataclasses, reach the kernel at run time. Everything else (classes, integers, flags) is structure.
"""

import dataclasses
from collections.abc import Hashable, Iterator
from itertools import count
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.graph import LANES, Node, Value, lift, operation, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import TracedTable, number


class Program(Protocol):
    """What can be compiled to a kernel."""

    @property
    def sobol_dimensions(self) -> int:
        """How many stratified draws a path makes."""

    @property
    def capacity(self) -> int:
        """The slots of the longest buffer that a path uses."""

    def path(self, draws: Draws) -> list[Value]:
        """Simulate one path and return its columns, weighted by the draws' likelihood."""


def split(program: Program) -> tuple[tuple[Hashable, ...], NDArray[np.float64]]:
    """The program's structure, and its numbers: scalars and table headers first, then the tables."""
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
    traced: Program = _traced(program, count())
    key, first, paths, sobol_dimensions, stretched, output = (
        Node("parameter", (), "buffer" if name == "output" else "int", name)
        for name in ("key", "first", "paths", "sobol_dimensions", "stretched", "output")
    )
    lane = Node("lane", (), "int", varying=True)

    def run_vector(vector: Value, written: Node) -> Node:
        offset = vector * LANES
        draws = Draws(
            stream=Stream(key).child(0).child(first + offset + lane),
            shared=Stream(key).child(1).child(first + offset),
            sobol_dimensions=sobol_dimensions,
            stretched=stretched,
            lane_offset=offset,
        )
        for column, value in enumerate(traced.path(draws)):
            written = operation("publish", written, lift(column, "int"), offset, lift(value), kind="buffer")
            written.varying = False
        return written

    return repeat(paths >> (LANES.bit_length() - 1), run_vector, output)
