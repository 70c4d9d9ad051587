"""The Greeks of a book's lines. Lines that are bumped by the same amount share the bumped paths."""

from collections.abc import Sequence

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.market.parameters import TIME
from pricing.methods.books.book import Book
from pricing.methods.problem import Problem
from pricing.risk.checks import check_greeks, entries_in
from pricing.risk.recipes import Recipe
from pricing.risk.steps import time_to_first_event

_RUNG = 4.0
"""Shared bumps differ by powers of this, so none is less than a quarter of what its line would choose."""


def check_book_greeks(book: Book, names: Sequence[str]) -> None:
    """Refuse what would be refused alone, and a result past its limit."""
    longest = max(book.problems, key=lambda problem: problem.product.maturity)
    check_greeks(longest, names, may_sweep=False)
    each = entries_in(longest, names)
    if each * len(book.lines) > limits.MAX_BOOK_GREEKS:
        raise Refusal(
            "greeks",
            f"{len(book.lines):,} lines with {each} entries each make {each * len(book.lines):,}; the limit is "
            f"{limits.MAX_BOOK_GREEKS:,}. Ask for fewer Greeks, or send {limits.MAX_BOOK_GREEKS // each} lines at most",
        )


def with_common_bumps(lines: Sequence[list[Recipe]], paths: Problem) -> list[list[Recipe]]:
    """Each line's bumps, lowered onto a ladder that hangs from the largest. None crosses another line's date."""
    shared = [list(recipes) for recipes in lines]
    for place in range(len(lines[0])):
        if not (bumped := [recipes for recipes in shared if recipes[place].steps]):
            continue
        steps = np.array([[*recipes[place].steps.values()] for recipes in bumped])
        longest = [time_to_first_event(paths) / 4 if key == TIME else np.inf for key in bumped[0][place].steps]
        steps = np.minimum(steps, longest)
        largest = steps.max(axis=0)
        lowered = largest * _RUNG ** -np.ceil(np.log(largest / steps) / np.log(_RUNG) - 1e-9)
        for recipes, row in zip(bumped, lowered, strict=True):
            recipes[place] = recipes[place].with_steps(row)
    return shared
