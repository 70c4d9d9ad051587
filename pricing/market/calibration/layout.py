"""The grid that is fitted: where its rows and knots lie, its first guess, and the penalty on its roughness."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals

KNOTS = 29
ROWS = 16
"""The most expiries that get a row, at a smoothness of 1. With a row at each of a chain's daily expiries the surface
saws up and down with the weekends, and the scheme would need a step for each tooth."""
_TAIL = 2.5
"""The knots reach this many deviations past every forward, as well as past every strike."""
_BLUR, _BLUR_SHARE = 0.02, 0.04
"""About a week, or this share of the last expiry if that is less."""

_SLOPE, _CURVATURE, _TWIST, _IN_TIME = 5e-9, 7.5e-8, 1e-8, 5e-7
"""What roughness costs, beside the mean squared error in volatility."""
_FIRST_GAP = 0.01
"""Stands for the log time between the first two rows. It is short, since no quote tells them apart."""


class Difference(NamedTuple):
    """Matrices that take values at the knots to places between them."""

    derivative: Reals
    mean: Reals
    widths: Reals
    """The width of each place."""


def differences(knots: Reals) -> Iterator[Difference]:
    """The first three."""
    derivative = mean = np.eye(len(knots))
    for _ in range(3):
        widths = np.diff(mean @ knots)
        derivative, mean = np.diff(derivative, axis=0) / widths[:, None], (mean[:-1] + mean[1:]) / 2
        yield Difference(derivative, mean, widths)


@dataclass(frozen=True)
class Layout:
    times: Reals
    """0 and each expiry that has a row."""
    log_spots: Reals
    volatilities: Reals
    """The volatility at the money, for each row."""

    @classmethod
    def of(cls, chain: Chain) -> Self:
        """The knots are spaced as sinh, closest where the first expiries need them."""
        expiries = chain.by_expiry()
        times = np.array([time for time, _ in expiries])
        volatilities = np.array([chain.at_the_money(indices) for _, indices in expiries])
        deviations, forwards = volatilities * np.sqrt(times), np.log(chain.carry.forward(chain.spot, times))
        strikes = np.log(chain.quotes.strikes)
        reached = np.concatenate([forwards - _TAIL * deviations, forwards + _TAIL * deviations, strikes])
        low, high = min(reached.min(), math.log(chain.spot)), max(reached.max(), math.log(chain.spot))
        low, high = np.clip([low, high], -34, 34)
        centre = forwards[0]
        width = max(2.5 * deviations[0], (high - low) / 60, np.abs(forwards - centre).max() / 4)
        ends = np.arcsinh((np.array([low, high]) - centre) / width)
        log_spots = centre + width * np.sinh(np.linspace(ends[0], ends[1], KNOTS))
        rows = spaced_rows(times, round(ROWS * min(chain.smoothness, 1) ** (-1 / 6)))
        return cls(np.append(0.0, times[rows]), log_spots, volatilities[[rows[0], *rows]])

    @property
    def blur(self) -> float:
        """The surface is kept as smooth before this time as at it. A long trade could not afford finer steps there."""
        return min(_BLUR, _BLUR_SHARE * float(self.times[-1]))

    def first_guess(self, chain: Chain) -> Reals:
        """Log volatilities: each expiry's implied ones, through a parabola so that their noise is left behind."""
        rows = []
        for indices in (indices for time, indices in chain.by_expiry() if time in self.times):
            strikes, logs = np.log(chain.quotes.strikes[indices]), np.log(chain.quotes.volatilities[indices])
            centre, span = strikes.mean(), max(np.ptp(strikes), 1e-6)
            basis, at_knots = (
                np.vander((x - centre) / span, 3) for x in (strikes, np.clip(self.log_spots, strikes[0], strikes[-1]))
            )
            shape = np.linalg.lstsq(basis, logs - logs.mean(), rcond=1e-3)[0]
            rows.append(np.clip(logs.mean() + at_knots @ shape, logs.min(), logs.max()))
        return np.array([rows[0], *rows])

    def penalty(self, guess: Reals, rough: Reals | None) -> Reals:
        """The matrix R for which xᵀRx is the roughness of the flattened log volatilities x.

        Spots are measured in the deviation σ√t at their place, and time in its logarithm, so that a surface which
        steepens towards today as markets do is no rougher there than elsewhere. Those deviations go by the
        first guess, and by a rough fit if there is one yet.
        """
        rows, level = len(self.times), np.log(self.volatilities)[:, None]
        spans = np.maximum(self.times[1:], 1.25 * self.blur)
        at_the_money = self.volatilities * np.sqrt(np.append(spans[0] / 4, spans))
        deviations = _speed(guess - level, 0.0 if rough is None else rough - level) * at_the_money[:, None]
        penalty = np.zeros((rows * KNOTS, rows * KNOTS))
        orders = zip(differences(self.log_spots), (_SLOPE, _CURVATURE, _TWIST), strict=True)
        for order, ((derivative, mean, widths), cost) in enumerate(orders, 1):
            costs = cost * widths * (deviations @ mean.T) ** (2 * order - 1)
            penalty += scipy.linalg.block_diag(*(derivative.T * row @ derivative for row in costs))
        changes = np.diff(np.eye(rows), axis=0)
        gaps = np.append(_FIRST_GAP, np.maximum(np.diff(np.log(self.times[1:] + self.blur / 2)), 0.02))
        penalty += np.kron(changes.T * (_IN_TIME / gaps) @ changes, np.eye(KNOTS) / KNOTS)
        scaled: Reals = penalty * (np.median(self.volatilities) / 0.2) ** 2 / rows
        return scaled


def spaced_rows(expiries: Reals, most: int) -> list[int]:
    """The indices of at most so many expiries, with the last, as evenly spaced in log time as they can be."""
    logs, rows = np.log(expiries), list(range(len(expiries)))
    while len(rows) > most:
        # The one to go is the one that leaves the narrowest gap.
        del rows[1 + int(np.argmin(logs[rows[2:]] - logs[rows[:-2]]))]
    return rows


def _speed(implied: Reals, local: Reals | float) -> Reals:
    """By how much a place's deviation is counted above the one at the money, given the logs of how far its implied
    and its local volatility are above that.

    Where volatility is high a path crosses a bend quickly, and that is what the scheme's weights pay for. Counting
    it makes them sound on the DAX's short wings, for three basis points of fit.
    """
    speed: Reals = np.clip(np.exp(np.maximum(3 * implied, 1.5 * local)), 1, 5)
    return speed
