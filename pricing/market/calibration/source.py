"""An asset's quotes as the request sends them, with all else that their fit depends on."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.inputs.messages import Refusal
from pricing.market.calibration.chain import REACH, Chain
from pricing.market.calibration.record import Fit
from pricing.market.dividends import Carry
from pricing.market.forwards import Forwards
from pricing.market.listed import ListedChain
from pricing.market.quotes import Marks, Quotes
from pricing.market.screening import screen
from pricing.market.screening.rules import Exclusions

_EDITION = 2
"""Raise this with any change that moves a fit, so that remembered ones are made again."""


class Screened(NamedTuple):
    chain: Chain
    exclusions: Exclusions
    forwards: Forwards | None = None
    """If the quotes imply them."""


@dataclass(frozen=True, eq=False)
class Source:
    """The carry is that of the asset's own currency, in which its options are quoted."""

    spot: float
    carry: Carry
    quotes: Quotes
    implies_forwards: bool = False

    def check(self) -> None:
        """Raise `Refusal`, naming a field of the asset, if a quick look shows that the quotes cannot be fitted."""
        if isinstance(self.quotes, ListedChain):
            screen.check(self.quotes, self.spot, self.carry, implies_forwards=self.implies_forwards)
        else:
            self.screened()

    def screened(self) -> Screened:
        """Raises `Refusal` as `check` does. For a listed chain this is slow, and is left to a worker."""
        if isinstance(self.quotes, ListedChain):
            table, exclusions, forwards = screen.screen(
                self.quotes, self.spot, self.carry, implies_forwards=self.implies_forwards
            )
            return Screened(
                Chain(self.spot, self._carry(forwards), table, self.quotes.smoothness), exclusions, forwards
            )
        assert isinstance(self.quotes, Marks)
        screen.check_dividends(self.quotes.times, self.spot, self.carry)
        chain = Chain(self.spot, self.carry, self.quotes.table(self.spot, self.carry), self.quotes.smoothness)
        if not chain.is_fitted.any():
            raise Refusal(
                "volatility",
                f"no quote is within {REACH:g} standard deviations of its forward: the first has a strike of "
                f"{chain.quotes.strikes[0]:g} and a forward of {chain.forwards[0]:g}. "
                "Strikes are in the spot's own units",
            )
        exclusions = Exclusions.none(len(chain.forwards))
        exclusions.add("too_far", ~chain.within_reach)
        return Screened(chain, exclusions)

    def chain_of(self, fit: Fit) -> Chain:
        """The chain that was fitted, with each quote's final weight."""
        return Chain(self.spot, self._carry(fit.forwards), fit.table, self.quotes.smoothness)

    def _carry(self, implied: Forwards | None) -> Carry:
        return implied.carried(self.spot, self.carry) if implied else self.carry

    def digest(self) -> str:
        """Equal only for sources with the same fit."""
        carry, quotes, digest = self.carry, self.quotes, hashlib.sha256()
        curves = [part for curve in (carry.rate, carry.dividend_yield) for part in (curve.starts, curve.rates)]
        settings = np.array([_EDITION, self.spot, carry.escrowed, quotes.smoothness, self.implies_forwards])
        columns = quotes.columns(self.spot, carry)
        for part in (settings, *curves, carry.drops.times, carry.drops.keeps, carry.drops.cash, *columns):
            digest.update(np.append(float(len(part)), part).tobytes())
        return digest.hexdigest()
