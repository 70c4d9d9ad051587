"""The memory that a sweeping kernel needs, and what turns its adjoints into sensitivities."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import sweep_lowering as header
from pricing.kernels.compiler import Compiled
from pricing.kernels.graph import LANES
from pricing.kernels.marks import CHANNELS

_FIRST_STACK = 2**22
"""Words. Only those that are touched take memory."""
_ADDRESSES = (header.LIMIT, header.STACK, header.SHADOWS, header.ADJOINTS)
_ADJOINTS_AT_ONCE = 2**19


class Projection(Protocol):
    """From the adjoints of a program's numbers to the sensitivities to some inputs."""

    stack: int
    """The longest stack that the program is known to have needed."""
    constants: NDArray[np.float64]
    """What each path adds to each input's sensitivity besides."""

    def __call__(self, adjoints: NDArray[np.float64]) -> NDArray[np.float64]:
        """[replicate, number] to [replicate, input]."""


def aligned(rows: int, length: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line."""
    padded = np.zeros(rows * length + 8)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * length].reshape(rows, length)


class SweepMemory:
    """For a few replicates at a time. Its size does not depend on their paths."""

    def __init__(self, program: Compiled, stack: int, replicates: int) -> None:
        self.replicates = min(max(_ADJOINTS_AT_ONCE // len(program.numbers), 1), replicates)
        self.adjoints = np.zeros((self.replicates, len(program.numbers)))
        self._shadows = aligned(len(CHANNELS) * program.kernel.buffers * program.capacity + 1, LANES)
        self.headers = np.zeros((self.replicates, len(header.HEADER)), np.int64)
        self.lengthen(max(_FIRST_STACK, stack))
        self.headers[:, header.SHADOWS] = self._shadows.ctypes.data
        self.headers[:, header.ADJOINTS] = [row.ctypes.data for row in self.adjoints]

    def lengthen(self, stack: int) -> None:
        """With a new stack of so many words, and no trace of a sweep that ran out of the old one."""
        self._stack = aligned(1, stack)
        self._shadows.fill(0.0)
        self.headers[:, header.LIMIT], self.headers[:, header.STACK] = self._stack.size, self._stack.ctypes.data
        self.headers[:, [i for i in range(len(header.HEADER)) if i not in _ADDRESSES]] = 0

    @property
    def shortfall(self) -> int:
        """The words that the stack would have needed, if it was too short."""
        needed = int(self.headers[:, header.NEEDED].max())
        return needed if needed > self._stack.size else 0
