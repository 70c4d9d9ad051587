"""Compile a function of a few columns to a kernel, and run it row by row."""

import ctypes
import uuid
from dataclasses import dataclass

import numpy as np

from pricing.kernels.compiler import compile_program
from pricing.kernels.graph import LANES, Node
from pricing.kernels.lowering import BLOCK

_functions = {}
_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 14)
_CAPACITY = 64


@dataclass(frozen=True)
class _RowProgram:
    function: int
    columns: int
    rows: np.ndarray
    capacity = _CAPACITY
    sobol_dimensions = 0

    def path(self, draws):
        row = draws.lane_offset + Node("lane", (), "int", varying=True)
        return _functions[self.function](draws, *(self.rows[row, i] for i in range(self.columns)))


def run_kernel(function, *columns, outputs=1):
    """`function(draws, *values)` returns a list of traced values; the result has a row for each."""
    number = uuid.uuid4().int  # The kernel's key, in a cache that other processes share.
    _functions[number] = function
    rows = np.column_stack(columns).astype(float)
    results = []
    for first in range(0, len(rows), BLOCK):
        block = np.resize(rows[first : first + BLOCK], (BLOCK, len(columns)))
        kernel, numbers, *_ = compile_program(_RowProgram(number, len(columns), block))
        arrays = numbers, np.zeros(BLOCK), np.zeros(LANES * _CAPACITY * kernel.buffers), np.zeros((outputs, BLOCK))
        _KERNEL(kernel.address)(*(array.ctypes.data for array in arrays), 1, first, BLOCK, 0, 0, _CAPACITY, 0, 0, 0, 0)
        results.append(arrays[-1])
    return np.hstack(results)[:, : len(rows)]
