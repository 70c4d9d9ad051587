"""The numba loops around the kernels: scramble a block of Sobol points, run it, and reduce it.

Memory is a few blocks whatever the number of paths. The functions share a file because numba's cache
does not see changes to a function compiled in from another.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Cached on disk, unless numba finds nowhere to write, as in a read-only container."""
    try:
        return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return njit(nogil=True, error_model="numpy", **options)(function)


CALL, FILL, MIX, ADD, REDUCE = range(5)
"""The kinds of step in `run_steps`."""

_reduction = partial(compiled, fastmath={"reassoc"})


@intrinsic
def _reverse_bits(_: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda _context, builder, _signature, args: builder.bitreverse(args[0])


@intrinsic
def _call_kernel(_: Any, address: Any, arguments: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        function = builder.inttoptr(args[0], ir.FunctionType(word, [word] * len(values)).as_pointer())
        return builder.call(function, values)

    return types.int64(address, arguments), generate


@compiled
def first_points(directions: Any, points: Any) -> None:
    """Fill `points` with the start of the sequence. Any aligned block is this one with some bits flipped."""
    for dimension in range(len(directions)):
        points[dimension, 0] = 0
        span, bit = 1, 0
        while span < points.shape[1]:
            for i in range(span):
                points[dimension, span + i] = points[dimension, i] ^ directions[dimension, bit]
            span, bit = 2 * span, bit + 1


@compiled
def scramble(directions: Any, leading: Any, seeds: Any, first: int, count: int, points: Any) -> None:
    """Owen-scramble `count` points from `first` on.

    The hash is of Laine and Karras's kind, with Vegdahl's multipliers: each bit depends only on those
    before it. The seed's uniform shift makes every point uniform, which is what unbiasedness needs.
    """
    word = np.uint32
    for dimension in range(len(directions)):
        flips = word(0)
        for bit in range(directions.shape[1]):
            flips = word(flips ^ (directions[dimension, bit] * word(first >> bit & 1)))
        shift, multiplier = word(seeds[dimension]), word(seeds[dimension] >> 32 | 1)
        for i in range(count):
            x = word(leading[dimension, i] ^ flips)
            x = word(x ^ word(x * word(0x3D20ADEA)))
            x = word(word(x + shift) * multiplier)
            x = word(x ^ word(x * word(0x05526C56)))
            x = word(x ^ word(x * word(0x53A22864)))
            points[dimension, i] = _reverse_bits(x)  # type: ignore[call-arg]


@_reduction
def _describe(values: Any, count: int) -> tuple[float, float, float, int]:
    """A block's sum, its squared deviations in all and at most, and how many values are not zero."""
    total, nonzero = 0.0, 0
    for i in range(count):
        total += values[i]
        nonzero += values[i] != 0
    mean, squares, peak = total / count, 0.0, np.int64(0)
    for i in range(count):
        square = (values[i] - mean) ** 2
        squares += square
        # Non-negative reals order as their bits do, and an integer maximum vectorises.
        peak = max(peak, np.float64(square).view(np.int64))
    return total, squares, np.int64(peak).view(np.float64), nonzero


@compiled
def _tally(totals: tuple[Any, Any, Any], quantity: int, replicate: int, values: Any, count: int, blocks: int) -> None:
    """Add a block of a quantity, which is the last of so many blocks."""
    sums, residues, spread = totals
    total, squares, peak, nonzero = _describe(values, count)
    # Knuth's two-sum keeps what the addition rounds off, so chunking cannot change a price.
    before = sums[quantity, replicate]
    after = before + total
    added = after - before
    residues[quantity, replicate] += (before - (after - added)) + (total - added)
    sums[quantity, replicate] = after
    # Chan's update of the mean and the squared deviations.
    gap = total / count - spread[quantity, 0]
    spread[quantity, 0] += gap / blocks
    spread[quantity, 1] += squares + gap * gap * count * (blocks - 1) / blocks
    spread[quantity, 2] = max(spread[quantity, 2], peak)
    spread[quantity, 3] += nonzero


@compiled
def run_blocks(
    calls: Any,
    terms: Any,
    weights: Any,
    constants: Any,
    directions: Any,
    stretched: int,
    seeds: Any,
    span: tuple[int, int, int],
    replicates: tuple[int, int],
    cursor: Any,
    most_work: int,
    headers: Any,
    workspace: tuple[Any, Any, Any, Any, Any, Any],
    totals: tuple[Any, Any, Any],
) -> int:
    """Run the points `span` = (start, stop, block) of a range of replicates, and return the work counted.

    A row of `calls` is (kernel, numbers, capacity, end of its terms, first of its totals). Each term
    (column, quantity) adds a weighted column of that kernel to a quantity, which starts from its constant. A row of
    `seeds` is a replicate's key, then its scrambles. `headers` has a sweep's for each replicate, or none.

    The cursor is the blocks that are done and the calls that are done of the next. It
    stops early once it has done `most_work`.
    """
    start, stop, block = span
    leading, points, scratch, columns, booked, values = workspace
    first_points(directions, leading)
    work, each = 0, (stop - start) // block
    while cursor[0] < replicates[1] * each:
        replicate, first = cursor[0] // each, start + cursor[0] % each * block
        header = np.int64(headers[replicate - replicates[0]].ctypes.data) if len(headers) else 0
        scramble(directions, leading, seeds[replicate, 1:], first, block, points)
        for quantity in range(0 if cursor[1] else len(values)):
            for i in range(block):
                values[quantity, i] = constants[quantity]
        term = calls[cursor[1] - 1, 3] if cursor[1] else 0
        for place in range(cursor[1], len(calls)):
            if work > most_work:
                cursor[1] = place
                return work
            call = calls[place]
            places = (np.int64(points.ctypes.data), np.int64(scratch.ctypes.data), np.int64(columns.ctypes.data))
            sizes = (seeds[replicate, 0], first, block, len(directions), stretched, call[2])
            own = (np.int64(booked[replicate % len(booked)].ctypes.data), call[4], 0, header)
            work += _call_kernel(call[0], (call[1], *places, *sizes, *own))  # type: ignore[call-arg]
            while term < call[3]:
                column, target, weight = columns[terms[term, 0]], values[terms[term, 1]], weights[term]
                for i in range(block):
                    target[i] += weight * column[i]
                term += 1
        cursor[0], cursor[1] = cursor[0] + 1, 0
        for quantity in range(len(values)):
            _tally(totals, quantity, replicate, values[quantity], block, cursor[0])
    return work


@partial(compiled, _nrt=False)
def run_steps(
    calls: Any,
    steps: Any,
    numbers: Any,
    directions: Any,
    seeds: Any,
    span: tuple[int, int, int],
    cursor: Any,
    most_work: int,
    workspace: tuple[Any, Any, Any, Any, Any, Any],
    totals: tuple[Any, Any, Any],
) -> int:
    """As `run_blocks`, but each block follows a list of steps on rows of paths. It stops only between blocks.
    Nothing here counts references, which would cost as much as a step.

    A row of `calls` is (kernel, numbers, capacity, Sobol dimensions, stretched). A step is (kind, target, three
    sources), and its `numbers` are a constant and the sources' weights. No kernel's `Totals` are kept.
    """
    start, stop, block = span
    leading, points, scratch, store, rows, spare = workspace
    first_points(directions, leading)
    work, each = 0, (stop - start) // block
    while cursor[0] < len(seeds) * each and work <= most_work:
        replicate, first = cursor[0] // each, start + cursor[0] % each * block
        scramble(directions, leading, seeds[replicate, 1:], first, block, points)
        cursor[0] += 1
        for step in range(len(steps)):
            kind, target, source = steps[step, 0], steps[step, 1], steps[step, 2]
            if kind == CALL:
                call = calls[source]
                places = (
                    np.int64(points.ctypes.data),
                    np.int64(scratch.ctypes.data),
                    np.int64(rows[target].ctypes.data),
                )
                sizes = (seeds[replicate, 0], first, block, call[3], call[4], call[2])
                own = (np.int64(spare.ctypes.data), 0, np.int64(store.ctypes.data), 0)
                work += _call_kernel(call[0], (call[1], *places, *sizes, *own))  # type: ignore[call-arg]
            elif kind == REDUCE:
                _tally(totals, target, replicate, rows[source], block, cursor[0])
            elif kind == ADD:
                into, a, weight = rows[target], rows[source], numbers[step, 1]
                for i in range(block):
                    into[i] += weight * a[i]
            elif kind == MIX:
                into, a, b, c = rows[target], rows[source], rows[steps[step, 3]], rows[steps[step, 4]]
                constant, x, y, z = numbers[step, 0], numbers[step, 1], numbers[step, 2], numbers[step, 3]
                for i in range(block):
                    into[i] = constant + x * a[i] + y * b[i] + z * c[i]
            else:
                into, constant = rows[target], numbers[step, 0]
                for i in range(block):
                    into[i] = constant
    return work
