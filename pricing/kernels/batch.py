"""Compiled programs that run on the same random numbers, their columns summed into quantities."""

import hashlib
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import sobol
from pricing.kernels.compiler import Compiled
from pricing.kernels.driver import run_blocks
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.statistics.tally import GROUPS, REPLICATES, Tally

SECONDS_PER_WORK = 0.35e-9
"""A nominal time for one counted vector operation. Plans use it in place of the clock, so they repeat."""


class Term(NamedTuple):
    """A column of a program, added with a weight to a quantity."""

    column: int
    quantity: int
    weight: float


class Call(NamedTuple):
    """A program, how many columns it returns, and where they go."""

    program: Compiled
    columns: int
    terms: list[Term]
    totals: int = 0
    """How many `Totals` it adds to, if they are wanted. It must be all of them or none."""


class Batch:
    """Ready to run any range of points, from any thread."""

    def __init__(self, calls: Sequence[Call], constants: Sequence[float], *, use_sobol: bool, stretched: int) -> None:
        """There is a constant for each quantity, to which its terms are added."""
        self._programs = [call.program for call in calls]  # Keeps alive what the addresses below point to.
        ends = accumulate(len(call.terms) for call in calls)
        *firsts, self._totals = accumulate((call.totals for call in calls), initial=1)
        self._calls = np.array(
            [
                (program.kernel.address, program.numbers.ctypes.data, program.capacity, end, call.totals and first)
                for program, call, end, first in zip(self._programs, calls, ends, firsts, strict=True)
            ],
            np.int64,
        )
        terms = [term for call in calls for term in call.terms]
        self._terms = np.array([(term.column, term.quantity) for term in terms], np.int64)
        self._weights = np.array([term.weight for term in terms], np.float64)
        self._constants, self._quantities = np.array(constants, np.float64), len(constants)
        self._columns = max(call.columns for call in calls)
        self._slots = max(program.kernel.buffers * program.capacity for program in self._programs)
        dimensions = calls[0].program.sobol_dimensions if use_sobol else 0
        self._directions = sobol.directions()[:dimensions]
        self._stretched = stretched

    @property
    def sobol_dimensions(self) -> int:
        return len(self._directions)

    def path_seconds(self) -> float:
        """The nominal cost of a path, from a handful of them."""
        return self.run("cost", 0, LANES, LANES, replicates=8)[1]

    def run(self, key: str, start: int, stop: int, block: int, replicates: int = REPLICATES) -> tuple[Tally, float]:
        """Tally points [start, stop) of each replicate, in blocks of a power of two that divides both.

        Also returns the nominal seconds that a path took. The key decides every random number.
        """
        return self._run(key, start, stop, block, replicates)[:2]

    def values(self, key: str) -> NDArray[np.float64]:
        """[quantity, path], for one whole block."""
        return self._run(key, 0, BLOCK, BLOCK, 1)[2]

    def _run(
        self, key: str, start: int, stop: int, block: int, replicates: int
    ) -> tuple[Tally, float, NDArray[np.float64]]:
        rows = max(self.sobol_dimensions, 1)
        workspace = (
            np.zeros((rows, BLOCK), np.uint32),
            np.zeros((rows, BLOCK), np.uint32),
            aligned(self._slots, LANES),
            aligned(self._columns, BLOCK),
            booked := aligned(GROUPS * self._totals, LANES).reshape(GROUPS, -1, LANES),
            aligned(self._quantities, BLOCK),
        )
        sums, residues = np.zeros((2, self._quantities, REPLICATES))
        spread = np.zeros((self._quantities, 4))
        work = run_blocks(
            self._calls,
            self._terms,
            self._weights,
            self._constants,
            self._directions,
            self._stretched,
            seeds_of(key, self.sobol_dimensions)[:replicates],
            (start, stop, block),
            workspace,
            (sums, residues, spread),
        )
        groups = booked[:, 1:].sum(axis=2).T
        tally = Tally(
            stop - start, sums, residues, spread[:, 1], spread[:, 2], spread[:, 3], groups.sum(axis=1), groups
        )
        driver_work = 10 * (self.sobol_dimensions + self._quantities) + 3 * len(self._terms)
        return tally, (work / (tally.points * replicates) + driver_work / LANES) * SECONDS_PER_WORK, workspace[-1]


def seeds_of(key: str, dimensions: int) -> NDArray[np.int64]:
    """A row per replicate. Asking for more dimensions leaves the earlier ones as they were."""
    stream = hashlib.shake_128(key.encode()).digest(8 * REPLICATES * (dimensions + 1))
    return np.frombuffer(stream, "<i8").reshape(-1, REPLICATES).T.copy()


def aligned(rows: int, length: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line."""
    padded = np.zeros(rows * length + 8)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * length].reshape(rows, length)
