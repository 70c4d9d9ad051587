"""What a Brownian bridge does between its ends: whether it touches one or two levels, when, and how far it goes.

Every series runs until its terms are below 10⁻¹⁷, so each result is exact to rounding. docs/method.md has the formulas.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import and_
from typing import NamedTuple

from pricing.kernels.functions import exp, expm1, floor, log1p, log_positive, maximum, minimum, normal_cdf, sin, sqrt
from pricing.kernels.graph import Value, select
from pricing.kernels.loops import repeat_while

_NEGLIGIBLE = 40.0
"""Minus the log of a term that is left out."""
_NARROW = 0.6
"""The variance over the squared width of a corridor. Below it 3 rounds of images suffice, and above it 3 sines."""
_SHUT = 10.0
"""The variance over the squared width, past which nothing is left inside."""
_LEAST_VARIANCE = 1e-100
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Gap(NamedTuple):
    """How far a bridge's ends are from a level, positive on the live side."""

    before: Value
    after: Value


class Crossing(NamedTuple):
    """Two chances that add up to 1. Each keeps its digits when it is tiny."""

    untouched: Value
    touched: Value

    def then(self, other: "Crossing") -> "Crossing":
        """With another that is independent of it."""
        return Crossing(self.untouched * other.untouched, self.touched + self.untouched * other.touched)


def crossing(gaps: Sequence[Gap], variance: Value) -> Crossing:
    """For one level, or one on each side."""
    live, variance = reduce(and_, (end > 0 for gap in gaps for end in gap)), variance + _LEAST_VARIANCE
    if len(gaps) == 1:
        touched = exp(-2 * gaps[0].before * gaps[0].after / variance)
        untouched = 1 - touched
    else:
        untouched, touched = _between(*gaps, variance=variance, live=live)
    return Crossing(select(live, untouched, 0.0), select(live, touched, 1.0))


def _between(*gaps: Gap, variance: Value, live: Value) -> Crossing:
    """By images where the corridor is wide, and by its sines where it is narrow and the images would cancel."""
    first, last = (lower + upper for lower, upper in zip(*gaps, strict=True))
    (a, b), (c, d) = ((gap.before / first, gap.after / last) for gap in gaps)
    tau = variance / (first * last)
    narrow, decay = tau > _NARROW, -2 / tau

    def add_images(k: Value, total: Value) -> Value:
        n = k + 1
        once = exp(decay * (n + a) * (n + b)) + exp(decay * (n + c) * (n + d))
        return total + once - exp(decay * n * (k + b + c)) - exp(decay * n * (k + a + d))

    def images_matter(k: Value, _: Value) -> Value:
        return live & (tau <= _NARROW) & (decay * (k + 1) * (k + minimum(b + c, a + d)) > -_NEGLIGIBLE)

    def add_sine(k: Value, total: Value) -> Value:
        wave = math.pi * (k + 1)
        size = exp(0.5 * ((b - a) * (b - a) / tau - wave * wave * tau))
        return total + 2 * _ROOT_TWO_PI * sqrt(tau) * size * sin(wave * a) * sin(wave * b)

    touched = repeat_while(images_matter, add_images, exp(decay * a * b) + exp(decay * c * d))
    untouched = repeat_while(lambda k, _: live & narrow & (k < 3), add_sine, 0.0)
    return Crossing(select(narrow, untouched, 1 - touched), select(narrow, 1 - untouched, touched))


def touched_by(gaps: Sequence[Gap], variance: Value, share: Value) -> Value:
    """The chance of a touch within this share of the bridge's time. It must start on the live side."""
    variance = variance + _LEAST_VARIANCE
    if len(gaps) == 1:
        return _reached(gaps[0].before, gaps[0], variance, share)
    (lower, upper), spread = gaps, variance * share
    width = lower.before + upper.before
    is_open = (lower.before > 0) & (upper.before > 0) & (spread < _SHUT * width * width)

    def add_images(_: Value, state: tuple[Value, Value, Value, Value]) -> tuple[Value, Value, Value, Value]:
        total, sign, below, above = state
        both = _reached(below, lower, variance, share) + _reached(above, upper, variance, share)
        return total + sign * both, -sign, width + above, width + below

    def images_matter(_: Value, state: tuple[Value, Value, Value, Value]) -> Value:
        excesses = ((image - gap.before) * (image + gap.before) for image, gap in zip(state[2:], gaps, strict=True))
        return is_open & (minimum(*excesses) <= 2 * _NEGLIGIBLE * spread)

    return select(is_open, repeat_while(images_matter, add_images, (0.0, 1.0, lower.before, upper.before))[0], 1.0)


def _reached(image: Value, gap: Gap, variance: Value, share: Value) -> Value:
    """At the bridge's end, the density of an image's paths that touched in time, over that of all its own paths."""
    (start, end), deviation = gap, sqrt(variance * share * (1 - share))
    weight = (image - start) * (2 * end - image - start) / (2 * variance)
    beyond, back = ((image * (1 - share) + side * end * share) / deviation for side in (1, -1))
    peak = weight - 0.5 * beyond * beyond
    return _tail(beyond, weight, peak) + _tail(back, weight - 2 * image * end / variance, peak)


def drawn_share(distance: Value, variance: Value, uniform: Value) -> tuple[Value, Value]:
    """A share of a bridge's time, to integrate over, and its weight.

    From beside a level, touches come in the first distance²/variance of the time, and so does most of their gamma.
    A uniform share would seldom fall there, so the density is that of 1/(share + distance²/variance).
    """
    scale = minimum(maximum(distance * distance / (variance + _LEAST_VARIANCE), 1e-18), 1e3)
    scale = floor(scale * 2.0**120) * 2.0**-120  # The same number, but constant to a Greek, which is then quieter.
    span = log1p(1 / scale)
    share = minimum(scale * expm1(uniform * span), 1 - 2.0**-50)
    return share, (share + scale) * span


def straight_share(gaps: Sequence[Gap]) -> Value:
    """When a bridge with no variance touches, as a share of its time; 1 if it never does."""
    return minimum(*(select(after <= 0, before / (before - after), 1.0) for before, after in gaps))


def drawn_extreme(start: Value, end: Value, variance: Value, side: Value, uniform: Value) -> Value:
    """Its highest point for side 1, and its lowest for −1."""
    reach = sqrt((end - start) * (end - start) - 2 * variance * log_positive(uniform) + _LEAST_VARIANCE)
    return 0.5 * (start + end + side * reach)


def mean_overshoot(gap: Gap, variance: Value, side: Value) -> Value:
    """For a bridge in logs, and a level that neither end is past: how far past it the extreme is expected to go, as a
    share of the level."""
    safe = variance + _LEAST_VARIANCE
    deviation, peak = sqrt(safe), -2 * gap.before * gap.after / safe
    z = (gap.before + gap.after) / deviation - 0.5 * side * deviation
    return select(variance > 0, 0.5 * _ROOT_TWO_PI * deviation * _tail(z, peak + 0.5 * z * z, peak), 0.0)


def _tail(z: Value, log_factor: Value, peak: Value) -> Value:
    """exp(log_factor) N(−z), where the first may overflow as the second vanishes. `peak` is log_factor − z²/2."""
    inverse = 1 / z
    y = inverse * inverse
    mills = inverse * (1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y)))))
    return select(z < 30, exp(log_factor) * normal_cdf(-z), exp(peak) * mills * (1 / _ROOT_TWO_PI))
