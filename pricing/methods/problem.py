"""A request with its method chosen, or the reason why none prices it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Self

import numpy as np

from pricing import limits, pieces
from pricing.inputs.messages import Refusal
from pricing.market.dividends import Carry
from pricing.market.parameters import Bump
from pricing.market.piecewise import Accumulation, Reals, split_times
from pricing.market.surfaces import TermSurface
from pricing.methods.base import Method, Valuation
from pricing.methods.bumped import ModelFamily
from pricing.methods.exact import Exact
from pricing.methods.registry import UNBIASED, candidates
from pricing.methods.simulation import DEFAULT_STEPS, Simulation
from pricing.models.base import Model, Process
from pricing.models.equities import Equities
from pricing.products.base import Product
from pricing.products.grid import SimulationGrid
from pricing.products.observed import claim_of


@dataclass(frozen=True)
class Problem:
    """A model and a product, with the method that prices them."""

    models: ModelFamily
    product: Product
    simulation: Simulation
    method: Method
    base: Valuation
    sent: Product
    """The product before it was resolved on the model."""
    may_fall_back: bool = True

    @classmethod
    def pose(cls, models: ModelFamily, product: Product, simulation: Simulation) -> Self:
        """Raises `Refusal` if they do not fit together."""
        pieces.checkpoint()
        model, process, sent = models.model, models.base.process, product
        try:
            product.check(model, len(process.spots))
            product = product.resolved(model, process)
        except Refusal as refusal:
            raise Refusal(f"product.{refusal.field}", str(refusal)) from None
        base = _valuation(models, (), product, simulation)
        method = _choose(base, simulation.method)
        product.check_method(method.name, bounds_bias=method.unbiased or method.measures_bias)
        _check_intensity(simulation.intensity, product.maturity)
        if base.grid.process.certain:
            # With no randomness left, every method gives the exact value.
            method = Exact(method.name, method.unbiased, method.settings)
        if product.continuous_monitors:
            base = _valuation(models, (), product, simulation, method)
        method.check_size(base)
        return cls(models, product, simulation, method, base, sent)

    @property
    def model(self) -> Model:
        return self.models.model

    @property
    def has_control(self) -> bool:
        """A biased method's forward is biased too, so it would make a wrong control unless that is measured."""
        sound = self.method.unbiased or self.method.measures_bias
        return bool(self.base.claim.control) and sound and not self.base.grid.process.certain

    @property
    def fallback(self) -> Method | None:
        """What to run if the method's weights prove wild. A request that sets their intensity has asked for them."""
        if not (self.method.weighted and self.may_fall_back) or self.simulation.intensity:
            return None
        allowed = candidates(self.simulation.method)
        return next((m for m in allowed[allowed.index(self.method) + 1 :] if not m.obstacle(self.base)), None)

    @property
    def passed_over(self) -> str:
        """Why the methods that the request prefers to this one do not apply."""
        preferred = takewhile(lambda method: method.name != self.method.name, candidates(self.simulation.method))
        return "; and ".join(filter(None, (method.obstacle(self.base) for method in preferred)))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """On the price, if there is to be no arbitrage. Under a random rate only their signs are known."""
        grid = self.base.grid
        largest = math.inf if grid.process.random_rate else float(grid.discounts().max())
        lowest, highest = self.product.worth(grid)
        paid = self.base.claim.paid_today
        return paid + (lowest * largest if lowest < 0 else 0.0), paid + (highest * largest if highest > 0 else 0.0)

    def paid_today(self, bump: Bump) -> float:
        """The part of the price that no path gives."""
        moves = self._rereads(bump) or (self.base.claim.holds_spot and any(key.kind == "spot" for key, _ in bump))
        return (self.bumped(bump) if moves else self.base).claim.paid_today

    def bumped(self, bump: Bump) -> Valuation:
        """Raises `Refusal` if the bump leaves no model."""
        if not bump:
            return self.base
        pieces.checkpoint()
        moved = self.models.under(bump)
        product = self.sent.resolved(moved.model, moved.process) if self._rereads(bump) else self.product
        return _valuation(self.models, bump, product, self.simulation, self.method)

    def _rereads(self, bump: Bump) -> bool:
        """Whether the bump moves a constant that a script may name."""
        return any(key.kind == "parameter" and key.place[0] in self.model.constants for key, _ in bump)


def _valuation(
    models: ModelFamily, bump: Bump, product: Product, simulation: Simulation, method: Method | None = None
) -> Valuation:
    """With no method it has only the dates that every method needs, which is enough to choose one."""
    steps, moved = simulation.steps or DEFAULT_STEPS, models.under(bump)
    process = moved.process if product.maturity else _at_rest(moved.process.spots)
    dates = np.array(sorted({0.0, *product.dates, product.maturity}))
    dates = _with_dividends(dates, models.base.payers, product.bridged)
    if product.continuous_monitors and method:
        dates = method.monitoring_dates(
            dates, models.base.process.pillars if product.maturity else process.pillars, steps
        )
    grid = SimulationGrid(moved.model, process, dates, moved.elapsed)
    if product.maturity:
        grid = grid.paying(moved.payers)
    return Valuation(grid, product, claim_of(product, grid), steps, simulation.sampling == "sobol")


def _with_dividends(dates: Reals, payers: Mapping[int, Carry], monitored: tuple[int, ...]) -> Reals:
    """The dates, and those on which a risky part drops. A monitored asset's escrow also needs those on which it falls
    or changes its pace."""
    times = [dates]
    for underlying, payer in payers.items() if dates[-1] else ():
        due = payer.by(dates)
        times.append((due.drops if underlying in monitored else due.risky_drops).times)
        if underlying in monitored and due.escrowed:
            times.append(split_times(dates, due.rate.starts, due.dividend_yield.starts))
    merged: Reals = np.unique(np.concatenate(times))
    if len(merged) > len(dates) + limits.MAX_DATES:
        raise Refusal(
            "model", f"its dividends fall on {len(merged) - len(dates):,} dates; the limit is {limits.MAX_DATES:,}"
        )
    return merged


def _at_rest(spots: tuple[float, ...]) -> Process:
    zero, count = Accumulation.flat(0.0), len(spots)
    return Equities(
        spots=spots,
        rate=zero,
        surfaces=(TermSurface(zero),) * count,
        dividends=(zero,) * count,
        correlation=np.eye(count),
    )


def _choose(valuation: Valuation, name: str) -> Method:
    def first_possible(methods: list[Method]) -> Method | None:
        return next((m for m in methods if valuation.grid.process.certain or not m.obstacle(valuation)), None)

    if method := first_possible(allowed := candidates(name)):
        return method
    best = first_possible(UNBIASED)
    advice = f'Ask for "{best.name}" or "auto"' if best else '"auto" would price it, with a bias that it measures'
    advice = advice if first_possible(candidates("auto")) else "No method simulates all of this model for this product"
    opening = f'got "{name}", but' if len(allowed) == 1 else f"no {'unbiased ' * (name != 'auto')}method applies:"
    reasons = "; and ".join(str(method.obstacle(valuation)) for method in allowed)
    raise Refusal("simulation.method", f"{opening} {reasons}. {advice}")


def _check_intensity(intensity: float | None, maturity: float) -> None:
    if intensity and intensity * maturity > limits.MAX_STEPS:
        raise Refusal(
            "simulation.intensity",
            f"got {intensity:g}; intensity × maturity must be at most {limits.MAX_STEPS:,}, "
            f"so send at most {limits.MAX_STEPS / maturity:.6g}, or leave it to the pilot",
        )
