"""Many small batches on the same random numbers, and weighted sums of their quantities.

A `Batch` holds every quantity of a block at once. Here each is reduced as soon as it is complete, and its row is
used again, so a thousand accounts stay in the processor's cache. Calls and quantities that are alike are done once.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pricing import pieces
from pricing.kernels import sobol
from pricing.kernels.adjoints import aligned
from pricing.kernels.batch import MOST_WORK, SECONDS_PER_WORK, Call, Runnable, seeds_of
from pricing.kernels.compiler import Compiled
from pricing.kernels.driver import ADD, CALL, FILL, MIX, REDUCE, run_steps
from pricing.kernels.graph import LANES
from pricing.kernels.lowering import BLOCK
from pricing.statistics.tally import REPLICATES, Tally

_STORE_BYTES = 2**26
"""Blocks shrink to keep a long path's store within this."""
_MIXED = 3
"""The terms that one step can add up."""
_STEP_WORK = {FILL: 1, MIX: 5, ADD: 3, REDUCE: 10, CALL: 0}


class Account(NamedTuple):
    """What a `Batch` is made of. A call reads the path store of the last call before it that writes one."""

    calls: Sequence[Call]
    constants: Sequence[float]
    stretched: int


class Share(NamedTuple):
    """So much of an account's quantity."""

    account: int
    quantity: int
    weight: float


class _SharedCall(NamedTuple):
    program: Compiled
    columns: int
    stretched: int
    writer: int | None
    """The call whose store it needs, which may be itself."""


_Term = tuple[int, int, float]
"""A call, its column and a weight."""
_Quantity = tuple[float, tuple[_Term, ...]]


