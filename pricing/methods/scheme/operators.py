"""What a path carries besides its state: the price's operators, the Greeks', and a survey of its corrections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pricing.kernels.graph import Value, select
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.methods.base import Column, Discretisation, Valuation
from pricing.methods.scheme.matrices import contract
from pricing.methods.scheme.starts import starts
from pricing.methods.scheme.step import Missed, Operator
from pricing.methods.scheme.walk import Transit


class CarriedOperators(NamedTuple):
    price: list[Operator]
    """The price's, one of each kind."""
    greeks: Buffer
    """Each Greek's operators, packed. A loop runs over them, so that a hundred compile as fast as one."""
    survey: Buffer
    """By cell of the intensity's profile: the variance that its steps have added to the weight, and their number."""
    score: Value = 0
    """Since the last date, for an adjoint that holds the dates still."""


@dataclass(frozen=True)
class OperatorLayout:
    """The sizes of a load."""

    size: int
    """The Brownian motions."""
    kinds: int
    greeks: int
    cells: int
    starts: Table
    """[Greek]: its packed operator today."""
    accrues: bool = False
    """Whether the last kind is no operator but a sum, which starts each leg at 0."""

    @classmethod
    def of(
        cls, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation, size: int, kinds: int = 1
    ) -> Self:
        return cls(
            size,
            kinds,
            len(greeks),
            len(discretisation.profile),
            starts(greeks, valuation) if greeks else np.zeros((0, 0)),
        )

    @property
    def capacity(self) -> int:
        return max(self.place(self.greeks), 2 * self.cells)

    def place(self, greek: Value, kind: int = 0) -> Value:
        """Where a Greek's operator is packed, A⁰ first."""
        return (greek * self.kinds + kind) * Operator.slots(self.size)

    def read(self, greeks: Buffer, greek: Value, kind: int = 0) -> Operator:
        place = self.place(greek, kind)
        return Operator.unpacked([greeks.read(place + i) for i in range(Operator.slots(self.size))], self.size)

    def units(self) -> list[Operator]:
        return [Operator.scalar(a0, self.size) for a0 in [1.0] * (self.kinds - self.accrues) + [0.0] * self.accrues]

    def new_survey(self) -> Buffer:
        return Buffer.empty().write(0, *[0.0] * (2 * self.cells))

    def results(self, survey: Buffer) -> list[Value]:
        return [survey.read(slot) for slot in range(2 * self.cells)]

    def today(self) -> CarriedOperators:
        return CarriedOperators(self.units(), self.start_greeks(Buffer.empty(), self.greeks), self.new_survey())

    def start_greeks(self, greeks: Buffer, count: Value) -> Buffer:
        def start(greek: Value, greeks: Buffer) -> Buffer:
            packed = [self.starts[greek, i] for i in range(Operator.slots(self.size))]
            return greeks.write(
                self.place(greek), *packed * (self.kinds - self.accrues), *[0.0] * len(packed) * self.accrues
            )

        return self.for_greeks(count, start, greeks)

    def advance_greeks(
        self, greeks: Buffer, count: Value, advance: Callable[[list[Operator]], list[Operator]]
    ) -> Buffer:
        """Apply a function of one operator of each kind to the first so many."""

        def advance_one(greek: Value, greeks: Buffer) -> Buffer:
            operators = advance([self.read(greeks, greek, kind) for kind in range(self.kinds)])
            return greeks.write(self.place(greek), *(value for operator in operators for value in operator.packed()))

        return self.for_greeks(count, advance_one, greeks)

    def for_greeks(self, count: Value, body: Callable[[Value, Buffer], Buffer], buffer: Buffer) -> Buffer:
        """A loop that is not even traced when there are none."""
        return repeat(count, body, buffer) if self.greeks else buffer

    def surveyed(self, survey: Buffer, missed: Missed | None, transit: Transit, to_date: Value) -> Buffer:
        """With roughly what this correction will have added to the weight's variance by the date that absorbs it.

        It counts for at most 1, so that one wild path cannot decide a profile. Only the pilot reads it.
        """
        if not (self.cells and missed):
            return survey
        slow, slot = 1 / to_date, 2 * transit.cell
        drift = (missed.b * missed.b) @ transit.move.motions.inverse().diagonal()
        variance = missed.rate * missed.rate + slow * (drift + (0.5 * slow) * contract(missed.sandwich, missed.m))
        variance = transit.importance**2 * variance
        return survey.write(slot, survey.read(slot) + select(variance < 1, variance, 1.0), survey.read(slot + 1) + 1)
