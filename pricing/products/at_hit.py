"""A claim that a touch ends at once, for cash."""

from dataclasses import dataclass
from typing import Any

from pricing.kernels.graph import Value, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.products.flows import Flows
from pricing.products.market import Market
from pricing.products.monitoring import Checks, Monitor, Outcome
from pricing.products.payoffs import Payoff, TerminalPayoff
from pricing.samplers.path import Path


@dataclass(frozen=True)
class _AtHitPayoff(Payoff):
    checks: Checks
    cash: float
    otherwise: TerminalPayoff
    rows: Table
    """[check]: the cash flow that a touch since the check before counts under."""
    last_row: float

    def value(self, path: Path) -> Value:
        checks, ledger = self.checks, path.ledger

        def booked(check: Value, before: Outcome, after: Outcome, totals: Any) -> tuple[Outcome, Any]:
            if ledger:
                totals = ledger.pay(totals, self.rows[check], self.cash * (after.at_hit - before.at_hit))
                totals = ledger.end(
                    totals, self.rows[check], to_int(checks.dates[check]), after.touched - before.touched
                )
            return after, totals

        def advance(previous: Value, state: tuple[Outcome, Any]) -> tuple[Outcome, Any]:
            return booked(previous + 1, state[0], checks.following(path, previous + 1, state[0]), state[1])

        first = booked(0, Outcome(), checks.first(path), ledger.open() if ledger else ())
        outcome, totals = repeat(checks.dates.shape[0] - 1, advance, first)
        at_maturity = outcome.untouched * path.discount(path.last) * self.otherwise.pay(path.spots(path.last))
        value = self.cash * outcome.at_hit + at_maturity
        if not ledger:
            return value
        totals = ledger.pay(totals, self.last_row, at_maturity)
        return ledger.end(totals, self.last_row, path.last, outcome.untouched).close(value)


def paid_at_hit(monitor: Monitor, market: Market, cash: float, otherwise: TerminalPayoff) -> tuple[Payoff, Flows]:
    """The payoff, and its cash flows. A continuous monitor has one for all its touches after it opens."""
    flows, checks = Flows.on([*monitor.dates, monitor.maturity]), monitor.on(market)
    rows = flows.rows(market.dates[checks.dates.astype(int)])
    return _AtHitPayoff(checks, cash, otherwise, rows, float(len(flows.times) - 1)), flows
