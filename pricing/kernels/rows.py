"""A kernel as a function from rows of numbers to rows of numbers, for those who keep the paths and not their sums."""

import ctypes

import numpy as np
from numpy.typing import NDArray

from pricing import pieces
from pricing.kernels.adjoints import aligned
from pricing.kernels.batch import SECONDS_PER_WORK
from pricing.kernels.compiler import Compiled
from pricing.kernels.draws import Stream
from pricing.kernels.graph import LANES, Node
from pricing.kernels.lowering import BLOCK

_KERNEL = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 15)
_LABEL = 2**42


def block_stream() -> Stream:
    """Draws that all the paths of a block share, for traced code that has not been handed any."""
    key, first = (Node("parameter", (), "int", name) for name in ("key", "first"))
    return Stream(key).child(_LABEL).child(first)


def map_rows(program: Compiled, key: int, rows: NDArray[np.float64], columns: int) -> tuple[NDArray[np.float64], float]:
    """Run a program that reads its `PathStore` from rows[block, slot, path], on pseudo-random numbers.

    Gives [block, column, path], and the nominal seconds of a path.
    """
    rows, kernel = np.ascontiguousarray(rows), _KERNEL(program.kernel.address)
    scratch, spare = aligned(program.kernel.buffers * program.capacity, LANES), aligned(1, BLOCK)
    results = np.empty((len(rows), columns, BLOCK))
    numbers, space, unused, source, target = (
        each.ctypes.data for each in (program.numbers, scratch, spare, rows, results)
    )
    work = 0
    for block in range(len(rows)):
        pieces.checkpoint()
        output, store = target + block * results.strides[0], source + block * rows.strides[0]
        work += kernel(
            numbers, unused, space, output, key, block * BLOCK, BLOCK, 0, 0, program.capacity, unused, 0, store, 0
        )
    return results, work * SECONDS_PER_WORK / (len(rows) * BLOCK)
