"""Lognormal assets, alone or with a Hull-White rate: jointly Gaussian from one date to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricing.kernels.functions import exp
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.loops import repeat
from pricing.kernels.marks import FREE, all_fixed, change, fixed, only
from pricing.kernels.memory import Buffer, Table
from pricing.market.hull_white import HullWhite, phi
from pricing.market.piecewise import Accumulation, Reals, split_times
from pricing.transitions.bridge import Bridge
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import DIFFUSION, DROPS, RANDOM_RATE, Step, Transition

_SINGULAR_BELOW = 1e-8


class _State(NamedTuple):
    origins: Sequence[Value]
    """The spots that the logs and the drifts are measured from."""
    logs: Array
    """The sum of each asset's shocks."""
    integral: Value = 0.0
    rate: Value = 0.0
    """Hull-White's ∫x and x."""
    scores: Sequence[Buffer] = ()


@dataclass(frozen=True)
class Density:
    """The density of each step's shocks."""

    inverses: Table
    """[step, shock, factor]: the transposed inverse of the loadings."""
    log_sizes: Table
    """[step]: the logarithm of their determinant's size."""
    log_means: Table
    """[step, shock]: what moves each log spot over the step besides its shock. The first includes today's."""


@dataclass(frozen=True)
class GaussianTransition(Transition):
    """The shocks of a step are those of the log assets and then, with Hull-White, of ∫x and of x."""

    accepts = frozenset({DIFFUSION, RANDOM_RATE, DROPS})
    scalable = True

    spots: tuple[float, ...]
    loadings: Table
    """[step, shock, factor]: a square root of the step's covariance."""
    drifts: Table
    """[date, asset]: the mean of log(S / spot), less that of ∫x."""
    log_discounts: Table
    """[date]: without ∫x."""
    steps: Table
    """[step]: B(Δt), exp(−a Δt), and the variance of each asset that is bridged."""
    bridged: tuple[int, ...]
    score_loadings: Table | None
    """[shock, factor]: the first step's inverse loadings, if it has any."""
    curvature: Table | None
    """[shock, shock]: minus its inverse covariance."""
    earns_rate: bool
    """Whether the assets grow by the random rate, as well as being discounted by it."""
    density: Density | None = None
    """For an adjoint that holds the dates still."""

    @property
    def has_density(self) -> bool:
        return self.score_loadings is not None

    @property
    def notes(self) -> int:
        return len(self.bridged)

    @property
    def _has_rate(self) -> bool:
        return self.bridge.factors > len(self.spots)

    def for_adjoint(self, *, held: bool) -> Self | None:
        """Every step must have a density."""
        sizes = np.linalg.norm(self.loadings, axis=2, keepdims=True)
        scaled = self.loadings / np.where(sizes > 0, sizes, 1.0)
        if not (len(scaled) and np.linalg.svd(scaled, compute_uv=False).min() ** 2 > _SINGULAR_BELOW):
            return None
        if not held:
            return self
        means = np.zeros(self.loadings.shape[:2])
        means[:, : len(self.spots)] = np.diff(self.drifts[1:], axis=0, prepend=-np.log([self.spots]))
        inverses = np.linalg.inv(self.loadings).transpose(0, 2, 1)
        return replace(self, density=Density(inverses, np.linalg.slogdet(self.loadings).logabsdet, means))

    def today(self) -> Step:
        state = _State(self.spots, array([0.0] * len(self.spots)), scores=[Buffer.empty()] if self.density else [])
        return Step(state, self.spots, 1.0, [0.0] * self._has_rate)

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        origins = [spot * exp(-self.drifts[date, i]) for i, spot in enumerate(spots)]
        state = _State(origins, array([0.0] * len(spots)), 0.0, sum(factors))
        return Step(state, spots, exp(self.log_discounts[date]), factors)

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        normals = noise.normals(leg)
        shocks = matrix_times(lambda i, j: self.loadings[leg, i, j], normals)
        if not self.density:
            return self.shocked(leg, state, shocks)
        scores = [each.write(leg + 1, change(self._log_density(leg, normals, shocks))) for each in state.scores]
        step = self.shocked(leg, state._replace(scores=scores), array([only(FREE, shock) for shock in shocks]))
        return step._replace(spots=[only(FREE, spot) for spot in step.spots])

    def shocked(self, leg: Value, state: _State, shocks: Array) -> Step:
        """Where these shocks take a state."""
        logs, integral, rate = state.logs + shocks[: len(self.spots)], state.integral, state.rate
        if self._has_rate:
            integral, rate = integral + self.steps[leg, 0] * rate + shocks[-2], self.steps[leg, 1] * rate + shocks[-1]
        earned, date = integral if self.earns_rate else 0.0, leg + 1
        return Step(
            state._replace(logs=logs, integral=integral, rate=rate),
            [origin * exp(logs[i] + earned + self.drifts[date, i]) for i, origin in enumerate(state.origins)],
            exp(self.log_discounts[date] - integral),
            [rate] * self._has_rate,
            [self.steps[leg, 2 + i] for i in range(len(self.bridged))],
        )

    def complete(self, path: Path, state: _State, noise: Noise) -> Path:
        path = replace(path, bridged=self.bridged, leg_score=state.scores[0].read if state.scores else None)
        if (inverse := self.score_loadings) is None:
            return path
        scores = matrix_times(lambda i, j: inverse[i, j], noise.normals(0))
        return replace(path, scores=scores, curvature=self.curvature)

    def _log_density(self, step: Value, normals: Array, shocks: Array) -> Value:
        """What has the derivative of the step's log density, at the place where the step has ended."""
        density = self.density
        assert density
        slopes = all_fixed(matrix_times(lambda i, j: fixed(density.inverses[step, i, j]), normals))
        return slopes @ (shocks + [density.log_means[step, i] for i in range(len(shocks))]) - density.log_sizes[step]


