"""Where a function times the standard normal density has its mass, when that may be far out and in several places.

The function may jump, be noisy, or be 0 nearly everywhere, so the search ranks clouds of points and takes no
derivative. It is the cross-entropy method, run again on whatever the peaks found so far do not account for.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.statistics.tally import Reals

REACH = 20.0
"""Standard deviations. Much beyond it, the square of a weighted value underflows."""
MOST_PEAKS = 16
CLOUD = 256
"""Points come in multiples of this."""

_UNCOVERED = math.log(300)
"""A point is not accounted for if, drawn around the peaks so far, it would weigh this much more than their mass."""
_MINOR, _MAJOR = math.log(1e-4), math.log(1e-3)
"""Shares of the mass. The search ends on a few minor peaks, and fails if it must stop while finding major ones."""
_MINOR_PEAKS = 3
_MOST_STEPS = 24

LogSize = Callable[[Reals], Reals]
"""The log of the function's size at each row; −∞ where it is 0."""


class Peak(NamedTuple):
    centre: Reals
    log_mass: float


def find_peaks(log_size: LogSize, dimensions: int, most_points: float, rng: np.random.Generator) -> list[Peak]:
    """The peaks, the heaviest first. None at all unless they can be taken to hold the whole mass."""
    cloud, spent = CLOUD * math.ceil(dimensions / 8), 0
    if 16 * cloud > most_points:
        return []

    def uncovered(peaks: list[Peak], points: Reals) -> Reals:
        nonlocal spent
        spent += len(points)
        return _masked(log_size(points), peaks, points)

    starts = _scatter(4 * cloud, dimensions, rng)
    sizes, minor = uncovered([], starts), 0
    peaks: list[Peak] = []
    while minor < _MINOR_PEAKS and np.isfinite(heights := _masked(sizes, peaks, starts) + _log_density(starts)).any():
        best = heights.argmax()
        sizes[best] = -np.inf
        peak = _climb(partial(uncovered, peaks), starts[best], cloud, rng)
        share = peak.log_mass - log_total([*peaks, peak]) if peak else -np.inf
        peaks += [peak] if peak else []
        minor += share < _MINOR
        if peak and share > _MINOR and np.linalg.norm(peak.centre) > REACH:
            return []
        if len(peaks) == MOST_PEAKS or spent > most_points:
            if share > _MAJOR and np.isfinite(_masked(sizes, peaks, starts)).any():
                return []
            break
    return sorted(peaks, key=lambda peak: -peak.log_mass)


def log_total(peaks: list[Peak]) -> float:
    """The log of their mass together."""
    return float(np.logaddexp.reduce([peak.log_mass for peak in peaks]))


def _log_density(points: Reals) -> Reals:
    """Without its constant."""
    return np.asarray(-0.5 * (points * points).sum(axis=-1))


def _masked(sizes: Reals, peaks: list[Peak], points: Reals) -> Reals:
    """The sizes, with −∞ at the points that these peaks account for."""
    if not peaks:
        return sizes
    covers = [peak.log_mass + points @ peak.centre + _log_density(peak.centre) for peak in peaks]
    return np.where(sizes > np.logaddexp.reduce(covers) + _UNCOVERED, sizes, -np.inf)


def _scatter(count: int, dimensions: int, rng: np.random.Generator) -> Reals:
    """Points at every distance within reach: along one axis, among the first few, or in any direction."""
    directions, axes = rng.standard_normal((count, dimensions)), np.arange(dimensions)
    leading = axes < 2 ** rng.integers(math.ceil(math.log2(dimensions)) + 2, size=(count, 1))
    single = axes == rng.integers(dimensions, size=(count, 1))
    directions *= np.where(np.arange(count)[:, None] % 4, leading, single)
    radii = REACH * (np.arange(count)[:, None] + 0.5) / count
    return np.asarray(radii * directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _climb(log_size: LogSize, centre: Reals, cloud: int, rng: np.random.Generator) -> Peak | None:
    """Move to the mean of a cloud's highest points until that is only noise, and then to the centre of mass."""
    for _ in range(_MOST_STEPS):
        noise = rng.standard_normal((cloud, len(centre)))
        heights = log_size(centre + noise) + _log_density(centre + noise)
        if not (found := np.isfinite(heights).sum()):
            return None
        elite = np.argsort(-heights)[: min(math.ceil(found / 4), cloud // 8)]
        step = noise[elite].mean(axis=0)
        centre = centre + step
        if np.linalg.norm(centre) > REACH + 2:
            return Peak(centre, float(heights.max()))
        if found > cloud / 16 and step @ step < max(0.2, 1.5 * len(centre) / len(elite)):
            break
    for count in (cloud,) if len(centre) < 3 else (2 * cloud, 4 * cloud):
        noise = rng.standard_normal((count, len(centre)))
        logs = log_size(centre + noise) + _log_density(centre + noise) - _log_density(noise)
        if not np.isfinite(top := logs.max()):
            return None
        weights = np.exp(logs - top)
        centre = centre + weights @ noise / weights.sum()
        # A coordinate that is lost in the noise would only add noise to the run.
        centre[np.abs(centre) < min(2.5 * np.linalg.norm(weights) / weights.sum(), 0.5)] = 0.0
    return Peak(centre, float(top + np.log(weights.mean())))
