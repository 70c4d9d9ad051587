"""The `poisson` method: Paulot's weights at Poisson times, by the dated scheme or the paper's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing import limits
from pricing.greeks import BY_SPOT, BY_TIME, BY_TWO_SPOTS, Order
from pricing.kernels.lowering import BLOCK
from pricing.market.piecewise import Reals
from pricing.methods.adjoint import AdjointEstimator
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    AdjointProgram,
    Coarser,
    Column,
    Discretisation,
    Method,
    Programs,
    Valuation,
    Weight,
)
from pricing.methods.scheme import barriers, paper
from pricing.methods.scheme.dated import DatedProgram
from pricing.methods.scheme.legs import SchemeTransition, kinds
from pricing.methods.scheme.operators import OperatorLayout
from pricing.methods.scheme.pooled import MOST_SLOTS, PooledProgram
from pricing.methods.scheme.walk import MAX_SEGMENTS, Walk
from pricing.products.payoffs import Cash
from pricing.products.smoothing import smoothed
from pricing.transitions.bridge import Bridge
from pricing.transitions.transition import Term, Transition

_MOST_PAPER_ASSETS = 4
_MOST_SWEPT_APART, _MOST_SWEPT_TOGETHER = 12, 4
"""Factors. An adjoint over 16 assets takes 50 seconds to compile, which is too near a worker's task timeout."""
_SAVED_PER_FACTOR, _MOST_POOLED_STACK = 40, 2**27
"""About how many numbers an adjoint saves at a step, and the bytes that those of a pooled block may take."""


class Poisson(Method):
    weighted = True
    hedges_greeks = True

    def own_obstacle(self, valuation: Valuation) -> str | None:
        if (assets := len(valuation.grid.process.spots)) > limits.MAX_SCHEME_ASSETS:
            return f"the Poisson scheme takes at most {limits.MAX_SCHEME_ASSETS} assets, and there are {assets}"
        return valuation.grid.process.poisson_obstacle(valuation.product.maturity) or barriers.obstacle(valuation)

    def accepts(self, valuation: Valuation) -> frozenset[Term]:
        return SchemeTransition.accepts

    def transition(self, valuation: Valuation, discretisation: Discretisation) -> Transition:
        return _dated(valuation, (), discretisation).legs

    def overflow_advice(self, discretisation: Discretisation) -> str:
        return (
            f"The Poisson scheme (intensity {discretisation.intensity:.3g}) also overflows where the diffusion "
            "nears zero. Try variables that keep it away from zero, such as logs; a higher intensity; or a built-in "
            "model, since heston and cev are sampled exactly."
        )

    def first_discretisation(self, valuation: Valuation, intensity: float | None) -> Discretisation:
        if intensity:
            return Discretisation(intensity)
        maturity = valuation.product.maturity
        least = max(valuation.grid.process.least_intensity, barriers.least_intensity(valuation), 2.0)
        gaps = max(8 if valuation.sobol else 4, least * maturity)
        intensity = float(2.0 ** math.ceil(math.log2(min(gaps, limits.MAX_PILOT_GAPS) / maturity)))
        return Discretisation.level(intensity)

    def bump_discontinuous(self, valuation: Valuation) -> bool:
        """A correction does not vanish on a barrier, though the path's weight beyond it does."""
        return bool(valuation.product.continuous_monitors)

    def centres_weight(self, valuation: Valuation) -> bool:
        return not _suits_paper(valuation)

    def pools(self, valuation: Valuation) -> bool:
        return _ends_early(valuation)

    def estimators(self, valuation: Valuation) -> dict[Order, str]:
        process = valuation.grid.process
        if process.logarithmic is None or 0 in valuation.product.dates or valuation.claim.holds_spot:
            return {}
        # The PDE knows nothing of a refit, so theta is then left to a bump.
        return dict.fromkeys([BY_SPOT, BY_TWO_SPOTS, *[BY_TIME] * (not process.refits_rate)], "operator")

    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        return (paper.programs if _suits_paper(valuation) else dated_programs)(valuation, greeks, discretisation)

    def greek_programs(
        self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation
    ) -> Programs:
        """The paper's scheme carries an operator whole to maturity, and on a rough surface its tail grows wild."""
        return dated_programs(valuation, greeks, discretisation)

    def adjoint_estimator(self, valuation: Valuation) -> AdjointEstimator | None:
        grid, claim, product = valuation.grid, valuation.claim, valuation.product
        apart = grid.process.separated(product.maturity) and not product.continuous_monitors
        factors = len(grid.process.dynamics(product.maturity).start)
        if grid.process.logarithmic is None or factors > (_MOST_SWEPT_APART if apart else _MOST_SWEPT_TOGETHER):
            return None
        return AdjointEstimator(
            claim.discontinuous or not claim.lipschitz or bool(product.continuous_monitors),
            smoothed(product, claim, grid),
        )

    def adjoint_program(
        self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation, adjoint: AdjointEstimator
    ) -> AdjointProgram:
        """Always of the dated scheme, whose path is as smooth in its inputs as its payoff is."""
        assert discretisation.intensity
        plain = _dated(valuation, (), discretisation)
        steps, size = (
            discretisation.intensity * valuation.product.maturity + len(plain.legs.discounts),
            plain.legs.layout.size,
        )
        pooled = _can_pool(plain) and 8 * BLOCK * steps * size * (size + _SAVED_PER_FACTOR) < _MOST_POOLED_STACK
        dated = _dated(valuation, greeks, discretisation)
        stands_in = pooled == _can_pool(dated) and not _suits_paper(valuation)
        dated, greeks = (dated, greeks) if stands_in else (plain, ())
        dated = replace(dated, legs=dated.legs.for_adjoint(held=adjoint.holds), adjoint=adjoint)
        return AdjointProgram(
            PooledProgram(dated) if pooled else dated, _columns(greeks, discretisation), stands_in, pooled
        )


