"""The rows of a tally, by name."""

from typing import Literal, Self

from pricing.result import Record
from pricing.statistics.tally import FIRST_GREEK, PRICE

Name = Literal[
    "greeks", "bump_changes", "survey", "weight", "payoff_changes", "control_changes", "roughness", "greek_changes"
]


class Quantities(Record):
    """The quantities after the price, the payoff and the control, which every tally starts with.

    | Name | Rows |
    |---|---|
    | `greeks` | Each entry of the Greeks that are tallied |
    | `bump_changes` | For each entry that is bumped, what extrapolation added to it |
    | `survey` | In the pilot: the variance that the corrective weights gain in each cell of time, and the steps there |
    | `weight` | The corrective weight, less its mean |
    | `payoff_changes`, `control_changes`, `roughness` | Under time steps, a pair each: from n steps to 2n, and to 4n |
    | `greek_changes` | The same pair for each entry of the Greeks |
    """

    sizes: dict[Name, int] = {}  # noqa: RUF012

    @classmethod
    def of(cls, entries: int = 0, bumped: int = 0, survey: int = 0, *, weighted: bool, stepped: bool) -> Self:
        sizes: dict[Name, int] = {"greeks": entries, "bump_changes": bumped, "survey": survey, "weight": int(weighted)}
        if stepped:
            sizes |= {"payoff_changes": 2, "control_changes": 2, "roughness": 2, "greek_changes": 2 * entries}
        return cls(sizes={name: size for name, size in sizes.items() if size})

    @property
    def count(self) -> int:
        return FIRST_GREEK + sum(self.sizes.values())

    def __getitem__(self, name: Name) -> range:
        """It is empty if the tally has none of that name."""
        first = FIRST_GREEK
        for other, size in self.sizes.items():
            if other == name:
                return range(first, first + size)
            first += size
        return range(0)

    @property
    def weight(self) -> int:
        return self["weight"][0]

    def changes_of(self, quantity: int) -> range:
        """The pair of changes between levels of time steps, for the price's payoff or for an entry of a Greek."""
        if quantity == PRICE:
            return self["payoff_changes"]
        return self["greek_changes"][2 * self["greeks"].index(quantity) :][:2]