def matrix_times(entry: Callable[[Value, Value], Value], vector: Array) -> Array:
    """A square matrix times a vector. The rows are a loop, or 50 assets would take seconds to compile."""

    def add_row(i: Value, products: Buffer) -> Buffer:
        return products.write(i, sum(entry(i, j) * value for j, value in enumerate(vector)))

    products = repeat(len(vector), add_row, Buffer.empty())
    return array([products.read(i) for i in range(len(vector))])


def gaussian_transition(
    times: Reals,
    spots: tuple[float, ...],
    variances: Sequence[Accumulation],
    correlation: Reals,
    log_growth: Reals,
    log_discounts: Reals,
    hull_white: HullWhite | None = None,
    bridged: tuple[int, ...] = (),
    earns_rate: bool = True,
    unmoved: Reals | None = None,
) -> GaussianTransition:
    """`log_growth` is log(forward / spot) by date and asset; `log_discounts` is the curve's, by date. `unmoved`
    is the correlation before a Greek moved it."""
    lengths = np.diff(times)
    covariances = _asset_covariances(times, variances, correlation)
    step_variances = covariances.diagonal(axis1=1, axis2=2)
    drifts = np.vstack([np.zeros(len(spots)), log_growth[1:] - step_variances.cumsum(axis=0) / 2])
    steps = np.column_stack([lengths, np.ones_like(lengths), step_variances[:, list(bridged)]])
    # Principal components first, which suits Sobol points. The rotation does not move with any Greek.
    rotation = np.linalg.eigh(correlation if unmoved is None else unmoved).eigenvectors[:, ::-1]
    if hull_white:
        convexity = hull_white.integral_variance(times) / 2
        drifts = drifts + earns_rate * convexity[:, None]
        log_discounts = log_discounts - convexity
        steps[:, 0], steps[:, 1] = hull_white.response(lengths), np.exp(-hull_white.mean_reversion * lengths)
        covariances = _hybrid_covariances(times, variances[0], hull_white)
        rotation = np.eye(3)
    deviations = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    divisors = np.where(deviations > 0, deviations, 1.0)
    eigenvalues, vectors = np.linalg.eigh(covariances / divisors[:, :, None] / divisors[:, None, :])
    # The symmetric root exists for singular matrices, whose zero eigenvalues come out as rounding either side.
    roots = np.sqrt(np.where(eigenvalues > 1e-14, eigenvalues, 0.0))
    loadings = deviations[:, :, None] * ((vectors * roots[:, None, :]) @ vectors.transpose(0, 2, 1) @ rotation)
    regular = len(lengths) > 0 and eigenvalues[0, 0] > _SINGULAR_BELOW
    inverse = np.linalg.inv(loadings[0]).T if regular else None
    curvature = None if inverse is None else -inverse @ inverse.T
    bridge = Bridge.over(times, len(rotation))
    return GaussianTransition(
        bridge, spots, loadings, drifts, log_discounts, steps, bridged, inverse, curvature, earns_rate
    )


def _pieces(times: Reals, variances: Sequence[Accumulation]) -> tuple[Reals, Reals, NDArray[np.intp]]:
    """The starts and ends of stretches with constant volatilities, and the step that each lies in."""
    edges = split_times(times, *(variance.starts for variance in variances))
    return edges[:-1], edges[1:], times.searchsorted(edges[:-1], side="right") - 1


def _asset_covariances(times: Reals, variances: Sequence[Accumulation], correlation: Reals) -> Reals:
    starts, ends, steps = _pieces(times, variances)
    deviations = np.sqrt([variance.rate(starts) * (ends - starts) for variance in variances])
    bounds = steps.searchsorted(np.arange(len(times)))
    blocks = [deviations[:, start:stop] for start, stop in pairwise(bounds)]
    covariances: Reals = np.reshape([block @ block.T * correlation for block in blocks], (-1, *correlation.shape))
    return covariances


def _hybrid_covariances(times: Reals, variance: Accumulation, rate: HullWhite) -> Reals:
    starts, ends, step = _pieces(times, [variance])
    lengths, far, near = np.diff(times), times[step + 1] - starts, times[step + 1] - ends
    cross = rate.correlation * rate.volatility * np.sqrt(variance.rate(starts))
    asset = np.bincount(step, variance.rate(starts) * (ends - starts))
    with_integral = np.bincount(step, cross * (rate.response_integral(far) - rate.response_integral(near)))
    with_rate = np.bincount(step, cross * (rate.response(far) - rate.response(near)))
    between = (rate.volatility * rate.response(lengths)) ** 2 / 2
    own = rate.volatility**2 * lengths * phi(1, -2 * rate.mean_reversion * lengths)
    rows = [
        [asset, with_integral, with_rate],
        [with_integral, rate.integral_variance(lengths), between],
        [with_rate, between, own],
    ]
    return np.array(rows).transpose(2, 0, 1)
