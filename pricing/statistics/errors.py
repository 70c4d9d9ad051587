"""Standard errors from the spread of the replicates, and no smaller than the points can resolve."""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy.special

from pricing.result import Record
from pricing.statistics.quantities import Quantities
from pricing.statistics.tally import CONTROL, FIRST_GREEK, PAYOFF, PRICE, REPLICATES, Reals, Tally

_ROUNDING, _ALIKE = 4e-15, 1e-13


class Traits(Record):
    """What is known of a run's quantities before any path is drawn."""

    quantities: Quantities = Quantities()
    certain: bool = False
    """Whether every path has the same value."""
    cash: bool = False
    """Whether the amount paid is known, and only its discounting is not."""
    discontinuous: bool = False
    """Whether the payoff is discontinuous."""
    jump_size: float | None = None
    """The size of its jumps, where only a part of the payoff has any."""
    nets: bool = False
    """Whether the price is a sum of products that may cancel on every path drawn, and not on all that could be."""
    stretched: bool = False
    """Whether paths are weighted, so that one at a jump may weigh more than most."""
    control_weight: float = 0.0
    checks_control: bool = False
    """Whether a miss on the control's known mean casts doubt on the price."""
    bump_weights: tuple[float, ...] = ()
    """For each Greek entry, the sum of the positive weights on its bumped prices."""
    weights: Literal["centred", "shown"] | None = None
    """Whether the corrective weight is a quantity, and if so whether its mean is known to be 0."""
    lowest: float | None = None
    highest: float | None = None
    """Bounds on the price."""
    scale: float | None = None
    """The size of the underlyings."""

    @property
    def measures_bias(self) -> bool:
        """Whether it has the changes between levels of time steps."""
        return "payoff_changes" in self.quantities.sizes

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.lowest is None else self.lowest, math.inf if self.highest is None else self.highest


class Errors(NamedTuple):
    """The three parts of each quantity's standard error."""

    observed: Reals
    floor: Reals
    rounding: Reals

    @property
    def total(self) -> Reals:
        return np.sqrt(self.observed**2 + self.floor**2 + self.rounding**2)


def usual_sizes(tally: Tally) -> Reals:
    """By quantity: the root mean square of the paths that are not 0."""
    sizes: Reals = np.sqrt((tally.squares + tally.paths * tally.means**2) / np.maximum(tally.nonzero, 1))
    return sizes


def standard_errors(tally: Tally, traits: Traits) -> Errors:
    """Where a quantity jumps, the replicates can agree exactly and all be wrong, since the jump may fall
    between two points in each. Its error is then floored at what three paths across the jump would add."""
    means = tally.means
    observed = np.sqrt(((tally.replicates - means[:, None]) ** 2).sum(axis=1) / (REPLICATES * (REPLICATES - 1)))
    if traits.certain:
        zeros = np.zeros_like(observed)
        return Errors(np.concatenate([zeros[:FIRST_GREEK], observed[FIRST_GREEK:]]), zeros, zeros)
    sizes = usual_sizes(tally)
    # A pilot has no Greeks, and other quantities may follow them.
    reach = np.array([1.0, 1.0, 0.0, *traits.bump_weights, *[0.0] * len(means)])[: len(means)]
    # Paths that all pay alike, as under a cap, say nothing of the rare one that would not.
    alike = not traits.cash and math.sqrt(tally.squares[PAYOFF] / tally.paths) <= _ALIKE * sizes[PAYOFF]
    jumps = reach * ((traits.jump_size or sizes[PAYOFF]) if traits.discontinuous else sizes[PAYOFF] * alike)
    # Where none jumps they differ by little where they differ seldom, as a narrow butterfly's legs do.
    jumps[PRICE] += traits.nets * sizes[PAYOFF] * 3 / tally.paths
    jumps[FIRST_GREEK:] = np.maximum(jumps, sizes)[FIRST_GREEK:]
    rounding = _ROUNDING * (sizes + reach * (sizes[PAYOFF] + abs(traits.control_weight) * sizes[CONTROL]))
    rounding[CONTROL] += rounding[PRICE]
    return Errors(observed, (3 if traits.stretched else math.sqrt(3)) * jumps / tally.paths, rounding)


def half_width(error: float, level: float) -> float:
    """The half width of Student's t interval over the replicates."""
    return error * float(scipy.special.stdtrit(REPLICATES - 1, (1 + level) / 2))
