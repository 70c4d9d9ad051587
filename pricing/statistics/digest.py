"""A tally of thousands of quantities, at under a third of the size, to be stored and passed round.

Each mean is kept in full. The replicates' distances from it, which give only its error, are kept to seven digits.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from pricing.statistics.tally import REPLICATES, Tally

_ROW = np.dtype([("figures", "<f8", 5), ("offsets", "<f4", REPLICATES)])
"""The mean, the largest offset and a tally's three figures over paths; then each offset as a share of that."""


@dataclass(frozen=True, eq=False)
class Digest:
    points: int
    table: NDArray[np.void]

    @classmethod
    def of(cls, tally: Tally) -> "Digest":
        offsets = tally.replicates - tally.means[:, None]
        largest = np.abs(offsets).max(axis=1)
        table = np.empty(len(largest), _ROW)
        table["figures"] = np.column_stack([tally.means, largest, tally.squares, tally.peak, tally.nonzero])
        table["offsets"] = offsets / np.where(largest > 0, largest, 1.0)[:, None]
        return cls(tally.points, table)

    @cached_property
    def tally(self) -> Tally:
        means, largest, squares, peak, nonzero = self.table["figures"].T
        offsets = self.table["offsets"] * largest[:, None]
        offsets -= offsets.mean(axis=1, keepdims=True)
        sums = np.broadcast_to(means[:, None] * self.points, offsets.shape)
        return Tally(self.points, sums, offsets * self.points, squares, peak, nonzero)

    def __add__(self, other: "Digest") -> "Digest":
        return Digest.of(self.tally + other.tally)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Digest) and _pack(self) == _pack(other)


def part(tally: Tally, rows: Sequence[int] | slice) -> Tally:
    """Some of a tally's quantities."""
    picked = rows if isinstance(rows, slice) else np.array(rows)
    columns = tally.sums, tally.residues, tally.squares, tally.peak, tally.nonzero
    return Tally(tally.points, *(column[picked] for column in columns))


def _pack(digest: Digest) -> dict[str, Any]:
    return {"points": digest.points, "table": base64.b64encode(digest.table.tobytes()).decode()}


def _unpack(packed: Digest | dict[str, Any]) -> Digest:
    if isinstance(packed, Digest):
        return packed
    return Digest(packed["points"], np.frombuffer(base64.b64decode(packed["table"]), _ROW))


StoredDigest = Annotated[Digest, PlainValidator(_unpack), PlainSerializer(_pack)]
"""A digest as a pydantic field, exact through JSON."""
