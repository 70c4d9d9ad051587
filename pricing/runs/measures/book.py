"""A book's lines, each judged as it would be alone, and what they mean for the total and for the run."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from pricing.result import Caveat, LineResult, Record, Result
from pricing.runs import restarts, sizing
from pricing.runs.implied import BlackTerms
from pricing.runs.measures.base import Decision, Measure
from pricing.runs.plan import GreekLayout, Plan, Restart, Tuning
from pricing.runs.report import report
from pricing.runs.sums import Sums
from pricing.statistics.bias import bias_doubts
from pricing.statistics.digest import part
from pricing.statistics.errors import Traits, standard_errors
from pricing.statistics.reliability import FEWEST_PAYING_PATHS, LARGEST_PATH_SHARE, price_doubts
from pricing.statistics.tally import PAYOFF, PRICE, Tally

_NAMED = 5
_UNSEARCHED = Caveat(
    code="tail_not_searched",
    message="The interval cannot be trusted: its value may lie far out in a tail, and the book has more such lines "
    "than can be given paths of their own. Price it alone, or in a smaller book.",
)
_FAULTS_OF_THE_PAYOFF = {"few_paying_paths", "heavy_tails"}
"""Doubts that one line may raise on sound paths. They are no reason to change the whole book's method."""


class BundlePlan(Record):
    """Products whose paths are tuned alike."""

    tuning: Tuning
    shared: bool
    """Whether they read one path, or each has its own from the same random numbers."""
    roughest_times: tuple[float, float] | None = None


class LinePlan(Record):
    """For one of the book's distinct products."""

    bundle: int
    baseline: float
    hedges_greeks: bool
    rows: list[int]
    """Where its quantities are in the digest."""
    year_fraction: float
    traits: Traits
    greeks: list[GreekLayout]
    caveats: list[Caveat]
    black: BlackTerms | None
    unsearched: bool
    """Whether it has a tail that the pilot should have searched, and did not."""


class BookPlan(Measure):
    """What the pilot decides for the lines. The run's own plan is that of the total."""

    kind: Literal["book"] = "book"
    name: str
    """Tells it from any other plan of the same request."""
    bundles: list[BundlePlan]
    lines: list[LinePlan]
    places: list[int]
    """The product of each line of the request."""
    references: list[str | None]

    def tuning(self, line: LinePlan) -> Tuning:
        own = {"baseline": line.baseline, "hedges_greeks": line.hedges_greeks}
        return self.bundles[line.bundle].tuning.but(control_weight=line.traits.control_weight, **own)

    def alone(self, line: LinePlan, total: Plan) -> Plan:
        """As the report on one product needs it."""
        bundle = self.bundles[line.bundle]
        own = {name: getattr(line, name) for name in ("year_fraction", "traits", "greeks", "caveats", "black")}
        return total.but(tuning=bundle.tuning, roughest_times=bundle.roughest_times, **own)

    @property
    def digest_rows(self) -> int:
        return max(max(line.rows) for line in self.lines)

    def review(self, plan: Plan, sums: Sums, decision: Decision) -> Decision:
        if plan.fixed_paths and not (plan.fallback or plan.tuning.steps):
            return decision
        codes, more_steps = set[str](), None
        for line, tally in self._tallies(sums):
            errors = standard_errors(tally, line.traits)
            codes |= {doubt.code for doubt in price_doubts(tally, errors, line.traits)}
            if not more_steps and any(bias_doubts(tally, errors, line.traits)):
                more_steps = restarts.for_more_steps(plan.but(traits=line.traits), tally)
        fallback = Restart(method=plan.fallback) if plan.fallback and codes - _FAULTS_OF_THE_PAYOFF else None
        goal = sizing.next_stage(plan, sums.tally, lines_in_doubt=True) if codes else decision.goal
        return Decision(goal, decision.restart or more_steps, decision.instead_of_stopping or fallback)

    def report(self, plan: Plan, sums: Sums, result: Result) -> Result:
        """The total is unreliable if any line is. The lines themselves come only once the run has stopped."""
        assert sums.lines
        if not result.stopped_by:
            return _flagged(result, self, _plainly_in_doubt(self, sums.lines.tally))
        lines = [_line(self.alone(line, plan), line, tally) for line, tally in self._tallies(sums)]
        products = [
            lines[place].but(client_reference=name) for place, name in zip(self.places, self.references, strict=True)
        ]
        return _flagged(result, self, [not line.reliable for line in lines]).but(products=products)

    def _tallies(self, sums: Sums) -> Iterator[tuple[LinePlan, Tally]]:
        assert sums.lines
        return ((line, part(sums.lines.tally, line.rows)) for line in self.lines)


def _line(plan: Plan, line: LinePlan, tally: Tally) -> LineResult:
    result = report(plan, tally, None, whole=True)
    fields = {name: getattr(result, name) for name in LineResult.model_fields if name != "client_reference"}
    if line.unsearched:
        fields |= {"reliable": False, "warnings": [_UNSEARCHED, *result.warnings]}
    return LineResult(**fields)


def _plainly_in_doubt(book: BookPlan, tally: Tally) -> Sequence[bool]:
    """The checks that are quick enough to make on every line at every estimate."""
    prices, payoffs = (np.array([line.rows[quantity] for line in book.lines]) for quantity in (PRICE, PAYOFF))
    rare = tally.nonzero[payoffs] < FEWEST_PAYING_PATHS
    dominated = tally.peak[prices] > LARGEST_PATH_SHARE * tally.squares[prices]
    return [
        line.unsearched or (not line.traits.certain and (few or (heavy and not line.traits.discontinuous)))
        for line, few, heavy in zip(book.lines, rare.tolist(), dominated.tolist(), strict=True)
    ]


def _flagged(total: Result, book: BookPlan, in_doubt: Sequence[bool]) -> Result:
    if not (indices := [index for index, place in enumerate(book.places) if in_doubt[place]]):
        return total
    named = ", ".join(f"products[{index}]" for index in indices[:_NAMED])
    others = f" and {len(indices) - _NAMED} more" if len(indices) > _NAMED else ""
    message = (
        f"The total cannot be trusted while it holds lines that cannot: {named}{others}. Their own warnings say why. "
        "The other lines stand."
    )
    warnings = [Caveat(code="unreliable_lines", message=message), *total.warnings]
    return total.but(reliable=False, warnings=warnings)
