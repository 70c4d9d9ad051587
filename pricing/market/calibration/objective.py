"""What the fit minimises, and Gauss-Newton's steps towards its least."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from pricing import limits
from pricing.market.calibration.anchors import Anchors
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.layout import Layout
from pricing.market.calibration.pricer import GridPricer
from pricing.market.calibration.steepness import Steepness
from pricing.market.piecewise import Reals

_MOST_ITERATIONS = 20
_LONGEST_STEP = 0.7
"""In any log volatility."""
_BOUNDS = math.log(limits.MIN_QUOTED_VOLATILITY / 10), math.log(limits.MAX_VOLATILITY) - 1e-9
"""Of a log volatility, so that the grid is one that a request may hold."""


class Point(NamedTuple):
    """A grid's log volatilities, with the implied volatilities that it gives the anchors and the quotes."""

    logs: Reals
    at_anchors: Reals
    implied: Reals


class Quadratic(NamedTuple):
    """The loss near a point. A move in the quotes moves the best grid by (JᵀWJ + R)⁻¹ JᵀW times it."""

    point: Point
    jacobian: Reals
    """Of the anchors' volatilities."""
    factor: Any
    """Cholesky's, of JᵀWJ + R."""


class Objective:
    """The weighted sum of squared errors in implied volatility, plus the penalties: xᵀRx, and that on steepness."""

    def __init__(self, chain: Chain, layout: Layout) -> None:
        self._anchors = Anchors(chain)
        self._pricer = GridPricer(self._anchors.chain, layout)
        self._layout, self.guess = layout, layout.first_guess(chain)

    def settle(self, weights: Reals, smoothness: float, rough: Reals | None) -> None:
        """Set W, and set R by the volatilities of a rough fit if there is one. Nothing is minimised before this."""
        self._weights, self._penalty = weights, smoothness * self._layout.penalty(self.guess, rough)
        self._steepness = Steepness(self._layout, smoothness)
        self._anchor_weights = sparse.block_diag(
            [shares.T * weights[quotes] @ shares for quotes, _, shares in self._anchors.spans], "csr"
        )

    def at(self, logs: Reals) -> Point:
        at_anchors = self._pricer.implied(logs)
        return Point(logs, at_anchors, self._anchors.spread(at_anchors))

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

    def responses(self, logs: Reals, quotes: Reals, buckets: Any, count: int) -> Reals:
        """[value, bucket]: how the best grid's log volatilities move with all the quotes of each bucket."""
        near = self._quadratic(self.at(logs), quotes)
        members = sparse.csr_array((self._weights, (np.arange(len(quotes)), buckets)), (len(quotes), count))
        pulls = np.zeros((logs.size, count))
        for indices, anchors, shares in self._anchors.spans:
            pulls += near.jacobian[anchors].T @ (members[indices].T @ shares).T
        found: Reals = scipy.linalg.cho_solve(near.factor, pulls, check_finite=False)
        return found

    def _loss(self, point: Point, quotes: Reals) -> float:
        x, excesses = point.logs.ravel(), self._steepness.excesses(point.logs).values
        return float(self._weights @ (point.implied - quotes) ** 2 + x @ self._penalty @ x + (excesses**2).sum())

    def _gradient(self, point: Point, jacobian: Reals, quotes: Reals) -> Reals:
        """Of half the loss."""
        misses = self._anchors.gathered(self._weights * (point.implied - quotes))
        excesses, slopes = self._steepness.excesses(point.logs)
        gradient: Reals = misses @ jacobian + self._penalty @ point.logs.ravel() + (excesses[:, None] @ slopes).ravel()
        return gradient

    def _quadratic(self, point: Point, quotes: Reals) -> Quadratic:
        jacobian, slopes = (
            self._pricer.jacobian(point.logs, point.at_anchors),
            self._steepness.excesses(point.logs).slopes,
        )
        hessian = self._penalty + jacobian.T @ (self._anchor_weights @ jacobian)
        hessian += scipy.linalg.block_diag(*(slopes.transpose(0, 2, 1) @ slopes))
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
