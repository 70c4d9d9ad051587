"""An American vanilla: a Bermudan on close dates, and a bound on what the times between them add.

While the option is in the money, its discounted intrinsic value h = ±(S − K) falls at the rate q h ± (q − r) K. So
waiting Δ for the next date loses at most Δ (q⁺ × the price + (±(q − r) K)⁺), whatever the volatility.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.kernels.functions import maximum
from pricing.kernels.graph import Value
from pricing.kernels.memory import Table
from pricing.market.piecewise import Reals, split_times
from pricing.models.base import Model, Process
from pricing.products.base import Struck
from pricing.products.exercise.basis import Lead
from pricing.products.exercise.choices import Spots
from pricing.products.exercise.options import Bermudan, EarlySettlement
from pricing.products.flows import Flows
from pricing.products.grid import SimulationGrid

FEWEST_PERIODS = 32


class Waiting(NamedTuple):
    """The most that waiting loses, in a year or between two dates: an amount, and a share of the price."""

    amount: float = 0.0
    share: float = 0.0

    def over(self, time: float) -> "Waiting":
        return Waiting(self.amount * time, self.share * time)

    def added_to(self, bermudan: float) -> float:
        """From American ≤ Bermudan + amount + share × American."""
        return (self.amount + self.share * max(bermudan, 0.0)) / (1 - self.share)


@dataclass(frozen=True)
class _AnyTime(EarlySettlement):
    """A vanilla that can also be exercised in the moment before each dividend."""

    underlying: int
    sign: float
    strike: float
    escrows: Table | None
    """[date]: the escrow just before it, if the asset pays dividends."""

    def moneyness(self, date: Value, spots: Spots) -> tuple[Value, Value]:
        after = self.sign * (spots.whole[self.underlying] - self.strike)
        if self.escrows is None:
            return after, after
        return self.sign * (spots.risky[self.underlying] + self.escrows[date] - self.strike), after

    def settlement(self, date: Value, spots: Spots, memory: list[Value]) -> Value:
        before, after = self.moneyness(date, spots)
        return after if self.escrows is None else maximum(before, after)


class American(Bermudan):
    european: Struck
    dividends: tuple[float, ...]
    """The times of the asset's own, up to maturity."""
    periods: int = FEWEST_PERIODS

    @classmethod
    def on(cls, european: Struck, underlying: int, model: Model, process: Process) -> "American":
        maturity = european.maturity
        if european.sign > 0 and process.knows_forward(underlying) and not process.keeps_forward(maturity):
            raise Refusal(
                "exercise",
                "this model's asset can fall short of its forward on average, so no list of dates comes close to an "
                "American call. List the dates for a Bermudan, or keep the volatility bounded as the spot grows",
            )
        payer = model.dividend_payers().get(underlying) if maturity else None
        dividends = tuple(payer.by(np.array([0.0, maturity])).drops.times.tolist()) if payer else ()
        lead = Lead({underlying: 1.0})
        undated = cls.model_construct(maturity=maturity, european=european, lead=lead, times=(), dividends=dividends)
        return undated.with_periods(FEWEST_PERIODS)

    def with_periods(self, periods: int) -> Self:
        """Today, the ends of so many equal periods, and the dividends."""
        fixed = np.unique([0.0, *self.dividends, self.maturity])
        equal = np.arange(1, periods if self.maturity else 1) * (self.maturity / periods)
        apart = np.abs(equal[:, None] - fixed).min(axis=1) > 1e-6 * self.maturity
        return self.model_copy(update={"periods": periods, "times": tuple(np.union1d(fixed, equal[apart]).tolist())})

    @property
    def underlying(self) -> int:
        return int(next(iter(self.lead.weights)))

    @property
    def longest_wait(self) -> float:
        return float(np.diff(self.times).max())

    @property
    def flows(self) -> Flows | None:
        """Its dates are not the request's."""
        return None

    @property
    def strike(self) -> float:
        return self.european.strike

    def choices(self, grid: SimulationGrid) -> EarlySettlement:
        usual, terms = super().choices(grid), (self.underlying, self.european.sign, float(self.strike))
        return _AnyTime(usual.contract, True, False, usual.dates, *terms, self._escrow_before(grid))

    def intrinsic(self, grid: SimulationGrid) -> float:
        return self.european.sign * (grid.spots[self.underlying] - self.strike)

    def _escrow_before(self, grid: SimulationGrid) -> Reals | None:
        if not (payer := grid.payers.get(self.underlying)):
            return None
        escrow: Reals = payer.escrow(grid.times)
        drops = payer.drops
        for date, keep, cash in zip(grid.times.searchsorted(drops.times), drops.keeps, drops.cash, strict=True):
            escrow[date] = (escrow[date] + cash * payer.escrowed) / keep
        return escrow

    def waiting(self, grid: SimulationGrid) -> Waiting | None:
        """In a year. None where the rate or the asset's drift is random, so that it has to be measured."""
        process = grid.process
        if process.random_rate or not process.knows_forward(self.underlying):
            return None
        times = split_times(grid.dates[[0, -1]], process.pillars)
        rates, yields = process.rate.rate(times[:-1]), process.dividends[self.underlying].rate(times[:-1])
        pulls = self.european.sign * (yields - rates) * self.strike
        discounts = process.discounts(times)
        amount = (pulls * np.maximum(discounts[:-1], discounts[1:])).max(initial=0.0)
        return Waiting(float(amount), float(yields.max(initial=0.0)))

    def periods_for(self, grid: SimulationGrid, waiting: Waiting, price: float, allowed: float, most: int) -> int:
        """The fewest between which no more than `allowed` is lost. One will do if nothing ever is."""
        if waiting == Waiting():
            return 1
        most = min(most, limits.MAX_COVARIANCES // len(grid.spots) ** 2 - (len(grid.dates) - self.periods))
        needed = self.maturity * (waiting.amount + waiting.share * price) / max(allowed, 1e-300)
        # No bound holds unless a period loses only a part of the price.
        return max(math.ceil(min(needed, most)), FEWEST_PERIODS, math.ceil(2 * waiting.share * self.maturity))
