"""Discrete dividends in a kernel, for every method alike.

A process knows nothing of them. It moves each asset's *risky part*: the spot, less any dividends held in escrow. Its
path records that part just before each date's drop. The method applies the drop to what follows, with `after` if it
steps or with `applied` if it samples exactly, and a payoff reads the whole spot after the drop through `seen`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pricing.kernels.functions import exp, log, maximum
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals
from pricing.transitions.path import Leg, Path

KEEP, CASH, KEPT, ESCROW, ESCROW_BEFORE, ESCROW_GROWTH, TIME = range(7)
"""The drop takes the risky part X to max(KEEP × X − CASH, 0), and KEPT is the product of all earlier KEEPs. The escrow
is given just after the date; and just before it, with the rate at which it grew to that, which only a monitored
barrier reads, as only its dates have no pillar or dividend between them."""

GONE = 1e-60
"""A risky part below this is 0. Logs cannot reach that, so a spot that a dividend has taken is left far below it."""
_LEFT = 1e-80


@dataclass(frozen=True)
class Payouts:
    table: Table
    """[date, asset, column]."""
    paying: tuple[bool, ...]
    dropping: tuple[tuple[int, int], ...]
    """Each asset whose risky part drops, with the index of the state variable that moves as its log does."""

    @classmethod
    def of(cls, payers: Mapping[int, Carry], times: Reals, assets: int, log_state: Callable[[int], int]) -> Self:
        table = np.zeros((len(times), assets, TIME + 1))
        table[:, :, [KEEP, KEPT]], table[:, :, TIME] = 1.0, times[:, None]
        before = np.append(0.0, times[:-1])
        for asset, carry in payers.items():
            drops, rows = carry.risky_drops, table[:, asset]
            for date, keep, cash in zip(times.searchsorted(drops.times), drops.keeps, drops.cash, strict=True):
                rows[date, KEEP], rows[date, CASH] = keep * rows[date, KEEP], keep * rows[date, CASH] + cash
            rows[1:, KEPT], rows[:, ESCROW] = rows[:-1, KEEP].cumprod(), carry.escrow(times)
            rows[:, ESCROW_GROWTH] = carry.growth_rate((before + times) / 2)
            rows[:, ESCROW_BEFORE] = carry.escrow(before) * np.exp(rows[:, ESCROW_GROWTH] * (times - before))
        dropping = tuple((asset, log_state(asset)) for asset, carry in payers.items() if len(carry.risky_drops.times))
        return cls(table, tuple(asset in payers for asset in range(assets)), dropping)

    def after(self, date: Value, state: Array, risky: list[Value]) -> Array:
        """The state that the next step starts from. Date 0 leaves it as it is."""
        state = array(list(state))
        for asset, index in self.dropping:
            before = maximum(risky[asset], 1e-300)
            left = maximum(self.table[date, asset, KEEP] * before - self.table[date, asset, CASH], _LEFT)
            state[index] = state[index] + log(left / before)
        return state

    def applied(self, path: Path) -> Path:
        """For a path drawn with no drops, of a process whose later moves are proportional to where it stands."""
        if not self.dropping:
            return path
        assets = [asset for asset, _ in self.dropping]

        def add(date: Value, carried: tuple[Buffer, Array]) -> tuple[Buffer, Array]:
            owed, shares = carried
            spots = array([maximum(path.spot(date, asset), 1e-300) for asset in assets])
            keeps, cash = (array([self.table[date, asset, column] for asset in assets]) for column in (KEEP, CASH))
            return owed.write(date * len(assets), *(spots * shares)), keeps * shares + cash / spots

        owed, _ = repeat(path.last + 1, add, (Buffer.empty(), array([0.0] * len(assets))))
        return _DroppedPath(**_parts(path), payouts=self, owed=owed)

    def whole(self, date: Value, asset: int, risky: Value) -> Value:
        """The spot after the date's drop."""
        if not self.paying[asset]:
            return risky
        left = self.table[date, asset, KEEP] * risky - self.table[date, asset, CASH]
        return maximum(left - GONE, 0.0) + self.table[date, asset, ESCROW]

    def shortfall(self, date: Value, asset: int, risky: Value) -> Value:
        """What the spot was too low to pay."""
        return maximum(self.table[date, asset, CASH] - self.table[date, asset, KEEP] * risky, 0.0)

    def escrow(self, date: Value, asset: int, time: Value) -> Value:
        """At a time up to just before the date, with no pillar between."""
        since = time - self.table[date, asset, TIME]
        return self.table[date, asset, ESCROW_BEFORE] * exp(self.table[date, asset, ESCROW_GROWTH] * since)

    def seen(self, path: Path) -> Path:
        return _SeenPath(**_parts(path), payouts=self, risky=path)


def _parts(path: Path) -> dict[str, Any]:
    return {field.name: getattr(path, field.name) for field in fields(Path)}


@dataclass(frozen=True, kw_only=True)
class _DroppedPath(Path):
    """`owed` is what the earlier cash dividends would have grown to. It stays as it is when today's spot is scaled,
    so a payoff can still be differentiated along the path."""

    payouts: Payouts
    owed: Buffer

    def spot(self, date: Value, underlying: int) -> Value:
        spot, assets = super().spot(date, underlying), [asset for asset, _ in self.payouts.dropping]
        if underlying not in assets:
            return spot
        owed = self.owed.read(date * len(assets) + assets.index(underlying))
        return maximum(spot * self.payouts.table[date, underlying, KEPT] - owed, 0.0)


@dataclass(frozen=True, kw_only=True)
class _SeenPath(Path):
    payouts: Payouts
    risky: Path

    def spot(self, date: Value, underlying: int) -> Value:
        return self.payouts.whole(date, underlying, self.risky.spot(date, underlying))

    def leg(self, date: Value, underlying: int) -> Leg:
        """The bridge is the risky part's, and ends before the drop."""
        if not self.payouts.paying[underlying]:
            return super().leg(date, underlying)
        held = self.payouts.table[date - 1, underlying, ESCROW], self.payouts.table[date, underlying, ESCROW_BEFORE]
        return Leg((self.spot(date - 1, underlying) - held[0], self.risky.spot(date, underlying)), held)
