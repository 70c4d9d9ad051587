"""Exact sampling, with Greeks by differentiating the payoff, the density, or one of each.

Raising a log spot by p + e can be done in two parts. The part p scales the whole path: pathwise. The
part e leaves later spots alone and reweights the first step by its density: likelihood ratio. The
value depends only on the sum, so each derivative can be taken in whichever the payoff allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pricing import limits
from pricing.greeks import BY_SPOT, BY_TIME, BY_TWO_SPOTS, Order
from pricing.inputs.messages import Refusal
from pricing.kernels.derivatives import argument, derivative
from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, nan_unless_finite
from pricing.kernels.graph import Value, array, select
from pricing.kernels.loops import repeat
from pricing.kernels.marks import fixed, now, nudged
from pricing.kernels.memory import Table
from pricing.kernels.program import Wrapper
from pricing.market.piecewise import Reals, split_times
from pricing.methods.adjoint import AdjointEstimator
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    UNUSED_COLUMN,
    AdjointProgram,
    Column,
    Discretisation,
    Method,
    Programs,
    Valuation,
)
from pricing.methods.survival import conditioned
from pricing.products.contract import Payoff
from pricing.products.payoffs import Cash
from pricing.products.smoothing import smoothed
from pricing.transitions.path import Path, Sampler
from pricing.transitions.payouts import Payouts
from pricing.transitions.transition import DIFFUSION, Term, Transition

_WHOLE_LEGS = Discretisation()
_NAMES = {0: "likelihood_ratio", 1: "pathwise_likelihood_ratio", 2: "pathwise"}


@dataclass(frozen=True)
class _SpotGreeks:
    payoff: Payoff
    columns: list[Column]
    pathwise_order: int
    """How many derivatives the payoff can take along the path."""
    reads_today: bool
    spots: tuple[float, ...]
    rate: float
    drifts: Table
    covariance: Table
    """With the two above, today's coefficients of the PDE in log spots, which gives theta."""

    def of(self, path: Path) -> list[Value]:
        assets = range(len(self.spots))
        along, beside = ([argument(0.0) for _ in assets] for _ in range(2))
        later = [exp(p) for p in along]
        today = [exp(p + e) for p, e in zip(along, beside, strict=True)] if self.reads_today else later
        value = self.payoff.value(replace(path, scales=(today, later)))

        def slope(of: Value, asset: int, pathwise: bool) -> Value:
            if pathwise:
                return derivative(of, along[asset])
            assert path.scores is not None
            return derivative(of, beside[asset]) + of * path.scores[asset]

        @cache
        def first(i: int) -> Value:
            return slope(value, i, self.pathwise_order > 0)

        @cache
        def second(i: int, j: int) -> Value:
            both = slope(first(i), j, self.pathwise_order > 1)
            return both if self.pathwise_order or path.curvature is None else both + value * path.curvature[i, j]

        def greek(column: Column) -> Value:
            match column.underlyings:
                case (i,):
                    return first(i) * (1 / self.spots[i])
                case (i, j):
                    bend = second(i, i) - first(i) if i == j else 0.5 * (second(i, j) + second(j, i))
                    return bend * (1 / (self.spots[i] * self.spots[j]))
            diffusion = sum(self.covariance[i, j] * second(i, j) for i in assets for j in assets)
            return self.rate * value - sum(self.drifts[i] * first(i) for i in assets) - 0.5 * diffusion

        return [greek(column) for column in self.columns]


