"""A script's events in the order in which they run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricing.inputs.statements import Block, Choice, needs, pruned, stops
from pricing.market.piecewise import Reals

Indices = NDArray[np.intp]


class Routine(NamedTuple):
    """A tree, with a row for each turn that it takes. Events that differ only in their numbers are one routine."""

    body: Block
    dates: Reals
    events: Indices
    """Which of the script's each turn is."""
    numbers: Reals
    payments: Reals
    """[turn, timing]: when it is paid."""

    def only(self, turns: NDArray[np.intp | np.bool_]) -> "Routine":
        return Routine(self.body, self.dates[turns], self.events[turns], self.numbers[turns], self.payments[turns])

    @property
    def endings(self) -> Reals:
        """When the product is over if it stops in each turn: with the last payment that the turn can make."""
        return np.asarray(np.column_stack([self.dates, self.payments]).max(axis=1))


@dataclass(frozen=True)
class Timetable:
    routines: tuple[Routine, ...]
    """The routines, in the order of their first turns."""
    underlyings: int
    """The variables below this are spots."""
    choice: Choice | None = None
    """The right to exercise or redeem, in a whole script that has one."""

    @classmethod
    def of(cls, events: Sequence[Routine], underlyings: int) -> Self:
        alike: dict[tuple[Block, int, int], list[Routine]] = {}
        for event in events:
            if len(event.dates):
                alike.setdefault((event.body, event.numbers.shape[1], event.payments.shape[1]), []).append(event)
        routines = []
        for group in alike.values():
            _, *columns = zip(*group, strict=True)
            routine = Routine(group[0].body, *map(np.concatenate, columns))
            routines.append(routine.only(np.lexsort((routine.events, routine.dates))))
        return cls(tuple(sorted(routines, key=lambda routine: (routine.dates[0], routine.events[0]))), underlyings)

    def after_today(self) -> Self:
        return self.of([routine.only(routine.dates > 0) for routine in self.routines], self.underlyings)

    @cached_property
    def order(self) -> tuple[Indices, Reals]:
        """The routine and the date of every turn: by date, and on one date as the events are listed."""
        which = np.repeat(np.arange(len(self.routines)), [len(routine.dates) for routine in self.routines])
        dates = np.concatenate([[], *(routine.dates for routine in self.routines)])
        turns = np.lexsort((np.concatenate([[], *(routine.events for routine in self.routines)]), dates))
        return which[turns], dates[turns]

    def turns(self) -> Iterator[tuple[int, int, float]]:
        """Each one's routine, its row in that, and its date."""
        rows = [0] * len(self.routines)
        for which, date in zip(*(column.tolist() for column in self.order), strict=True):
            yield which, rows[which], date
            rows[which] += 1

    @cached_property
    def dates(self) -> Reals:
        return np.unique(self.order[1])

    @cached_property
    def payments(self) -> Reals:
        return np.unique(np.concatenate([[], *(routine.payments.ravel() for routine in self.routines)]))

    @cached_property
    def endings(self) -> Reals:
        """The times at which a stop can end it."""
        return np.unique(np.concatenate([[], *(routine.endings for routine in self.routines if stops(routine.body))]))

    def reduced(self, *, pays: bool = True) -> tuple[Self, list[int]]:
        """Without what cannot matter, and the script's variables that it then carries from turn to turn.

        Without `pays`, only whether it stops matters.
        """
        carried: frozenset[int] = frozenset()
        while True:
            parts = [pruned(routine.body, carried, pays=pays) for routine in self.routines]
            wanted = carried.union(*({slot for slot in needed if slot >= self.underlyings} for _, needed in parts))
            if wanted == carried:
                break
            carried = wanted
        kept = (routine._replace(body=body) for routine, (body, _) in zip(self.routines, parts, strict=True) if body)
        return replace(self, routines=tuple(kept)), sorted(carried)

    @cached_property
    def needed(self) -> frozenset[int]:
        """The variables that may be read before they are set. A routine's later turns add none to its first."""
        later: frozenset[int] = frozenset()
        for routine in reversed(self.routines):
            later = needs(routine.body, later)
        return frozenset(slot for slot in later if slot >= self.underlyings)

    def rounds(self, *, by_date: bool = False) -> tuple[Reals, Reals]:
        """The turns in rounds, in each of which every routine in its order runs any number of times.

        Gives [round, routine]: the turns taken before it, with a last row for all; and each round's first date.
        """
        which, dates = self.order
        opens = np.diff(which, prepend=len(self.routines)) < 0
        if by_date:
            opens |= np.diff(dates, prepend=-1) > 0
        taken = np.zeros((opens.sum() + 1, len(self.routines)))
        np.add.at(taken, (opens.cumsum(), which), 1)
        return taken.cumsum(axis=0), dates[opens]
