"""What the fit minimises, and Gauss-Newton's steps towards its least."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from pricing import limits, pieces
from pricing.market.calibration.anchors import Anchors
from pricing.market.calibration.chain import Chain
from pricing.market.calibration.layout import Layout
from pricing.market.calibration.pricer import GridPricer
from pricing.market.calibration.steepness import Steepness
from pricing.market.piecewise import Reals

_MOST_ITERATIONS, _MOST_DAMPINGS = 20, 6
_LONGEST_STEP = 0.7
"""In any log volatility."""
_BOUNDS = math.log(limits.MIN_QUOTED_VOLATILITY / 10), math.log(limits.MAX_VOLATILITY) - 1e-9
"""The bounds of a log volatility, so that the grid is one that a request may hold."""


class Point(NamedTuple):
    """A grid's log volatilities, with the implied volatilities that it gives the anchors and the quotes."""

    logs: Reals
    at_anchors: Reals
    implied: Reals


class Quadratic(NamedTuple):
    """The loss near a point. A move in the quotes moves the best grid by (JᵀWJ + R)⁻¹ JᵀW times it."""

    point: Point
    jacobian: Reals
    """The derivatives of the anchors' volatilities."""
    hessian: Reals
    """JᵀWJ + R."""

    def solved(self, sides: Reals, damping: float = 0.0) -> Reals:
        damped = self.hessian + damping * np.eye(len(self.hessian))
        factor = scipy.linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
        found: Reals = scipy.linalg.cho_solve(factor, sides, check_finite=False)
        return found

    def step(self, gradient: Reals, damping: float = 0.0) -> Reals:
        """Gauss-Newton's."""
        return -self.solved(gradient, damping).reshape(self.point.logs.shape)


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
        """It ends when a step promises or gains less than this share of the loss.

        A step that fails is damped, as Levenberg's is. That shortens it most where the quotes say least, which is
        where it went wrong.
        """
        loss, damping = self._loss(point, quotes), 0.0
        for _ in range(_MOST_ITERATIONS):
            pieces.checkpoint()
            near = self._quadratic(point, quotes)
            gradient = self._gradient(point, near.jacobian, quotes)
            for _ in range(_MOST_DAMPINGS):
                step = near.step(gradient, damping)
                if not (gain := -float(gradient @ step.ravel())) > least_gain * loss + 1e-14:
                    return point
                trial = self.at(np.clip(point.logs + _shortened(step), *_BOUNDS))
                if (lower := self._loss(trial, quotes)) < loss:
                    break
                damping = max(4 * damping, gain / float((step**2).sum()))
            else:
                break
            point, loss, gained, damping = trial, lower, loss - lower, damping / 3
            if gained < least_gain * loss:
                break
        return point

    def refitted(self, logs: Reals, moved: list[Reals]) -> list[Reals]:
        """The best grids for quotes near those that this grid fits. Each takes the same two steps, with no test of
        convergence, so that their differences are smooth."""
        first, grids = self._quadratic(self.at(logs), np.mean(moved, axis=0)), []
        for quotes in moved:
            pieces.checkpoint()
            point = self.at(logs + self._step(first, quotes))
            usable = np.isfinite(point.implied).all()
            grids.append(point.logs + self._step(self._quadratic(point, quotes), quotes) if usable else point.logs)
        return grids

    def responses(self, logs: Reals, quotes: Reals, buckets: Any, count: int) -> Reals:
        """[value, bucket]: how the best grid's log volatilities move with all the quotes of each bucket."""
        near = self._quadratic(self.at(logs), quotes)
        members = sparse.csr_array((self._weights, (np.arange(len(quotes)), buckets)), (len(quotes), count))
        pulls = np.zeros((logs.size, count))
        for indices, anchors, shares in self._anchors.spans:
            pulls += near.jacobian[anchors].T @ (members[indices].T @ shares).T
        return near.solved(pulls)

    def _loss(self, point: Point, quotes: Reals) -> float:
        x, excesses = point.logs.ravel(), self._steepness.excesses(point.logs).values
        return float(self._weights @ (point.implied - quotes) ** 2 + x @ self._penalty @ x + (excesses**2).sum())

    def _gradient(self, point: Point, jacobian: Reals, quotes: Reals) -> Reals:
        """The gradient of half the loss."""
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
        return Quadratic(point, jacobian, hessian)

    def _step(self, near: Quadratic, quotes: Reals) -> Reals:
        return _shortened(near.step(self._gradient(near.point, near.jacobian, quotes)))


def _shortened(step: Reals) -> Reals:
    return step * (_LONGEST_STEP / max(float(np.abs(step).max()), _LONGEST_STEP))
