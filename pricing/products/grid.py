"""What a product can ask about the simulation that it is priced in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pricing.inputs.messages import Refusal
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals
from pricing.models.base import Model, Process
from pricing.products.contract import Payoff, Timeline
from pricing.products.flows import Flows
from pricing.products.payoffs import Portfolio, Strip
from pricing.transitions.payouts import CASH, ESCROW, KEEP, Payouts


class Control(NamedTuple):
    """A payoff whose price is known."""

    payoff: Payoff
    mean: float


@dataclass(frozen=True)
class SimulationGrid:
    """A process, and the dates on which it is simulated."""

    model: Model
    process: Process
    dates: Reals
    """As the request gives them, from 0 to maturity."""
    elapsed: float
    payers: Mapping[int, Carry] = field(default_factory=dict)
    """The underlyings with discrete dividends by maturity. Where those are escrowed, the process has the rest."""
    step_times: Reals | None = None
    """In place of `times`, where the dates are steps that shrink together as time passes."""

    def paying(self, payers: Mapping[int, Carry]) -> Self:
        """With these dividends. Each that drops a risky part must be on one of the dates."""
        payers = {i: due for i, carry in payers.items() if len((due := carry.by(self.times)).drops.times)}
        if not payers:
            return self
        spots = list(self.process.spots)
        for i, carry in payers.items():
            if (held := float(carry.escrow(0.0))) >= spots[i]:
                raise Refusal(
                    f"model.assets[{i}].dividends" if "assets" in type(self.model).model_fields else "model.dividends",
                    f"those by maturity are worth {held:g}, and the spot {spots[i]:g}, so escrowing them leaves "
                    "nothing for the volatility to apply to",
                )
            spots[i] -= held
        return replace(self, process=replace(self.process, spots=tuple(spots)), payers=payers)

    @cached_property
    def payouts(self) -> Payouts | None:
        return Payouts.of(self.payers, self.times, len(self.spots), self.process.log_state) if self.payers else None

    @property
    def spots(self) -> tuple[float, ...]:
        """Today's, as a product sees them."""
        return tuple(spot + self._escrow(i) for i, spot in enumerate(self.process.spots))

    def _escrow(self, underlying: int) -> float:
        return float(self.payers[underlying].escrow(0.0)) if underlying in self.payers else 0.0

    def escrows(self, underlying: int) -> bool:
        return self._escrow(underlying) > 0

    def can_vanish(self, underlying: int) -> bool:
        """Whether a dividend can take its spot to 0."""
        return underlying in self.payers and bool(self.payers[underlying].risky_drops.cash.any())

    def carry_today(self) -> Reals:
        """How fast each log of the process's spot over its forward falls, as time passes and the whole spot stays."""
        carry = self.process.carry(0.0)
        for i, payer in self.payers.items():
            carry[i] += payer.growth_rate(0.0) * self._escrow(i) / self.process.spots[i]
        return carry

    @property
    def times(self) -> Reals:
        """How far off the dates are once `elapsed` has passed. Today's fixing stays today's."""
        if self.step_times is not None:
            return self.step_times
        return np.where(self.dates > 0, self.dates - self.elapsed, 0.0)

    def indices(self, dates: Sequence[float]) -> Reals:
        """Where the dates are along a path."""
        return self.dates.searchsorted(dates).astype(np.float64)

    def timeline(self, dates: Sequence[float], flows: Flows | None = None) -> Timeline:
        """For a contract with these dates, in order. With `flows`, it books its cash flows in their rows."""
        indices = self.indices(dates)
        first_turns = indices.searchsorted(np.arange(len(self.dates) + 1)).astype(float)
        rows = np.append(flows.rows(np.array(dates)), len(flows.times) - 1) if flows else None
        return Timeline(indices, first_turns, 0 in indices[:1], rows)

    def discounts(self) -> Reals:
        return self.process.discounts(self.times)

    def growth(self, underlying: int) -> Reals:
        """The growth of the mean of the process's spot to each date, but for cash dividends."""
        growth: Reals = np.exp(self.process.growth(underlying, self.times))
        return growth * np.cumprod(self.payouts.table[:, underlying, KEEP]) if self.payouts else growth

    def forwards(self, underlying: int) -> Reals:
        """Net of dividends, as if each were always paid in full."""
        if not self.payouts:
            return self.process.forwards(underlying, self.times)
        growth, table = self.growth(underlying), np.asarray(self.payouts.table[:, underlying])
        forwards: Reals = growth * (self.process.spots[underlying] - np.cumsum(table[:, CASH] / growth))
        forwards += table[:, ESCROW]
        return forwards

    def highest_mean(self, underlying: int) -> float:
        """A bound on its mean at maturity."""
        known = self.process.knows_forward(underlying)
        return float(self.process.forwards(underlying, self.times[-1:])[0]) if known else np.inf

    def log_variances(self, underlying: int) -> Reals | None:
        """The variance of the log spot by each date, if that is Gaussian with independent increments."""
        lognormal = not (self.escrows(underlying) or self.can_vanish(underlying))
        return self.process.log_variance(underlying, self.times) if lognormal else None

    def portfolio(self, weights: Mapping[int, float]) -> Control | None:
        """Holdings at maturity as a control, if their price is known."""
        if not self.process.keeps_forward(self.times[-1]):
            return None
        mean = self.discounts()[-1] * sum(weight * self.forwards(i)[-1] for i, weight in weights.items())
        return Control(Portfolio(tuple(map(weights.get, range(len(self.process.spots))))), float(mean))

    def strip(self, underlying: int, dates: Sequence[float], weights: Sequence[float]) -> Control | None:
        """A weighted sum of fixings, carried to maturity along the curve, as a control."""
        if not self.process.keeps_forward(self.times[-1]):
            return None
        indices, discounts = self.dates.searchsorted(dates), self.discounts()
        holdings = np.column_stack([indices, np.array(weights) * discounts[-1] / discounts[indices]])
        return Control(
            Strip(underlying, holdings), float(discounts[-1] * (self.forwards(underlying)[indices] @ weights))
        )
