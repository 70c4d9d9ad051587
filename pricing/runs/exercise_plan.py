"""What a run with early exercise carries besides its plan: the rule, and how the gap is being measured."""

import base64
import hashlib
import math
from typing import Self

import numpy as np

from pricing.kernels.graph import LANES
from pricing.products.exercise.rule import Fitted, Rule
from pricing.result import Record

GROUP_PATHS = LANES
"""The gap's paths come in groups, which are independent of one another."""
_FIRST_GROUPS = 8


class Fitting(Record):
    """A rule, whole or on its way, with all that its next piece needs."""

    method: str
    periods: int | None = None
    """An American's."""
    level: int = 0
    intensity: float | None = None
    profile: tuple[float, ...] = ()
    steps: int | None = None
    """These three are the pace of the training paths."""
    earlier_gap: float | None = None
    """That of the rule that this one replaces."""
    first: int | None = None
    """The first date that is fitted so far, if any is."""
    rows: str = ""
    """Single precision, in base 64."""
    name: str = ""
    """Tells the rows from any others."""
    cells: int = 0
    terms: int = 0
    worth: float = 0.0
    slope: float = 0.0
    waiting: float = 0.0

    def holding(self, fitted: Fitted) -> Self:
        rule, packed = fitted.rule, fitted.rule.rows.astype("<f4").tobytes()
        rows = {"rows": base64.b64encode(packed).decode(), "name": hashlib.sha256(packed).hexdigest()}
        return self.model_copy(update={**rule._asdict(), **rows, "first": fitted.first, "waiting": fitted.waiting})

    def fitted(self, dates: int) -> Fitted:
        assert self.first is not None
        rows = np.frombuffer(base64.b64decode(self.rows), "<f4").reshape(dates, -1)
        return Fitted(Rule(rows, self.cells, self.terms, self.worth, self.slope), self.first, self.waiting)


class ExercisePlan(Record):
    rule: Fitting
    side: int
    dates: int
    waiting: tuple[float, float] = (0.0, 0.0)
    """What an American can lose between two dates: an amount, and a share of its price."""
    pairs: int = 0
    groups: int = 0
    points: int = 1
    """The gap's groups run beside the price's first so many points."""
    group_seconds: float = 0.0
    better: Fitting | None = None
    room: float | None = None
    """A rule to fit next, if a stage ends with a wider gap than this. With no room, the first stage is one estimate."""

    def successor(self, gaps: "Gaps") -> Fitting | None:
        """At the end of a stage."""
        if self.better is None or self.room is None:
            return self.better
        return self.better.model_copy(update={"earlier_gap": gaps.mean}) if gaps.mean > self.room else None

    def groups_by(self, points: int) -> int:
        share = math.ceil(self.groups * points / self.points)
        return min(max(share, _FIRST_GROUPS), self.groups) if points else 0

    def seconds(self, start: int, points: int) -> float:
        """The gap's part of the cost of these points."""
        return self.groups * self.group_seconds * max(min(points, self.points - start), 0) / self.points


class Gaps(Record):
    """The means of some groups, summed."""

    groups: int = 0
    total: float = 0.0
    squares: float = 0.0

    def __add__(self, other: "Gaps") -> "Gaps":
        return Gaps(
            groups=self.groups + other.groups, total=self.total + other.total, squares=self.squares + other.squares
        )

    @property
    def finite(self) -> bool:
        return self.squares < 1e300

    @property
    def mean(self) -> float:
        """Signed weights can take the estimate below 0, where the gap cannot be."""
        return max(self.total / self.groups, 0.0) if self.groups else 0.0

    @property
    def deviation(self) -> float:
        """Of one group."""
        if self.groups < 2:
            return 0.0
        return math.sqrt(max(self.squares - self.total**2 / self.groups, 0.0) / (self.groups - 1))
