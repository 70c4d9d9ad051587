"""Which method prices a request, or why none does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.inputs.simulation import DEFAULT_STEPS, Simulation
from pricing.market.piecewise import Accumulation, split_times
from pricing.market.surfaces import TermSurface
from pricing.methods import exact, poisson
from pricing.methods.base import Method, Valuation
from pricing.methods.stepping import Stepping, brownian_motions, step_times
from pricing.models.base import Model, Process, Shift
from pricing.models.equities import Equities
from pricing.products.base import Product
from pricing.products.market import Market
from pricing.products.payoffs import TerminalPayoff
from pricing.result import UNBIASED, MethodName

_METHODS: dict[MethodName, Method] = {
    "exact": exact,
    "poisson": poisson,
    "euler": Stepping(milstein=False),
    "milstein": Stepping(milstein=True),
}


@dataclass(frozen=True)
class Problem:
    """A model and a product, with the method that prices them."""

    model: Model
    product: Product
    simulation: Simulation
    method_name: MethodName
    base: Valuation

    @classmethod
    def pose(cls, model: Model, product: Product, simulation: Simulation) -> Self:
        """Raises `Refusal` if they do not fit together."""
        process = model.process(Shift())
        try:
            product.check(model, len(process.spots))
        except Refusal as refusal:
            raise Refusal(f"product.{refusal.field}", str(refusal)) from None
        product = product.simplified(process)
        base = _valuation(model, process, product, simulation, elapsed=0.0)
        name = _choose(base, simulation)
        _check_size(base, simulation, name)
        return cls(model, product, simulation, name, base)

    @property
    def method(self) -> Method:
        """With no randomness left, any method gives the exact value."""
        return exact if self.base.market.process.certain else _METHODS[self.method_name]

    def shifted(self, shift: Shift) -> Valuation:
        return _valuation(self.model, self.model.process(shift), self.product, self.simulation, shift.elapsed)


def _valuation(model: Model, process: Process, product: Product, simulation: Simulation, elapsed: float) -> Valuation:
    steps = simulation.steps or DEFAULT_STEPS
    if product.maturity == 0:
        process = _at_rest(process.spots)
    dates = np.array(sorted({0.0, *product.dates, product.maturity}))
    if product.watched is not None:
        # A bridge between dates is exact only while drift and volatility are constant.
        pillars = (model.process(Shift()) if elapsed else process).pillars
        dates = split_times(dates, pillars)
        if simulation.method in ("euler", "milstein"):
            dates = step_times(dates, steps)
    market = Market(model, process, dates, elapsed)
    return Valuation(market, product, product.claim(market), steps, simulation.sampling == "sobol")


def _at_rest(spots: tuple[float, ...]) -> Process:
    zero, count = Accumulation.flat(0.0), len(spots)
    return Equities(
        spots=spots,
        rate=zero,
        surfaces=(TermSurface(zero),) * count,
        dividends=(zero,) * count,
        correlation=np.eye(count),
    )


def _obstacle(valuation: Valuation, name: MethodName) -> str | None:
    process, product = valuation.market.process, valuation.product
    if process.certain:
        return None
    if name == "exact":
        if product.watched is not None and process.log_variance(product.watched, np.zeros(1)) is None:
            return process.exact_obstacle() or (
                "a continuous barrier is exact only on lognormal assets with a deterministic rate, "
                "though one monitored on dates is exact here"
            )
        return process.exact_obstacle()
    if name == "poisson":
        if not isinstance(valuation.claim.payoff, TerminalPayoff):
            return "the Poisson scheme cannot price a path-dependent payoff"
        return process.poisson_obstacle(product.maturity)
    if name == "milstein":
        dynamics = process.dynamics(product.maturity)
        if (factors := max(len(dynamics.start), brownian_motions(dynamics))) > 1:
            return f"Milstein's scheme takes one factor, and this model has {factors}"
    return None


def _choose(valuation: Valuation, simulation: Simulation) -> MethodName:
    if simulation.method != "auto" and not _obstacle(valuation, simulation.method):
        return simulation.method
    best = next((name for name in UNBIASED if not _obstacle(valuation, name)), None)
    advice = f'Ask for "{best}" or "auto"' if best else '"method": "euler" would price it, with a bias'
    if simulation.method != "auto":
        reason = _obstacle(valuation, simulation.method)
        raise Refusal("simulation.method", f'got "{simulation.method}", but {reason}. {advice}')
    if not best:
        reasons = "; and ".join(str(_obstacle(valuation, name)) for name in UNBIASED)
        raise Refusal("simulation.method", f"no unbiased method applies: {reasons}. {advice}")
    return best


def _check_size(valuation: Valuation, simulation: Simulation, name: MethodName) -> None:
    dates, assets = len(valuation.market.dates) - 1, len(valuation.market.process.spots)
    if name == "exact" and dates * assets**2 > limits.MAX_COVARIANCES:
        most = limits.MAX_COVARIANCES // assets**2
        raise Refusal("product", f"it needs {dates} dates; with {assets} assets the limit is {most}")
    maturity = valuation.product.maturity
    if simulation.intensity and simulation.intensity * maturity > limits.MAX_STEPS:
        raise Refusal(
            "simulation.intensity",
            f"got {simulation.intensity:g}; intensity × maturity must be at most {limits.MAX_STEPS:,}, "
            f"so send at most {limits.MAX_STEPS / maturity:.6g}, or leave it to the pilot",
        )
