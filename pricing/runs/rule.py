"""An exercise rule as a run stores it."""

import base64
import hashlib
from typing import Self

import numpy as np

from pricing.products.exercise.rule import Fitted, Rule
from pricing.result import Record


class Fitting(Record):
    """How a rule is to be fitted and, once it has been, the rule."""

    method: str
    periods: int | None = None
    """An American's."""
    level: int = 0
    intensity: float | None = None
    profile: tuple[float, ...] = ()
    steps: int | None = None
    """The intensity, the profile and the steps are those of the training paths."""
    earlier_gap: float | None = None
    """The duality gap of the rule that this one replaces."""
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
        return self.but(**rule._asdict() | rows, waiting=fitted.waiting)

    def rule(self, dates: int) -> Rule:
        rows = np.frombuffer(base64.b64decode(self.rows), "<f4").reshape(dates, -1)
        return Rule(rows, self.cells, self.terms, self.worth, self.slope)
