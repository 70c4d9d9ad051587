"""Programs, and their split into structure, which is compiled, and numbers, which are arguments.

A program is a frozen dataclass. Its floats and arrays, however deeply nested in tuples and other
dataclasses, reach the kernel at run time. Everything else (classes, integers, flags) is structure.
"""

import dataclasses
from collections.abc import Callable, Container, Hashable, Iterator
from itertools import count
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.graph import LANES, Node, Value, lift, operation, spread, to_int
from pricing.kernels.loops import open_scopes, repeat
from pricing.kernels.marks import CHANNELS
from pricing.kernels.memory import TracedTable, number
from pricing.kernels.reverse import sweep

_Part = TypeVar("_Part")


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
    """Gives the draws of a vector."""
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


class Wrapper:
    """A program, or a part of one, that draws and stores as its first field does."""

    @property
    def _inner(self) -> Any:
        return next(iter(vars(self).values()))

    @property
    def sobol_dimensions(self) -> int:
        return int(self._inner.sobol_dimensions)

    @property
    def capacity(self) -> int:
        return int(self._inner.capacity)

    @property
    def lanes(self) -> int:
        return lanes_of(self._inner)


def begin(program: Program, block: Block) -> Callable[[Draws], list[Value]]:
    """Do whatever the program does for a whole block, and return what gives the columns of a vector."""
    return program.block(block) if hasattr(program, "block") else program.path


@dataclasses.dataclass(frozen=True)
class Differentiated(Wrapper):
    """A program with objectives after its columns. Its kernel also sums their derivatives by the moving numbers."""

    program: Program
    moving: list[int]
    """The positions of those scalars, and of those tables' headers."""
    whole_block: bool
    """Whether the paths of a block are simulated together, and so must be swept together."""

    def block(self, block: Block) -> Callable[[Draws], list[Value]]:
        return begin(self.program, block)


class Parts(NamedTuple):
    structure: tuple[Hashable, ...]
    numbers: NDArray[np.float64]
    """Scalars and table headers, then the tables."""
    tables: dict[int, NDArray[np.float64]]
    """By the position of the header, which holds where the table starts."""
    modules: set[str]
    """Where its classes are written."""


def split(program: object) -> tuple[tuple[Hashable, ...], NDArray[np.float64]]:
    """The structure of a program or a part of one, and its numbers."""
    return parts_of(program)[:2]


def parts_of(program: object) -> Parts:
    structure: list[Hashable] = []
    head: list[float] = []
    tables: dict[int, NDArray[np.float64]] = {}
    modules: set[str] = set()

    def visit(part: Any) -> None:
        if isinstance(part, float):
            structure.append("number")
            head.append(part)
        elif isinstance(part, np.ndarray):
            structure.append(("table", part.ndim))
            tables[len(head)] = part
            head.extend((0, *part.shape))
        elif isinstance(part, tuple):
            structure.append(("tuple", len(part)))
            for item in part:
                visit(item)
        elif dataclasses.is_dataclass(part):
            structure.append(f"{type(part).__module__}.{type(part).__qualname__}")
            modules.add(type(part).__module__)
            for field in dataclasses.fields(part):
                visit(getattr(part, field.name))
        else:
            structure.append(repr(part))

    visit(program)
    offset = len(head)
    for position, table in tables.items():
        head[position] = offset
        offset += table.size
    numbers = np.concatenate([head, *map(np.ravel, tables.values())], dtype=np.float64)
    return Parts(tuple(structure), numbers, tables, modules)


def _traced(part: Any, positions: Iterator[int], moving: Container[int]) -> Any:
    """The part with a node for each of its numbers, in the order of `split`."""
    if isinstance(part, float):
        return number(position := next(positions), position in moving)
    if isinstance(part, np.ndarray):
        header = [next(positions) for _ in range(part.ndim + 1)]
        offset, *shape = (to_int(number(position)) for position in header)
        return TracedTable(offset, tuple(shape), header[0] in moving)
    if isinstance(part, tuple):
        return tuple(_traced(item, positions, moving) for item in part)
    if dataclasses.is_dataclass(part) and not isinstance(part, type):
        return type(part)(
            **{f.name: _traced(getattr(part, f.name), positions, moving) for f in dataclasses.fields(part)}
        )
    return part


def symbolic(part: _Part) -> _Part:
    """A program or a part of one as it is traced, with a node for each of its numbers."""
    traced: _Part = _traced(part, count(), ())
    return traced


def trace(program: Program) -> Node:
    """The graph of a kernel that runs the program over a block of paths, a vector of lanes at a time."""
    lanes = lanes_of(program)
    traced: Program = _traced(program, count(), set(program.moving) if isinstance(program, Differentiated) else ())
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
    if isinstance(program, Differentiated):
        return (_swept_together if program.whole_block else _swept_by_vector)(traced, block, output)
    columns = begin(traced, block)
    return repeat(block.vectors, lambda vector, out: _published(columns(draws(vector)), out, vector * lanes), output)


def _published(columns: list[Value], written: Node, offset: Value) -> Node:
    for column, value in enumerate(each for each in columns if not _is_objective(each)):
        written = operation("publish", written, lift(column, "int"), offset, lift(value), kind="buffer")
        written.varying = False
    return written


def _is_objective(column: Value) -> bool:
    return isinstance(column, Node) and column.op == "objective"


def _stack_height() -> Node:
    height = Node("stack_height", (), "int")
    height.scopes = open_scopes.get()
    return height


def _after_sweep(written: Node, objectives: dict[int, Node], guarded_from: int, height: Node) -> Node:
    """The output, once the objectives are swept and the stack is back at this height."""
    done = Node("after", (written, Node("release", (sweep(objectives, guarded_from), height), "buffer")), "buffer")
    done.varying = False
    return done


def _swept_by_vector(program: Program, block: Block, output: Node) -> Node:
    columns = begin(program, block)

    def run_vector(vector: Value, written: Node) -> Node:
        height, values = _stack_height(), columns(block.draws(vector))
        found = list(filter(_is_objective, values))
        objectives = {each.detail[0]: each.args[0] for each in found}
        return _after_sweep(_published(values, written, vector * block.lanes), objectives, found[0].detail[1], height)

    return repeat(block.vectors, run_vector, output)


def _swept_together(program: Program, block: Block, output: Node) -> Node:
    height, columns, found = _stack_height(), begin(program, block), list[Node]()

    def run_vector(vector: Value, carried: tuple[Node, list[Value]]) -> tuple[Node, list[Value]]:
        found[:] = filter(_is_objective, values := columns(block.draws(vector)))
        added = {each.detail[0]: each.args[0] for each in found}
        sums = [total + added.get(channel, 0) for channel, total in enumerate(carried[1])]
        return _published(values, carried[0], vector * block.lanes), sums

    written, sums = repeat(block.vectors, run_vector, (output, [spread(0.0) for _ in CHANNELS]), dense=True)
    return _after_sweep(written, {each.detail[0]: sums[each.detail[0]] for each in found}, found[0].detail[1], height)
