"""What the pilot decides: everything that a run needs besides the request."""

import math
from typing import Any

from pydantic import Field

from pricing.kernels.lowering import BLOCK
from pricing.methods.base import Discretisation
from pricing.methods.simulation import GreekTarget
from pricing.result import Axes, Caveat, Record
from pricing.runs.implied import BlackTerms
from pricing.runs.rule import Fitting
from pricing.statistics.errors import Traits
from pricing.statistics.tally import PAYOFF, PRICE, Tally

DEFAULT_RELATIVE_TARGET = 5e-4
_LEAST_SCALE = 0.02
"""A price near 0 is measured against this share of the payoff's standard deviation."""


class ImportanceShift(Record):
    """A centre for the leading normal draws, and its number of equal shares of the points."""

    slots: int
    centre: tuple[float, ...]


class Tuning(Record):
    """The choices that decide the value of every path."""

    intensity: float | None = None
    profile: tuple[float, ...] = ()
    baseline: float = 0.0
    """The part of the payoff that the corrective weights do not multiply."""
    adjoint_baseline: float = 0.0
    """The adjoint's baseline, since its scores multiply the payoff under any method."""
    adjoint_intensity: float | None = None
    """The adjoint's, if it is above the price's. It then has paths of its own."""
    operator_profile: tuple[float, ...] = ()
    """The profile for the method's own Greeks, if it is above the price's. They then have paths of their own."""
    steps: int | None = None
    conditioned: bool = False
    control_weight: float = 0.0
    hedges_greeks: bool = False
    """Whether the method's own Greeks take the control too, as bumped ones always do."""
    flow_rows: int = 0
    """How many cash flows are tallied. None are in the pilot."""
    stretched: int = 0
    """How many Sobol dimensions, from the first, are stretched into their tails."""
    shifts: tuple[ImportanceShift, ...] = ()
    """Where the points are centred, if not all at the origin. The first holds the most of the value."""
    block: int = BLOCK
    """Points summed at a time. Chunks are whole blocks, so their sizes cannot change a sum."""

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation(*(getattr(self, name) for name in Discretisation._fields))

    @property
    def refines_greeks(self) -> bool:
        return bool(self.adjoint_intensity or self.operator_profile)

    @property
    def distance(self) -> float:
        """How many standard deviations out the most of the value lies, if that is known to be far."""
        return math.hypot(*self.shifts[0].centre) if self.shifts else 0.0


class Restart(Record):
    """Where a second pilot starts from."""

    method: str
    steps: int | None = None
    intensity: float | None = None
    finer_greeks: bool = False
    rule: Fitting | None = None
    """The exercise rule to go on with. It is fitted first, if it has no rows yet."""


class GreekLayout(Record):
    """Where a Greek's entries are among the quantities, in the shape of its answer."""

    name: str
    estimator: str
    bump: float | list[float] | None
    quantities: int | list[Any]
    """Nested lists, with None where there is no entry."""
    changes: int | list[Any] | None = None
    """Where a bump's changes on extrapolation are."""
    by_adjoint: bool = False
    """Whether its numbers are those of the adjoint's entries, and not of the tally's quantities."""
    labels: list[str] | None = None
    axes: list[Axes] | None = None

    @property
    def bucketed(self) -> bool:
        return self.axes is not None


class Plan(Record):
    method: str
    seed: int
    year_fraction: float
    confidence: float
    tuning: Tuning
    traits: Traits
    greeks: list[GreekLayout]
    caveats: list[Caveat]
    """The caveats known before the run, none of which makes it unreliable."""
    fixed_paths: bool
    target: float | None
    """Without this or fixed paths, the target is relative."""
    sobol: bool
    price_seconds: float
    """The nominal cost of a path for the price alone, which sizes the run."""
    path_seconds: float
    """With the Greeks, which sizes the chunks."""
    roughest_times: tuple[float, float] | None = None
    """Between which most of the weights' variance arose in the pilot."""
    second_intensity: float | None = None
    """At which to start again, once, if the weights leave the price in doubt."""
    may_refine_greeks: bool = False
    """Whether to start again, once, with more Poisson times for the Greeks if one is left in doubt."""
    fallback: str | None = None
    """The method to start again with, if this one's weights prove wild."""
    most_steps: int = 0
    time_limit: float | None = None
    flow_times: tuple[float, ...] = ()
    paid_today: float = 0.0
    black: BlackTerms | None = None
    """For a price that has an implied volatility."""
    greek_targets: dict[str, GreekTarget] = Field(default_factory=dict)
    adjoint_sizes: tuple[float, ...] = ()
    """The usual size of one path's value, for each of the adjoint's entries."""


def target_error(target: float | None, tally: Tally, traits: Traits) -> float:
    """The standard error to reach: the one asked for, or the default for a price of this size.

    The size is held within the price's bounds, or wild paths would raise the target to meet their own error.
    """
    deviation = (tally.squares[PAYOFF] / tally.paths) ** 0.5
    size = min(max(abs(tally.means[PRICE]), _LEAST_SCALE * deviation), max(map(abs, traits.bounds)))
    return target or float(DEFAULT_RELATIVE_TARGET * size)
