"""A product's claim on a path with discrete dividends."""

from dataclasses import dataclass, replace

import numpy as np

from pricing.kernels.graph import Value
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals
from pricing.products.base import Claim, ContinuousMonitor, Product
from pricing.products.contract import Payoff
from pricing.products.grid import Control, SimulationGrid
from pricing.products.payoffs import Cash, Portfolio, Strip
from pricing.transitions.path import Path
from pricing.transitions.payouts import Payouts


@dataclass(frozen=True)
class _Observed(Payoff):
    payoff: Payoff
    payouts: Payouts

    def value(self, path: Path) -> Value:
        return self.payoff.value(self.payouts.seen(path))

    def smoothed(self, width: float, underlyings: int) -> Payoff | None:
        smooth = self.payoff.smoothed(width, underlyings)
        return smooth and replace(self, payoff=smooth)

    @property
    def may_end(self) -> bool:
        return self.payoff.may_end

    @property
    def memory(self) -> list[Value]:
        return self.payoff.memory

    def ends(self, date: Value, spots: list[Value], memory: list[Value]) -> tuple[Value, list[Value]]:
        return self.payoff.ends(date, [self.payouts.whole(date, *each) for each in enumerate(spots)], memory)


@dataclass(frozen=True)
class _Holdings(_Observed):
    """Holdings less what the spot was too low to pay of its dividends. Only then is the forward their mean."""

    linear = True

    repayments: Table
    """[date, asset]: what a shortfall there adds to the holdings' value."""

    def value(self, path: Path) -> Value:
        def repay(previous: Value, total: Value) -> Value:
            date, assets = previous + 1, [asset for asset, _ in self.payouts.dropping]
            owed = (self.repayments[date, i] * self.payouts.shortfall(date, i, path.spot(date, i)) for i in assets)
            return total + path.discount(date) * sum(owed)

        return super().value(path) - (repeat(path.last, repay, 0.0) if self.payouts.dropping else 0.0)


def claim_of(product: Product, grid: SimulationGrid) -> Claim:
    """What methods price. Without dividends it is the product's own claim."""
    claim, payouts = product.claim(grid), grid.payouts
    if payouts is None or isinstance(claim.payoff, Cash):
        return claim
    if claim.payoff.terminal and not payouts.dropping:  # The escrow is empty by then.
        return claim
    return replace(
        claim,
        payoff=_Observed(claim.payoff, payouts),
        control=claim.control and Control(_control(claim.control.payoff, payouts, grid), claim.control.mean),
        # A drop as a monitor ends can take the spot through a barrier with no bridge after it to soften that.
        discontinuous=claim.discontinuous
        or any(_ends_on_a_drop(monitor, grid) for monitor in product.continuous_monitors),
        has_black_formula=False,
    )


def seen_by(payoff: Payoff, grid: SimulationGrid) -> Payoff:
    """A payoff that reads whole spots, on a path of the market's risky parts."""
    return _Observed(payoff, grid.payouts) if grid.payouts else payoff


def _ends_on_a_drop(monitor: ContinuousMonitor, grid: SimulationGrid) -> bool:
    end = grid.times[grid.dates.searchsorted(monitor.end)]
    payers = [grid.payers[c.underlying] for c in monitor.corridors if c.barriers and c.underlying in grid.payers]
    return any(end in payer.drops.times for payer in payers)


def _control(payoff: Payoff, payouts: Payouts, grid: SimulationGrid) -> Payoff:
    holdings = np.zeros(payouts.table.shape[:2])
    if isinstance(payoff, Portfolio):
        holdings[-1] = [weight or 0.0 for weight in payoff.weights]
    elif isinstance(payoff, Strip):
        rows = np.asarray(payoff.holdings)
        np.add.at(holdings[:, payoff.underlying], rows[:, 0].astype(int), rows[:, 1])
    else:
        return _Observed(payoff, payouts)
    worth: Reals = np.column_stack([grid.growth(i) for i in range(holdings.shape[1])]) * grid.discounts()[:, None]
    return _Holdings(payoff, payouts, (holdings * worth)[::-1].cumsum(axis=0)[::-1] / worth)
