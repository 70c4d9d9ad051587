"""A book's lines, each judged as it would be alone, and what they mean for the total and for the run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.result import Caveat, LineResult, Result
from pricing.runs import restarts
from pricing.runs.book_plan import BookPlan, LinePlan
from pricing.runs.plan import Plan, Restart
from pricing.runs.report import report
from pricing.statistics.bias import bias_doubts
from pricing.statistics.digest import Digest, part
from pricing.statistics.errors import standard_errors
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


class Verdict(NamedTuple):
    """On the lines, at the end of a stage."""

    in_doubt: bool = False
    more_steps: Restart | None = None
    weights_wild: bool = False

    def restart(self, plan: Plan, *, would_stop: bool) -> Restart | None:
        fallback = plan.fallback if self.weights_wild and would_stop else None
        return self.more_steps or (Restart(method=fallback) if fallback else None)


def judge(plan: Plan, book: BookPlan, digest: Digest) -> Verdict:
    codes, more_steps = set[str](), None
    if plan.fixed_paths and not (plan.fallback or plan.tuning.steps):
        return Verdict()
    for line, tally in _tallies(book, digest):
        errors = standard_errors(tally, line.traits)
        codes |= {doubt.code for doubt in price_doubts(tally, errors, line.traits)}
        if not more_steps and any(bias_doubts(tally, errors, line.traits)):
            more_steps = restarts.after_stage(plan.model_copy(update={"traits": line.traits}), tally, would_stop=False)
    return Verdict(bool(codes), more_steps, bool(codes - _FAULTS_OF_THE_PAYOFF))


def with_lines(total: Result, plan: Plan, book: BookPlan, digest: Digest) -> Result:
    """The total, unreliable if any line is. The lines themselves come only once the run has stopped."""
    if not total.stopped_by:
        return _flagged(total, book, _plainly_in_doubt(book, digest.tally))
    results = [_line(book.alone(line, plan), line, tally) for line, tally in _tallies(book, digest)]
    products = [
        results[place].model_copy(update={"client_reference": reference})
        for place, reference in zip(book.places, book.references, strict=True)
    ]
    return _flagged(total, book, [not result.reliable for result in results]).model_copy(update={"products": products})


def _tallies(book: BookPlan, digest: Digest) -> Iterator[tuple[LinePlan, Tally]]:
    return ((line, part(digest.tally, line.rows)) for line in book.lines)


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
        line.unsearched or (not line.traits.certain and (few or (heavy and not line.traits.jumps)))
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
    return total.model_copy(update={"reliable": False, "warnings": warnings})