@dataclass(frozen=True)
class ExactProgram(Wrapper):
    """Its columns are the payoff, the control and then the Greeks."""

    sampler: Sampler
    payoff: Payoff
    control: Payoff
    control_mean: float
    sensitivities: _SpotGreeks | None
    payouts: Payouts | None = None
    adjoint: AdjointEstimator | None = None
    ends_early: bool = False
    """Whether an adjoint scores no leg after the date on which the payoff ends."""

    def path(self, draws: Draws) -> list[Value]:
        likelihood, adjoint, guarded_from = draws.likelihood(), self.adjoint, 0

        def evaluate(path: Path) -> list[Value]:
            nonlocal guarded_from
            path, guarded_from = replace(path, stream=draws.stream), now()
            path = self.payouts.applied(path) if self.payouts else path
            value = self.payoff.value(path.booked(likelihood)) + nan_unless_finite(*path.spots(path.last))
            greeks = self.sensitivities.of(path) if self.sensitivities else []
            by_adjoint = [adjoint.smoothed.value(path) if adjoint.smoothed else 0, self._score(path)] if adjoint else []
            return [value, self.control.value(path), *greeks, *by_adjoint]

        size = 2 + len(self.sensitivities.columns if self.sensitivities else ()) + 2 * bool(adjoint)
        payoff, control, *greeks = (found := array(self.sampler.sample(draws, evaluate, size))) * likelihood
        if not adjoint:
            return [payoff, control - self.control_mean, *greeks]
        mean = adjoint.control_weight * self.control_mean
        # Each is measured from its mean, or the score's noise would multiply that too.
        offset = adjoint.control_weight * control + (adjoint.baseline - fixed(mean)) * likelihood
        ratio = nudged(1.0, found[-1])
        objectives = adjoint.objectives((payoff - offset) * ratio + mean, greeks[-2] - offset, ratio, guarded_from)
        return [payoff, control - self.control_mean, *greeks[:-2], *objectives]

    def _score(self, path: Path) -> Value:
        if not (leg_score := path.leg_score):
            return 0

        def add(previous: Value, carried: tuple[Value, Value, list[Value]]) -> tuple[Value, Value, list[Value]]:
            total, alive, memory = carried
            total = total + select(alive, leg_score(previous + 1), 0.0)
            if not self.ends_early:
                return total, alive, memory
            ends, memory = self.payoff.ends(previous + 1, path.spots(previous + 1), memory)
            return total, alive & ~ends, memory

        return repeat(path.last, add, (0.0, True, self.payoff.memory))[0]


def _pathwise_order(valuation: Valuation, sampler: Sampler) -> int:
    claim = valuation.claim
    if sampler.conditional or valuation.grid.process.certain or isinstance(claim.payoff, Cash):
        return 2
    return 1 if sampler.scalable and claim.lipschitz and not claim.discontinuous else 0


