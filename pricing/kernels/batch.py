"""Compiled programs that run on the same random numbers, their columns summed into quantities."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing import budgets, pieces
from pricing.kernels import sobol
from pricing.kernels.adjoints import Projection, SweepMemory, aligned
from pricing.kernels.compiler import Compiled
from pricing.kernels.driver import run_blocks
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.statistics.tally import GROUPS, REPLICATES, Tally

SECONDS_PER_WORK = 0.35e-9
"""A nominal time for one counted vector operation. Plans use it in place of the clock, so they repeat."""
MOST_WORK = int(budgets.BETWEEN_CHECKPOINTS / SECONDS_PER_WORK)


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
    projection: Projection | None = None
    """If its program sweeps."""


class Runnable(ABC):
    """Ready to run any range of points, from any thread."""

    _directions: NDArray[np.uint32]

    _programs: list[Compiled]
    _description: tuple[Any, ...]
    """Arrays and numbers that say, with the programs, all that it computes."""

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for part in (
            *self._description,
            *(part for each in self._programs for part in (each.kernel.name, each.numbers)),
        ):
            digest.update(np.asarray(part).tobytes())
        return digest.hexdigest()

    def _name(self, *arguments: object) -> str:
        """The key under which the state of one of its runs is saved."""
        return hashlib.sha256(repr((self._digest, arguments)).encode()).hexdigest()

    @property
    def sobol_dimensions(self) -> int:
        return len(self._directions)

    def path_seconds(self) -> float:
        """The nominal cost of a path, from a handful of them."""
        return self.run("cost", 0, LANES, LANES, replicates=8)[1]

    @abstractmethod
    def run(self, key: str, start: int, stop: int, block: int, replicates: int = REPLICATES) -> tuple[Tally, float]:
        """Tally points [start, stop) of each replicate, in blocks of a power of two that divides both.

        Also returns the nominal seconds that a path took. The key decides every random number.
        """


class Outcome(NamedTuple):
    tally: Tally
    path_seconds: float
    last_block: NDArray[np.float64]
    """[quantity, path]."""
    by_adjoint: NDArray[np.float64] | None
    """[input, replicate]: the sums of the sensitivities, if a call sweeps."""


class Batch(Runnable):
    """At most one of its calls may sweep."""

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
        self._description = self._calls[:, 2:], self._terms, self._weights, self._constants, dimensions, stretched
        self._adjoint = next(((call.program, call.projection) for call in calls if call.projection), None)

    def run(self, key: str, start: int, stop: int, block: int, replicates: int = REPLICATES) -> tuple[Tally, float]:
        return self.outcome(key, start, stop, block, replicates)[:2]

    def values(self, key: str) -> NDArray[np.float64]:
        """[quantity, path], for one whole block."""
        return self.outcome(key, 0, BLOCK, BLOCK, 1).last_block

    def outcome(self, key: str, start: int, stop: int, block: int, replicates: int = REPLICATES) -> Outcome:
        """As `run`, with all else that the kernels gave."""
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
        seeds, span = seeds_of(key, self.sobol_dimensions), (start, stop, block)

        program, projection = self._adjoint or (None, None)
        memory = SweepMemory(program, projection.stack, replicates) if program and projection else None
        at_once, headers = (memory.replicates, memory.headers) if memory else (replicates, np.zeros((0, 0), np.int64))
        cursor, by_adjoint = (
            np.zeros(3, np.int64),
            np.zeros((replicates, len(projection.constants) if projection else 0)),
        )
        parts, each = (
            (self._calls, self._terms, self._weights, self._constants, self._directions),
            (stop - start) // block,
        )

        def advance() -> bool:
            """The cursor's last entry is the work so far. Adjoints are projected a few replicates at a time."""
            if cursor[0] == replicates * each:
                return True
            first = int(cursor[0]) // each // at_once * at_once
            last, totals = min(first + at_once, replicates), (sums, residues, spread)
            work = run_blocks(
                *parts, self._stretched, seeds, span, (first, last), cursor, MOST_WORK, headers, workspace, totals
            )
            cursor[2] += work
            if memory and projection and (memory.shortfall or cursor[0] == last * each):
                if memory.shortfall:  # Begin again, on a longer stack.
                    projection.stack = max(projection.stack, 2 * memory.shortfall)
                    memory.lengthen(projection.stack)
                    for part in state:
                        part.fill(0)
                    return False
                by_adjoint[first:last] = (
                    projection(memory.adjoints[: last - first]) + (stop - start) * projection.constants
                )
                memory.adjoints.fill(0.0)
            return bool(cursor[0] == replicates * each)

        state = [
            cursor,
            sums,
            residues,
            spread,
            booked,
            workspace[-1],
            by_adjoint,
            *([memory.adjoints] if memory else []),
        ]
        pieces.resume(cache(lambda: self._name(key, span, replicates, by_adjoint.shape)), state, advance)
        groups = booked[:, 1:].sum(axis=2).T
        tally = Tally(
            stop - start, sums, residues, spread[:, 1], spread[:, 2], spread[:, 3], groups.sum(axis=1), groups
        )
        driver_work = 10 * (self.sobol_dimensions + self._quantities) + 3 * len(self._terms)
        seconds = (int(cursor[2]) / (tally.points * replicates) + driver_work / LANES) * SECONDS_PER_WORK
        return Outcome(tally, seconds, workspace[-1], by_adjoint.T if memory else None)


def seeds_of(key: str, dimensions: int) -> NDArray[np.int64]:
    """A row per replicate. Asking for more dimensions leaves the earlier ones as they were."""
    stream = hashlib.shake_128(key.encode()).digest(8 * REPLICATES * (dimensions + 1))
    return np.frombuffer(stream, "<i8").reshape(-1, REPLICATES).T.copy()
