"""Random numbers in traced code, each a pure function of the seed, the path and a counter.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), which passes TestU01's BigCrush. Because
nothing is consumed, a bumped model meets the same draws even if its loops run longer.
"""

from collections.abc import Callable
from typing import NamedTuple

from pricing.kernels.functions import circle, log_positive, maximum, minimum, normal_cdf, normal_quantile, sqrt
from pricing.kernels.graph import Array, Node, Value, array, lift, operation, reinterpret, select
from pricing.kernels.loops import repeat

_GOLDEN_GAMMA = 0x9E3779B97F4A7C15
_CHILD_GAMMA = 0xD1B54A32D192ED03


def _mix(z: Value) -> Value:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _unit(bits: Value) -> Value:
    """The top 52 bits as the midpoint of their cell in (0, 1), so never 0 or 1."""
    return reinterpret((bits >> 12) | (1023 << 52), "real") - (1 - 2.0**-53)


class Stream(NamedTuple):
    """An endless row of independent draws, read by position."""

    key: Node

    def bits(self, position: Value) -> Value:
        return _mix(self.key + (position + 1) * _GOLDEN_GAMMA)

    def uniform(self, position: Value) -> Value:
        return _unit(self.bits(position))

    def normals(self, first: Value, count: int) -> Array:
        return array([normal_quantile(self.uniform(first + i)) for i in range(count)])

    def paired_normals(self, first: Value, count: int) -> Array:
        """Normals at half the cost, two from each draw by Box and Muller's method.

        The radius has 44 of its bits and the angle the other 20. Equally spaced angles integrate a
        periodic function to rounding, and the radius is cut where 10⁻¹³ of the mass is left.
        """
        normals: list[Value] = []
        for position in range(0, count, 2):
            bits = self.bits(first + position)
            radius = sqrt(-2 * log_positive(_unit((bits >> 20 << 20) | (1 << 19))))
            normals += [radius * side for side in circle(_unit((bits << 44) | (1 << 43)))]
        return array(normals[:count])

    def child(self, label: Value) -> "Stream":
        """A stream independent of this one and of its other children."""
        return Stream(_mix(self.key + (label + 1) * _CHILD_GAMMA))


UNIFORM_REACH = 8.2
"""Standard deviations. No uniform draw in double precision stands for a normal one farther out."""


class Moved(NamedTuple):
    """Stratified draws from another law than their own, with the weight that puts that right."""

    normal: Callable[[Value], Value]
    likelihood: Value
    uniform_reach: Value = UNIFORM_REACH


class Draws(NamedTuple):
    """The randomness of one path.

    `shared` gives all the lanes of a vector the same draws. Coins tossed from it keep the lanes
    in step; the error bar stays honest because it comes from whole replicates.

    The first `stretched` stratified draws go further into both their tails than they should, and
    `likelihood` puts that right.
    """

    stream: Stream
    shared: Stream
    sobol_dimensions: Node
    stretched: Node
    lane_offset: Node
    moved: Moved | None = None

    def normal(self, dimension: Value) -> Value:
        """A stratified draw to use as a normal one. Unlike a uniform one, it can be moved any distance out."""
        return self.moved.normal(dimension) if self.moved else normal_quantile(self.stratified(dimension))

    def stratified(self, dimension: Value) -> Value:
        """A draw to use as a uniform one. Stretching takes u to 3u² − 2u³."""
        if self.moved:
            reach = self.moved.uniform_reach
            return normal_cdf(minimum(maximum(self.moved.normal(dimension), -reach), reach))
        u = self._coordinate(dimension)
        u = u + select(dimension < self.stretched, 1.0, 0.0) * (u * (1 - u) * (2 * u - 1))
        return u * (1 - 2.0**-52) + 2.0**-53  # It may have rounded to 0 or 1.

    def likelihood(self) -> Value:
        """The path's weight: the product of the stretches' slopes."""
        if self.moved:
            return self.moved.likelihood

        def weigh(dimension: Value, weight: Value) -> Value:
            u = self._coordinate(dimension)
            return weight * (6 * u * (1 - u))

        return repeat(self.stretched, weigh, 1.0)

    def _coordinate(self, dimension: Value) -> Value:
        """A coordinate of the path's Sobol point, or pseudo-random if the point has no such dimension."""
        bits = self.stream.bits(dimension)
        covered = dimension < self.sobol_dimensions
        row = lift(select(covered, dimension, 0), "int")
        leading = operation("sobol", row, self.lane_offset, varying=True)
        return _unit(select(covered, (leading << 32) | (bits >> 32), bits))
