"""What the fit minimises, and Gauss-Newton's steps towards its least."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from pricing import limits
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.layout import Layout
from pricing.market.calibration.pricer import GridPricer
from pricing.market.piecewise import Reals

_MOST_ITERATIONS = 20
_LONGEST_STEP = 0.7
"""In any log volatility."""
_EXPIRIES_AT_ONCE = 8
_BOUNDS = math.log(limits.MIN_QUOTED_VOLATILITY / 10), math.log(limits.MAX_VOLATILITY) - 1e-9
"""Of a log volatility, so that the grid is one that a request may hold."""


class Point(NamedTuple):
    """A grid's log volatilities, with the implied volatilities that it gives the quotes."""

    logs: Reals
    implied: Reals


class Quadratic(NamedTuple):
    """The loss near a point. A move in the quotes moves the best grid by (JᵀWJ + R)⁻¹ JᵀW times it."""

    point: Point
    jacobian: Reals
    factor: Any
    """Cholesky's, of JᵀWJ + R."""


class Objective:
    """The weighted mean squared error in implied volatility, plus the penalty xᵀRx."""

    def __init__(self, chain: Chain, layout: Layout) -> None:
        self._pricer = GridPricer(chain, layout)
        self._weights = chain.quotes.weights / chain.quotes.weights.sum()
        self._layout, self.guess = layout, layout.first_guess(chain)
        self._penalty = np.empty((0, 0))

    def penalise(self, smoothness: float, rough: Reals | None) -> None:
        """Set R, in the deviations of a rough fit if there is one. Nothing is minimised before this."""
        self._penalty = smoothness * self._layout.penalty(self.guess, rough)

    def at(self, logs: Reals) -> Point:
        return Point(logs, self._pricer.implied(logs))

    def minimised(self, point: Point, quotes: Reals, least_gain: float) -> Point:
        """It ends when a step promises or gains less than this share of the loss."""
        loss = self._loss(point, quotes)
        for _ in range(_MOST_ITERATIONS):
            step, gain = self._step(self._quadratic(point, quotes), quotes)
            if not gain > least_gain * loss + 1e-14:
                break
            for share in (1, 0.3, 0.1, 0.03):
                trial = self.at(np.clip(point.logs + share * step, *_BOUNDS))
                if (lower := self._loss(trial, quotes)) < loss:
                    break
            else:
                break
            point, loss, gained = trial, lower, loss - lower
            if gained < least_gain * loss:
                break
        return point

    def refitted(self, logs: Reals, moved: list[Reals]) -> list[Reals]:
        """The best grids for quotes near those that this grid fits. Each takes the same two steps, with no test of
        convergence, so that their differences are smooth."""
        first, grids = self._quadratic(self.at(logs), np.mean(moved, axis=0)), []
        for quotes in moved:
            point = self.at(logs + self._step(first, quotes)[0])
            usable = np.isfinite(point.implied).all()
            grids.append(point.logs + self._step(self._quadratic(point, quotes), quotes)[0] if usable else point.logs)
        return grids

    def responses(self, logs: Reals, quotes: Reals) -> Reals:
        """[value, quote]: how the best grid's log volatilities move with each quote."""
        near = self._quadratic(self.at(logs), quotes)
        found: Reals = scipy.linalg.cho_solve(near.factor, near.jacobian.T * self._weights, check_finite=False)
        return found

    def _loss(self, point: Point, quotes: Reals) -> float:
        x = point.logs.ravel()
        return float(self._weights @ (point.implied - quotes) ** 2 + x @ self._penalty @ x)

    def _gradient(self, point: Point, jacobian: Reals, quotes: Reals) -> Reals:
        """Of half the loss."""
        gradient: Reals = self._weights * (point.implied - quotes) @ jacobian + self._penalty @ point.logs.ravel()
        return gradient

    def _quadratic(self, point: Point, quotes: Reals) -> Quadratic:
        jacobian, hessian = self._pricer.jacobian(*point), self._penalty.copy()
        for first in range(0, len(self._pricer.expiries), _EXPIRIES_AT_ONCE):
            group = self._pricer.expiries[first : first + _EXPIRIES_AT_ONCE]
            indices = np.concatenate([expiry.indices for expiry in group])
            size = (first + len(group) + 1) * point.logs.shape[1]  # Their quotes depend on no later row.
            block = jacobian[indices, :size] * np.sqrt(self._weights[indices, None])
            hessian[:size, :size] += block.T @ block
        x, gradient = point.logs.ravel(), self._gradient(point, jacobian, quotes)
        held = ((x <= _BOUNDS[0] + 1e-9) & (gradient > 0)) | ((x >= _BOUNDS[1] - 1e-9) & (gradient < 0))
        hessian[np.diag_indices(len(x))] += 1e-13 * hessian.diagonal().max() + 1e6 * held
        return Quadratic(point, jacobian, scipy.linalg.cho_factor(hessian.T, overwrite_a=True, check_finite=False))

    def _step(self, near: Quadratic, quotes: Reals) -> tuple[Reals, float]:
        """Gauss-Newton's, and the fall in the loss that it promises before it is cut to length."""
        gradient = self._gradient(near.point, near.jacobian, quotes)
        step = -scipy.linalg.cho_solve(near.factor, gradient, check_finite=False)
        share = _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        return share * step.reshape(near.point.logs.shape), float(-gradient @ step)
