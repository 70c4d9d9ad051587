"""The Greeks of a book's lines. Lines that are bumped by the same amount share the bumped paths."""

from collections.abc import Sequence

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market.parameters import TIME
from pricing.methods.books.book import Book
from pricing.methods.problem import Problem
from pricing.risk.checks import check_greeks, entries_in
from pricing.risk.estimators import GreekEstimator
from pricing.risk.steps import time_to_first_event

_RUNG = 4.0
"""Shared bumps differ by powers of this, so none is less than a quarter of what its line would choose."""


def check_book_greeks(book: Book, names: Sequence[str]) -> None:
    """Refuse what would be refused alone, and a result past its limit."""
    longest = max(book.problems, key=lambda problem: problem.product.maturity)
    check_greeks(longest, names, may_use_adjoint=False)
    each = entries_in(longest, names)
    if each * len(book.lines) > limits.MAX_BOOK_GREEKS:
        raise Refusal(
            "greeks",
            f"{len(book.lines):,} lines with {each} entries each make {each * len(book.lines):,}; the limit is "
            f"{limits.MAX_BOOK_GREEKS:,}. Ask for fewer Greeks, or send {limits.MAX_BOOK_GREEKS // each} lines at most",
        )


def with_common_bumps(lines: Sequence[list[GreekEstimator]], paths: Problem) -> list[list[GreekEstimator]]:
    """Each line's bumps, lowered onto a ladder that hangs from the largest. None crosses another line's date."""
    shared = [list(greek_estimators) for greek_estimators in lines]
    for place in range(len(lines[0])):
        if not (bumped := [greek_estimators for greek_estimators in shared if greek_estimators[place].steps]):
            continue
        steps = np.array([[*greek_estimators[place].steps.values()] for greek_estimators in bumped])
        longest = [time_to_first_event(paths) / 4 if key == TIME else np.inf for key in bumped[0][place].steps]
        steps = np.minimum(steps, longest)
        largest = steps.max(axis=0)
        lowered = largest * _RUNG ** -np.ceil(np.log(largest / steps) / np.log(_RUNG) - 1e-9)
        for greek_estimators, row in zip(bumped, lowered, strict=True):
            greek_estimators[place] = greek_estimators[place].with_steps(row)
    return shared
