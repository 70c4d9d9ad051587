"""A request with its method chosen, or the reason why none prices it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Self

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market.piecewise import Accumulation, Reals, split_times
from pricing.market.surfaces import TermSurface
from pricing.methods.base import Method, Valuation
from pricing.methods.exact import Exact
from pricing.methods.registry import UNBIASED, candidates
from pricing.methods.simulation import DEFAULT_STEPS, Simulation
from pricing.models.base import Model, Process, Shift
from pricing.models.dials import turned
from pricing.models.equities import Equities
from pricing.products.base import Product
from pricing.products.market import Market
from pricing.products.observed import claim_of

Processes = Callable[[Shift], Process]
"""The model's `process`, or a memory of it that several problems share."""


@dataclass(frozen=True)
class Problem:
    """A model and a product, with the method that prices them."""

    model: Model
    product: Product
    simulation: Simulation
    method: Method
    base: Valuation
    processes: Processes
    sent: Product
    """The product before it was resolved on the model."""
    may_fall_back: bool = True

    @classmethod
    def pose(cls, model: Model, product: Product, simulation: Simulation, processes: Processes | None = None) -> Self:
        """Raises `Refusal` if they do not fit together."""
        processes = processes or model.process
        process, sent = processes(Shift()), product
        try:
            product.check(model, len(process.spots))
            product = product.resolved(model, process)
        except Refusal as refusal:
            raise Refusal(f"product.{refusal.field}", str(refusal)) from None
        base = _valuation(model, process, product, simulation, Shift())
        method = _choose(base, simulation.method)
        product.check_method(method.name, bounds_bias=method.unbiased or method.measures_bias)
        _check_intensity(simulation.intensity, product.maturity)
        if base.market.process.certain:
            # With no randomness left, every method gives the exact value.
            method = Exact(method.name, method.unbiased, method.settings)
        if product.watches:
            base = _valuation(model, process, product, simulation, Shift(), method)
        method.check_size(base)
        return cls(model, product, simulation, method, base, processes, sent)

    @property
    def has_control(self) -> bool:
        """A biased method's forward is biased too, so it would make a wrong control unless that is measured."""
        sound = self.method.unbiased or self.method.measures_bias
        return bool(self.base.claim.control) and sound and not self.base.market.process.certain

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
        market = self.base.market
        largest = math.inf if market.process.random_rate else float(market.discounts().max())
        lowest, highest = self.product.worth(market)
        paid = self.base.claim.paid_today
        return paid + (lowest * largest if lowest < 0 else 0.0), paid + (highest * largest if highest > 0 else 0.0)

    def paid_today(self, shift: Shift) -> float:
        """The part of the price that no path gives."""
        moves = (shift.spots and self.base.claim.holds_spot) or (shift.dial and self.model.constants)
        return (self.shifted(shift) if moves else self.base).claim.paid_today

    def shifted(self, shift: Shift) -> Valuation:
        if not shift.dial:
            return _valuation(self.model, self.processes(shift), self.product, self.simulation, shift, self.method)
        model, shift = turned(self.model, *shift.dial), shift._replace(dial=None)
        process = model.process(shift)
        product = self.sent.resolved(model, process) if model.constants else self.product  # A script may name them.
        return _valuation(model, process, product, self.simulation, shift, self.method)


def _valuation(
    model: Model, process: Process, product: Product, simulation: Simulation, shift: Shift, method: Method | None = None
) -> Valuation:
    """With no method it has only the dates that every method needs, which is enough to choose one."""
    steps = simulation.steps or DEFAULT_STEPS
    if product.maturity == 0:
        process = _at_rest(process.spots)
    dates = np.array(sorted({0.0, *product.dates, product.maturity}))
    dates = _with_dividends(dates, model, product.bridged)
    if product.watches and method:
        pillars = (model.process(Shift()) if shift.elapsed else process).pillars
        dates = method.watch_dates(dates, pillars, steps)
    market = Market(model, process, dates, shift.elapsed)
    if product.maturity:
        market = market.paying(model.dividend_payers(shift))
    return Valuation(market, product, claim_of(product, market), steps, simulation.sampling == "sobol")


def _with_dividends(dates: Reals, model: Model, watched: tuple[int, ...]) -> Reals:
    """The dates, and those on which a risky part drops. A watched asset's escrow also needs those on which it falls
    or changes its pace."""
    times = [dates]
    for underlying, payer in model.dividend_payers(Shift()).items() if dates[-1] else ():
        due = payer.by(dates)
        times.append((due.drops if underlying in watched else due.risky_drops).times)
        if underlying in watched and due.escrowed:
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
        return next((m for m in methods if valuation.market.process.certain or not m.obstacle(valuation)), None)

    if method := first_possible(allowed := candidates(name)):
        return method
    best = first_possible(UNBIASED)
    advice = f'Ask for "{best.name}" or "auto"' if best else '"auto" would price it, with a bias that it measures'
    opening = f'got "{name}", but' if len(allowed) == 1 else "no unbiased method applies:"
    reasons = "; and ".join(str(method.obstacle(valuation)) for method in allowed)
    raise Refusal("simulation.method", f"{opening} {reasons}. {advice}")


def _check_intensity(intensity: float | None, maturity: float) -> None:
    if intensity and intensity * maturity > limits.MAX_STEPS:
        raise Refusal(
            "simulation.intensity",
            f"got {intensity:g}; intensity × maturity must be at most {limits.MAX_STEPS:,}, "
            f"so send at most {limits.MAX_STEPS / maturity:.6g}, or leave it to the pilot",
        )
