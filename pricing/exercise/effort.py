"""How hard to try. Each level has four times the work of the one before, which about halves the noise in both the
fit and the look ahead, and the gap is of the order of their square."""

import math
from typing import NamedTuple

from pricing import budgets, limits
from pricing.exercise.training import Size
from pricing.kernels.lowering import BLOCK
from pricing.products.exercise.basis import Basis
from pricing.products.exercise.rule import GROUP

HIGHEST = 3
_TERMS, _FEWEST_CURVED = (28, 64, 120, 120), 8
FEWEST_GAP_PATHS = 1024
_REGRESSION_SECONDS = 1.2e-9
"""For each point and each pair of terms."""


class Effort(NamedTuple):
    size: Size
    pairs: int
    """The antithetic pairs of draws in each of the gap's inner simulations."""


def most_seconds(level: int) -> float:
    return budgets.FIRST_RULE * 4.0**level


def most_terms(level: int, basis: Basis) -> int:
    return max(_TERMS[level], basis.size + 1 + _FEWEST_CURVED)


def effort(level: int, basis: Basis, legs: int, draw_seconds: float) -> Effort:
    """`draw_seconds` is the cost of one draw on every leg. What would cost too much is cut, which widens the gap."""
    terms, allowed = len(basis.terms), most_seconds(level)
    cells = (32 if terms == 1 else 20) * 2 ** (level / 2) if terms <= 6 else 8 + 2 * level
    cells = min(cells, limits.MAX_RULE_NUMBERS / (legs * (terms + 1)) - 2)
    points: float = cells * (64 if terms == 1 else 24 * terms) * 2 ** (level / 2)
    pairs: int = (4 if terms == 1 else 8) * 2**level

    def seconds() -> float:
        return points * ((2 * pairs + 1) * draw_seconds + legs * (terms + 4) ** 2 * _REGRESSION_SECONDS)

    while seconds() > min(allowed, legs * budgets.RULE_DATE) and (pairs > 1 or points > BLOCK):
        if pairs > 2 or points <= BLOCK:
            pairs //= 2
        else:
            points, cells = points / 2, cells / math.sqrt(2)
    size = Size(GROUP * max(int(cells / GROUP), 1), terms, math.ceil(points / BLOCK), pairs)
    # The fewer the legs, the more can happen in each, and the less it costs to look.
    ahead = (64 if legs <= 16 or terms > 6 else 16 if legs <= 128 or terms > 1 else 8) * 4**level
    while ahead > 1 and 2 * ahead * FEWEST_GAP_PATHS * draw_seconds > min(allowed, budgets.FEWEST_GAP_PATHS):
        ahead //= 2
    return Effort(size, ahead)
