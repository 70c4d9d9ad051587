"""Any payoff at maturity, written as an expression."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.inputs.expression import Expression
from pricing.inputs.parser import Formula, parse
from pricing.kernels.graph import Value
from pricing.models.base import Model
from pricing.products.base import Claim, Product
from pricing.products.market import Market
from pricing.products.payoffs import TerminalPayoff

_FAR = 1e9


@dataclass(frozen=True)
class _FormulaPayoff(TerminalPayoff):
    expression: Expression

    def pay(self, spots: list[Value]) -> Value:
        return self.expression(spots)


class CustomProduct(Product):
    """Pays an expression in the state names, or S, or S1…Sn. In it, t is the maturity."""

    type: Literal["custom"]
    payoff: Formula

    def _expression(self, model: Model) -> Expression:
        return parse("payoff", self.payoff, model.names, {**model.constants, "t": self.maturity}, payoff=True)

    def check(self, model: Model, underlyings: int) -> None:
        self._expression(model)

    def claim(self, market: Market) -> Claim:
        expression = self._expression(market.model)
        if expression.constant is not None:
            return Claim.cash(expression.constant)
        return Claim(
            _FormulaPayoff(expression),
            market.portfolio(dict.fromkeys(range(len(market.process.spots)), 1.0)),
            # A ratio such as x/abs(x) jumps too.
            jumps=expression.uses("step") or (expression.uses("/") and expression.uses("abs", "max", "min")),
            lipschitz=not expression.uses("sqrt", "log", "^"),
            bounded=not _exceeds(expression, market, 1e3),
            outgrows_spots=_exceeds(expression, market, 1e3 * _FAR),
        )


def _exceeds(expression: Expression, market: Market, factor: float) -> bool:
    """Whether the payoff passes so many times its usual size when any one underlying, or all, go very far out.

    A wrong answer could cost some variance or one reliability check, but could not bias the price.
    """
    spots = np.array(market.process.spots)
    moved = np.vstack([np.eye(len(spots)), np.ones(len(spots))])
    moves = _FAR * (np.abs(spots) + 1) * moved
    probes = np.vstack([spots + moves, spots / (1 + _FAR**2 * moved) if market.model.positive else spots - moves])
    usual = abs(expression(list(spots))) + np.abs(spots).max() + 1
    return not all(abs(expression(list(probe))) < factor * usual for probe in probes)
