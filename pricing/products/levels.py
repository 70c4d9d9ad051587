"""Tests against a contract's levels. A value within rounding of a level is at it: 69.3 is 90% of 77."""

from pricing.inputs.expression import ROUNDING
from pricing.kernels.graph import Value


def reaches(value: Value, level: Value, side: Value = 1) -> Value:
    """Whether the value is at the level or beyond it: above for side 1, below for −1."""
    return side * value >= side * level - ROUNDING * abs(level)


def passes(value: Value, level: Value, side: Value = 1) -> Value:
    """Whether the value is strictly beyond the level."""
    return side * value > side * level + ROUNDING * abs(level)
