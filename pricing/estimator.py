"""A problem as a batch of kernels, whose quantities are the price, its two parts and the Greeks."""

from collections import defaultdict
from collections.abc import Sequence

from pricing.kernels.batch import Batch, Call, Term
from pricing.methods.base import CONTROL_COLUMN, PAYOFF_COLUMN, Column
from pricing.methods.choice import Problem
from pricing.methods.greeks import BUMP, Recipe
from pricing.models.base import Shift
from pricing.statistics.tally import CONTROL, FIRST_GREEK, PAYOFF, PRICE

_Uses = dict[Column | None, list[tuple[int, float]]]
"""For each column, the quantities that it is added to, with their weights."""


def build_calls(
    problem: Problem, intensity: float | None, control_weight: float = 0.0, greeks: Sequence[Recipe] = ()
) -> list[Call]:
    """The price is payoff − control_weight × (control − its mean), and so is each bumped price."""
    uses: dict[Shift, _Uses] = defaultdict(lambda: defaultdict(list))

    def add_price(shift: Shift, quantity: int, weight: float) -> None:
        uses[shift][PAYOFF_COLUMN].append((quantity, weight))
        if control_weight:
            uses[shift][CONTROL_COLUMN].append((quantity, -weight * control_weight))

    add_price(Shift(), PRICE, 1.0)
    uses[Shift()][PAYOFF_COLUMN].append((PAYOFF, 1.0))
    uses[Shift()][CONTROL_COLUMN].append((CONTROL, 1.0))
    own: list[Column] = []
    entries = [(recipe, column) for recipe in greeks for column in recipe.columns]
    for quantity, (recipe, column) in enumerate(entries, FIRST_GREEK):
        for shift, weight in recipe.bumps(column):
            add_price(shift, quantity, weight)
        if recipe.estimator not in (BUMP, "exact"):
            own.append(column)
            uses[Shift()][column].append((quantity, 1.0))

    calls = []
    for shift, used in uses.items():
        valuation, wanted = (problem.base, own) if shift == Shift() else (problem.shifted(shift), [])
        for program, columns in problem.method.programs(valuation, wanted, intensity):
            terms = [Term(i, *use) for i, column in enumerate(columns) for use in used[column]]
            calls.append(Call(program, len(columns), terms))
    return calls


def build_batch(
    problem: Problem, intensity: float | None, control_weight: float = 0.0, greeks: Sequence[Recipe] = ()
) -> Batch:
    quantities = FIRST_GREEK + sum(len(recipe.columns) for recipe in greeks)
    calls = build_calls(problem, intensity, control_weight, greeks)
    return Batch(calls, quantities, use_sobol=problem.base.sobol)
