"""The grid that is fitted: where its rows and knots lie, its first guess, and the penalty on its roughness."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from pricing.market.calibration.chain import Chain
from pricing.market.piecewise import Reals

KNOTS = 25
_TAIL = 2.5
"""The knots reach this many deviations past every forward, as well as past every strike."""

_SLOPE, _CURVATURE, _TWIST, _IN_TIME = 1e-8, 1.5e-7, 2e-8, 1e-6
"""What roughness costs, beside the mean squared error in volatility."""
_FIRST_GAP = 0.01
"""Stands for the log time between the first two rows. It is short, since no quote tells them apart."""


@dataclass(frozen=True)
class Layout:
    times: Reals
    """0 and each expiry."""
    log_spots: Reals
    volatilities: Reals
    """At the money, for each row."""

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
        width = max(2.5 * deviations[0], (high - low) / 30, np.abs(forwards - centre).max() / 2)
        ends = np.arcsinh((np.array([low, high]) - centre) / width)
        log_spots = centre + width * np.sinh(np.linspace(ends[0], ends[1], KNOTS))
        return cls(np.append(0.0, times), log_spots, np.append(volatilities[0], volatilities))

    def first_guess(self, chain: Chain) -> Reals:
        """Log volatilities: each expiry's implied ones, through a parabola so that their noise is left behind."""
        rows = []
        for _, indices in chain.by_expiry():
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
        rows, x = len(self.times), self.log_spots
        times = np.append(self.times[1] / 4, self.times[1:])
        level = np.log(self.volatilities)[:, None]
        deviations = (
            _speed(guess - level, 0.0 if rough is None else rough - level)
            * (self.volatilities * np.sqrt(times))[:, None]
        )
        penalty = np.zeros((rows * KNOTS, rows * KNOTS))
        differences, places = np.eye(KNOTS), x
        for order, cost in enumerate((_SLOPE, _CURVATURE, _TWIST), 1):
            widths = np.diff(places)
            differences, places = np.diff(differences, axis=0) / widths[:, None], (places[:-1] + places[1:]) / 2
            deviations = (deviations[:, :-1] + deviations[:, 1:]) / 2
            costs = cost * widths * deviations ** (2 * order - 1)
            penalty += scipy.linalg.block_diag(*(differences.T * row @ differences for row in costs))
        changes = np.diff(np.eye(rows), axis=0)
        gaps = np.maximum(np.diff(np.log(times)), 0.02)
        gaps[0] = _FIRST_GAP
        penalty += np.kron(changes.T * (_IN_TIME / gaps) @ changes, np.eye(KNOTS) / KNOTS)
        scaled: Reals = penalty * (np.median(self.volatilities) / 0.2) ** 2 / rows
        return scaled


def _speed(implied: Reals, local: Reals | float) -> Reals:
    """By how much a place's deviation is counted above the one at the money, given the logs of how far its implied
    and its local volatility are above that.

    Where volatility is high a path crosses a bend quickly, and that is what the scheme's weights pay for. Counting
    it makes them sound on the DAX's short wings, for three basis points of fit.
    """
    speed: Reals = np.clip(np.exp(np.maximum(3 * implied, 1.5 * local)), 1, 5)
    return speed
