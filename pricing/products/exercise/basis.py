"""What a rule sees of the state, and the functions of it that the value of going on is made of.

One coordinate leads: the level that the payoff turns on. The value is a polynomial in all the others, whose
coefficients are quadratic splines in the lead. So kinks, and the edge of the exercise region, are resolved.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value

_RANKS = 5
"""How many of the best, or the worst, the rule sees in order."""
_DEGREE, _CROSSED = 4, 8
"""The highest degree of a term, and how many coordinates can be in one above the first."""
_STEP = 0.2
"""What each place down the list of coordinates adds to the cost of a factor. The cheapest terms are kept."""
_TINY = 1e-290


class Lead(NamedTuple):
    """The sum (0), the best (1) or the worst (−1) of some weighted underlyings."""

    weights: dict[int, float]
    extreme: int = 0


@dataclass(frozen=True)
class Basis:
    leading: list[int]
    weights: tuple[float, ...]
    extreme: int
    others: list[int]
    """The underlyings outside the lead that may bear on the future."""
    factors: int
    """How many of the last entries of a path's state are not underlyings, as Heston's variance is not."""
    remembered: list[int]
    """The places in the contract's memory that change."""
    sees_offer: bool
    terms: list[tuple[int, ...]]
    """Each is a product of coordinates after the lead. The first is the empty one."""

    @classmethod
    def of(
        cls, lead: Lead, others: list[int], factors: int, remembered: list[int], *, sees_offer: bool, most_terms: int
    ) -> Self:
        """With every linear term, and as many more as `most_terms` leaves room for."""
        count = len(lead.weights)
        extreme = lead.extreme if count > 1 else 0
        size = factors + len(remembered) + len(others) + (min(count, _RANKS) - 1 + count if extreme else count - 1)
        sees_offer = sees_offer and size > 0
        terms = _terms(size + sees_offer, most_terms)
        return cls(
            [*lead.weights], tuple(lead.weights.values()), extreme, others, factors, remembered, sees_offer, terms
        )

    @property
    def size(self) -> int:
        """The coordinates after the lead."""
        return sum(len(term) == 1 for term in self.terms)

    def coordinates(self, spots: list[Value], state: list[Value], memory: list[Value], offer: Value) -> list[Value]:
        """The lead, and then the others from the most telling to the least."""
        parts = [weight * spots[i] for i, weight in zip(self.leading, self.weights, strict=True)]
        if self.extreme:
            lead, *following = _ranked(parts, self.extreme)
            near, named = ([_closeness(lead, part) for part in group] for group in (following, parts))
        else:
            lead, gross = sum(parts), 1 / (sum(map(abs, parts)) + _TINY)
            near, named = [], [part * gross for part in parts[:-1]]
        hidden = [state[i] for i in range(-self.factors, 0)]
        kept, beside = [memory[i] for i in self.remembered], [spots[i] for i in self.others]
        return [lead, *near[:1], *hidden, *kept, *near[1:], *beside, *named, *[offer] * self.sees_offer]


def _ranked(parts: list[Value], extreme: int) -> list[Value]:
    """The first few in order, by insertion."""
    ahead, behind = (maximum, minimum) if extreme > 0 else (minimum, maximum)
    ranks: list[Value] = []
    for part in parts:
        left = part
        for place, rank in enumerate(ranks):
            ranks[place], left = ahead(rank, left), behind(rank, left)
        ranks = [*ranks, left][:_RANKS]
    return ranks


def _closeness(lead: Value, part: Value) -> Value:
    """1 level with the lead, and about the square of their ratio near it. It fades as a rival's influence does."""
    return (1 - abs(lead - part) / (abs(lead) + abs(part) + _TINY)) ** 4


@lru_cache(maxsize=64)
def _terms(size: int, most: int) -> list[tuple[int, ...]]:
    linear: list[tuple[int, ...]] = [(), *((i,) for i in range(size))]
    crossed = range(min(size, _CROSSED))
    curved = [term for degree in range(2, _DEGREE + 1) for term in combinations_with_replacement(crossed, degree)]
    curved.sort(key=lambda term: len(term) + _STEP * sum(term))
    return linear + curved[: max(most - len(linear), 0)]