def _suits_paper(valuation: Valuation) -> bool:
    """Settling on the payoff is the quieter where it can be done, until the closing window's code grows too long."""
    process, payoff = valuation.grid.process, valuation.claim.payoff
    few = len(process.spots) <= _MOST_PAPER_ASSETS or not process.separated(valuation.product.maturity)
    return payoff.terminal and (few or isinstance(payoff, Cash))


def _ends_early(valuation: Valuation) -> bool:
    """A control or a barrier would need the rest of the path."""
    return valuation.claim.payoff.may_end and not valuation.claim.control and not valuation.product.continuous_monitors


def dated_programs(valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
    dated = _dated(valuation, greeks, discretisation)
    return [(PooledProgram(dated) if _can_pool(dated) else dated, _columns(greeks, discretisation))]


def _can_pool(dated: DatedProgram) -> bool:
    legs = dated.legs
    return dated.ends_early and not (legs.forced or legs.random_rate) and PooledProgram(dated).slots <= MOST_SLOTS


def _columns(greeks: Sequence[Column], discretisation: Discretisation) -> list[Column | Coarser | Weight]:
    own: list[Column | Weight] = [column for greek in greeks for column in (greek, Weight(greek))]
    return [PAYOFF_COLUMN, CONTROL_COLUMN, Weight(PAYOFF_COLUMN), *own, *discretisation.survey_columns]


def _dated(valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> DatedProgram:
    grid, claim, process = valuation.grid, valuation.claim, valuation.grid.process
    walk, dates, monitor = (
        Walk.of(valuation, discretisation, invertible=True),
        grid.times,
        barriers.BarrierKernel.of(valuation),
    )
    ends_early = _ends_early(valuation)
    edges = np.union1d(dates, process.breakpoints[process.breakpoints < dates[-1]])
    if filled := valuation.sobol and not ends_early and len(dates) <= MAX_SEGMENTS // 2:
        edges = walk.even_nodes(dates[-1], dates[-1], edges)
    carried = kinds(process.random_rate, monitor)
    layout = OperatorLayout.of(valuation, greeks, discretisation, walk.motions.size, len(carried))
    legs = SchemeTransition(
        Bridge.over(edges, walk.motions.size),
        walk,
        process.spots,
        _segments(edges, dates, walk.dynamics.pieces),
        grid.discounts(),
        edges.searchsorted(dates).astype(float),
        len(edges) > len(dates) or filled,  # So that every intensity has one kernel.
        process.random_rate,
        monitor,
        replace(layout, accrues=carried[-1].interest),
        grid.payouts,
    )
    control, mean = claim.control or (Cash(0.0), 0.0)
    return DatedProgram(legs, claim.payoff, claim.hedged, control, mean, ends_early)


def _segments(edges: Reals, dates: Reals, pieces: Reals) -> Reals:
    following = dates.searchsorted(edges[1:])
    last_pieces = pieces.searchsorted(edges[1:]) - 1
    return np.column_stack([edges[:-1], np.diff(edges), dates[following] - edges[1:], following, last_pieces])