class JointBatch(Runnable):
    """Its tally has the sums first, and then the accounts' own."""

    def __init__(
        self,
        accounts: Sequence[Account],
        sums: Sequence[Sequence[Share]],
        stores: Mapping[int, int],
        *,
        use_sobol: bool,
        only_sums: bool = False,
        other_seconds: float = 0.0,
    ) -> None:
        """`stores` gives the slots that a program writes, by the `id` of each that writes any. Where the accounts are a
        sample, `other_seconds` is what the rest would add to the cost of a path."""
        self._other_seconds = other_seconds
        self._called: list[_SharedCall] = []  # Also keeps alive what the addresses point to.
        self._known: dict[Hashable, int] = {}
        distinct: dict[_Quantity, int] = {}
        self.rows = [
            [distinct.setdefault(quantity, len(sums) + len(distinct)) for quantity in self._quantities(account, stores)]
            for account in accounts
        ]
        """For each account, where each of its quantities is in the tally."""
        feeds: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for total, shares in enumerate(sums):
            for account, quantity, weight in shares:
                if weight:
                    feeds[self.rows[account][quantity]][total] += weight
        self._schedule = _Schedule(self._called, distinct, feeds, len(sums), only_sums=only_sums)
        self._size = len(sums) + (0 if only_sums else len(distinct))
        dimensions = max(call.program.sobol_dimensions for call in self._called) if use_sobol else 0
        self._directions = sobol.directions()[:dimensions]
        self._calls = np.array(
            [
                (p.kernel.address, p.numbers.ctypes.data, p.capacity, min(p.sobol_dimensions, self.sobol_dimensions), s)
                for p, _, s, _ in self._called
            ],
            np.int64,
        )
        self._programs = [call.program for call in self._called]
        self._description = self._calls[:, 2:], self._schedule.steps, self._schedule.numbers, self._size
        self._scratch = max(call.program.kernel.buffers * call.program.capacity for call in self._called)
        self._store = max(stores.get(id(call.program), 1) for call in self._called)

    def _quantities(self, account: Account, stores: Mapping[int, int]) -> list[_Quantity]:
        terms: list[list[_Term]] = [[] for _ in account.constants]
        writer = None
        for program, columns, used, *_ in account.calls:
            writes = id(program) in stores
            key = id(program), account.stretched, None if writes else writer
            if (call := self._known.setdefault(key, len(self._called))) == len(self._called):
                # The writer has weighed the path, so its readers draw nothing and stretch nothing.
                stretched = account.stretched if writes or writer is None else 0
                self._called.append(_SharedCall(program, columns, stretched, call if writes else writer))
            writer = call if writes else writer
            for column, quantity, weight in used:
                if weight:
                    terms[quantity].append((call, column, weight))
        return list(zip(account.constants, map(tuple, terms), strict=True))

    def run(self, key: str, start: int, stop: int, block: int, replicates: int = REPLICATES) -> tuple[Tally, float]:
        while block > LANES and 8 * block * self._store > _STORE_BYTES:
            block //= 2
        dimensions, schedule = self.sobol_dimensions, self._schedule
        leading, points = np.zeros((2, max(dimensions, 1), BLOCK), np.uint32)
        memory = aligned(self._scratch, LANES), aligned(self._store, block), aligned(schedule.rows, BLOCK)
        sums, residues = np.zeros((2, self._size, REPLICATES))
        spread = np.zeros((self._size, 4))
        cursor, seeds, span = np.zeros(2, np.int64), seeds_of(key, dimensions)[:replicates], (start, stop, block)
        parts = self._calls, schedule.steps, schedule.numbers, self._directions, seeds, span
        workspace = leading, points, *memory, aligned(1, LANES)

        def advance() -> bool:
            cursor[1] += run_steps(*parts, cursor, MOST_WORK, workspace, (sums, residues, spread))
            return bool(cursor[0] == replicates * (stop - start) // block)

        pieces.resume(cache(lambda: self._name(key, span, replicates)), [cursor, sums, residues, spread], advance)
        tally = Tally(stop - start, sums, residues, spread[:, 1], spread[:, 2], spread[:, 3])
        driver_work = 10 * dimensions + schedule.work
        seconds = (int(cursor[1]) / (tally.points * replicates) + driver_work / LANES) * SECONDS_PER_WORK
        return tally, seconds + self._other_seconds


class _Schedule:
    """The steps of `run_steps`, store by store. A call or a quantity has a row from its first use to its last."""

    def __init__(
        self,
        calls: Sequence[_SharedCall],
        quantities: Mapping[_Quantity, int],
        feeds: Mapping[int, Mapping[int, float]],
        sums: int,
        *,
        only_sums: bool,
    ) -> None:
        self._calls, self._feeds, self._only_sums = calls, feeds, only_sums
        self._steps: list[tuple[int, int, int, int, int]] = []
        self._numbers: list[tuple[float, float, float, float]] = []
        self._free: dict[int, list[int]] = defaultdict(list)
        self._outputs: dict[int, int] = {}
        self._open: dict[int, int] = {}
        self._uses = [0] * len(calls)
        self._left = {quantity: len(terms) for (_, terms), quantity in quantities.items()}
        self.rows = sums
        for total in range(sums):
            self._add_step(FILL, total)
        stages: dict[int | None, dict[tuple[int, float], list[_Term]]] = defaultdict(lambda: defaultdict(list))
        for (constant, terms), quantity in quantities.items():
            if not terms:
                self._add_step(FILL, row := self._borrow(1), constant=constant)
                self._close(quantity, row)
                self._free[1].append(row)
            for term in terms:
                stages[calls[term[0]].writer][quantity, constant].append(term)
                self._uses[term[0]] += 1
        for writer, stage in stages.items():
            if writer is not None:
                self._output(writer)
                self._release(writer, uses=0)
            for (quantity, constant), due in stage.items():
                self._gather(quantity, constant, due)
        for total in range(sums):
            self._add_step(REDUCE, total, [(total, 0.0)])
        self.steps, self.numbers = np.array(self._steps, np.int64), np.array(self._numbers, np.float64)
        self.work = sum(_STEP_WORK[step[0]] for step in self._steps)

    def _gather(self, quantity: int, constant: float, terms: list[_Term]) -> None:
        sources = [(self._output(call) + column, weight) for call, column, weight in terms]
        self._left[quantity] -= len(terms)
        is_new, is_whole = quantity not in self._open, not self._left[quantity]
        if is_new and is_whole and len(sources) == 1 and (sources[0][1], constant) == (1, 0):
            self._close(quantity, sources[0][0])
        else:
            if is_new:
                self._open[quantity] = self._borrow(1)
                self._add_step(MIX, self._open[quantity], sources[:_MIXED], constant)
            for source in sources[_MIXED if is_new else 0 :]:
                self._add_step(ADD, self._open[quantity], [source])
            if is_whole:
                self._close(quantity, row := self._open.pop(quantity))
                self._free[1].append(row)
        for call, _, _ in terms:
            self._release(call, uses=1)

    def _close(self, quantity: int, row: int) -> None:
        if not self._only_sums:
            self._add_step(REDUCE, quantity, [(row, 0.0)])
        for total, weight in self._feeds.get(quantity, {}).items():
            self._add_step(ADD, total, [(row, weight)])

    def _output(self, call: int) -> int:
        """The row of its first column. It is run when that is first asked for."""
        if call not in self._outputs:
            self._outputs[call] = self._borrow(self._calls[call].columns)
            self._add_step(CALL, self._outputs[call], [(call, 0.0)])
        return self._outputs[call]

    def _release(self, call: int, uses: int) -> None:
        self._uses[call] -= uses
        if not self._uses[call]:
            self._free[self._calls[call].columns].append(self._outputs[call])

    def _borrow(self, count: int) -> int:
        if self._free[count]:
            return self._free[count].pop()
        self.rows += count
        return self.rows - count

    def _add_step(
        self, kind: int, target: int, sources: Sequence[tuple[int, float]] = ((0, 0.0),), constant: float = 0.0
    ) -> None:
        (a, first), (b, second), (c, third), *_ = *sources, (sources[0][0], 0.0), (sources[0][0], 0.0)
        self._steps.append((kind, target, a, b, c))
        self._numbers.append((constant, first, second, third))