class Exact(Method):
    hedges_greeks = True

    def own_obstacle(self, valuation: Valuation) -> str | None:
        grid, product = valuation.grid, valuation.product
        if obstacle := grid.process.exact_obstacle():
            return obstacle
        if any(grid.process.log_variance(i, np.zeros(1)) is None for i in product.bridged):
            return (
                "a continuous barrier or lookback is exact only on lognormal assets with a deterministic rate, "
                "though one monitored on dates is exact here"
            )
        if any(map(grid.escrows, product.bridged)):
            return "only the part of the spot that is not in escrow is lognormal, so continuous monitoring is not exact"
        if any(len(monitor.corridors) > 1 for monitor in product.continuous_monitors):
            return "no formula gives the chance that any of several assets touches its barrier between two dates"
        return None

    def accepts(self, valuation: Valuation) -> frozenset[Term]:
        if valuation.terms == {DIFFUSION}:
            return valuation.terms
        return valuation.grid.process.exact_transition(valuation.grid.times[[0, -1]], valuation.needs).accepts

    def transition(self, valuation: Valuation, discretisation: Discretisation = _WHOLE_LEGS) -> Transition:
        return valuation.grid.process.exact_transition(valuation.grid.times, valuation.needs)

    def check_size(self, valuation: Valuation) -> None:
        dates, assets = len(valuation.grid.dates) - 1, len(valuation.grid.process.spots)
        if dates * assets**2 > limits.MAX_COVARIANCES:
            most = limits.MAX_COVARIANCES // assets**2
            raise Refusal("product", f"it needs {dates} dates; with {assets} assets the limit is {most}")

    def overflow_advice(self, discretisation: Discretisation) -> str:
        return "Check that the payoff is finite wherever the model can go."

    def monitoring_dates(self, dates: Reals, pillars: Reals, steps: int) -> Reals:
        """A bridge between dates is exact only while drift and volatility are constant."""
        return split_times(dates, pillars)

    def bump_discontinuous(self, valuation: Valuation) -> bool:
        return valuation.grid.process.bump_discontinuous

    def cheap(self, valuation: Valuation) -> bool:
        return len(valuation.grid.dates) <= 2

    def stretchable(self, valuation: Valuation, dimensions: int) -> range:
        # With one dimension unstretched, all of a smooth payoff's error would come from the two end cells, skewed.
        smooth = not (valuation.claim.discontinuous or isinstance(valuation.claim.payoff, Cash))
        return range(int(dimensions == 1 and smooth), dimensions + 1)

    def sampler(self, valuation: Valuation) -> Sampler:
        return self.transition(valuation)

    def estimators(self, valuation: Valuation) -> dict[Order, str]:
        process = valuation.grid.process
        sampler = self.sampler(valuation)
        order, names = _pathwise_order(valuation, sampler), {}
        if not all(process.spots):  # Only a custom state at expiry can be 0, and it has no logarithm.
            return {}
        if order > 0 or sampler.has_density:
            names[BY_SPOT] = _NAMES[2 if order else 0]
        # A fixing made today puts the spot itself under the payoff's kink, which has no second derivative.
        fixes_today = 0 in valuation.product.dates
        if order > 1 or (sampler.has_density and not fixes_today):
            names[BY_TWO_SPOTS] = _NAMES[order]
            small = len(process.spots) <= limits.MAX_GAMMA_ASSETS
            if process.log_covariance_rate() is not None and small and not fixes_today:
                names[BY_TIME] = _NAMES[order]
        return dict.fromkeys(names, "conditional") if sampler.conditional else names

    def adjoint_estimator(self, valuation: Valuation) -> AdjointEstimator | None:
        claim = valuation.claim
        if not self.transition(valuation).for_adjoint(held=False):
            return None
        return AdjointEstimator(
            claim.discontinuous or not claim.lipschitz, smoothed(valuation.product, claim, valuation.grid)
        )

    def adjoint_program(
        self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation, adjoint: AdjointEstimator
    ) -> AdjointProgram:
        greeks = () if discretisation.conditioned else greeks
        transition, claim = self.transition(valuation), valuation.claim
        sampler = transition.for_adjoint(held=True) if adjoint.holds else transition
        assert sampler
        # Under a random rate, what has ended may yet be discounted along the later legs.
        ends_early = claim.payoff.may_end and not (claim.control or valuation.grid.process.random_rate)
        ends_early &= not valuation.product.continuous_monitors
        program = replace(self._program(valuation, greeks, sampler), adjoint=adjoint, ends_early=ends_early)
        return AdjointProgram(
            program, [PAYOFF_COLUMN, CONTROL_COLUMN, *greeks], stands_in=not discretisation.conditioned
        )

    def moved_numbers(self, valuation: Valuation) -> int:
        return len(valuation.grid.dates) * len(valuation.grid.process.spots) ** 2

    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        if not (discretisation.conditioned and (price := conditioned(valuation, self.transition(valuation)))):
            return [(self._program(valuation, greeks), [PAYOFF_COLUMN, CONTROL_COLUMN, *greeks])]
        own: Programs = [(self._program(valuation, greeks), [UNUSED_COLUMN, UNUSED_COLUMN, *greeks])] if greeks else []
        return [(price, [PAYOFF_COLUMN, CONTROL_COLUMN]), *own]

    def can_condition(self, valuation: Valuation) -> bool:
        return conditioned(valuation, self.transition(valuation)) is not None

    def _program(self, valuation: Valuation, greeks: Sequence[Column], sampler: Sampler | None = None) -> ExactProgram:
        process, product, claim = valuation.grid.process, valuation.product, valuation.claim
        sampler = sampler or self.sampler(valuation)
        sensitivities = None
        if greeks:
            covariance = process.log_covariance_rate()
            covariance = np.zeros((len(process.spots),) * 2) if covariance is None else covariance
            sensitivities = _SpotGreeks(
                claim.differentiated,
                list(greeks),
                _pathwise_order(valuation, sampler),
                product.reads_today,
                process.spots,
                float(process.rate.rates[0]),
                valuation.grid.carry_today() - covariance.diagonal() / 2,
                covariance,
            )
        control, mean = claim.control or (Cash(0.0), 0.0)
        return ExactProgram(sampler, claim.payoff, control, mean, sensitivities, valuation.grid.payouts)
