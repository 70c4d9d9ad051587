"""Tests against a contract's levels. A value within rounding of a level is at it: 69.3 is 90% of 77."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import Any

from pricing.inputs.expression import ROUNDING
from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value, select


def reaches(value: Value, level: Value, side: Value = 1) -> Value:
    """Whether the value is at the level or beyond it: above for side 1, below for −1."""
    return side * value >= side * level - ROUNDING * abs(level)


def passes(value: Value, level: Value, side: Value = 1) -> Value:
    """Whether the value is strictly beyond the level."""
    return side * value > side * level + ROUNDING * abs(level)


Truth = Any
"""What a test gives. Only the logic that made it can read it."""


@dataclass(frozen=True)
class Logic:
    """How a contract tests its levels: sharply for a price, or over a ramp for a Greek to differentiate.

    A smooth truth is a function. Given how true it is to be exactly at the level, it says how true it is, from 0 to 1.
    """

    width: float | None = None
    """The width of a ramp, as a share of its level. None is sharp."""

    def reaches(self, value: Value, level: Value, side: Value = 1) -> Truth:
        return reaches(value, level, side) if self.width is None else self._ramp(value, level, side)

    def passes(self, value: Value, level: Value, side: Value = 1) -> Truth:
        return passes(value, level, side) if self.width is None else self._ramp(value, level, side)

    def _ramp(self, value: Value, level: Value, side: Value) -> Truth:
        return ramp((value - level) * (side / (self.width * abs(level) + 1e-100)))

    def all(self, truths: Sequence[Truth]) -> Truth:
        return reduce(and_, truths) if self.width is None else lambda edge: math.prod(each(edge) for each in truths)

    def choose(self, truth: Truth, if_true: Value, if_false: Value) -> Value:
        return self.mix(truth if self.width is None else truth(0.5), if_true, if_false)

    def unless(self, truth: Truth) -> Value:
        """The share of a path that goes on, if this ends it. A path that truly ends may be simulated no further, so on
        a ramp too it must have ended wholly at the level."""
        return self.mix(truth if self.width is None else truth(1.0), 0.0, 1.0)

    def mix(self, degree: Value, if_true: Value, if_false: Value) -> Value:
        """Choose by a sharp truth, or blend by how true a smooth one is."""
        return select(degree, if_true, if_false) if self.width is None else if_false + degree * (if_true - if_false)


SHARP = Logic()


def ramp(widths: Value) -> Truth:
    """The smooth truth of being so many widths of a ramp beyond a level."""
    return lambda edge: minimum(maximum(edge + widths, 0.0), 1.0)
