"""What a product with early exercise is resolved to. Once it has a rule, any method can price it."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.products.base import Claim, Product
from pricing.products.exercise.basis import Basis, Lead
from pricing.products.exercise.choices import Choices
from pricing.products.exercise.payoff import HedgeGains, RuledPayoff
from pricing.products.exercise.rule import NO_CHOICE, ExercisePolicy, Rule
from pricing.products.grid import Control, SimulationGrid


class Offer(NamedTuple):
    """A choice that is open today."""

    amount: float
    """Today's value of all that is paid if it is taken."""
    product: Product
    """What is then left to price."""


class RuleInputs(NamedTuple):
    """What a product says that its rule must see, besides the model's own factors."""

    lead: Lead
    remembered: list[int]
    sees_offer: bool = False


class Exercisable(Product):
    """Its claim is that of going on from today. `today` says whether the rule would."""

    model_config = ConfigDict(defer_build=True)

    side: int = 1
    """1 if the holder chooses, and −1 if the issuer does."""
    field: str = "exercise"
    """The request's field that gives the right."""
    rule: Any = None
    """A `Rule`, once one is fitted."""

    @abstractmethod
    def choices(self, grid: SimulationGrid) -> Choices: ...

    @abstractmethod
    def view(self, grid: SimulationGrid) -> RuleInputs: ...

    @property
    @abstractmethod
    def chances(self) -> int:
        """On how many dates there can be a choice."""

    @abstractmethod
    def offers(self, grid: SimulationGrid) -> list[Offer]: ...

    def settled(self, grid: SimulationGrid) -> float:
        """Today's value of what today's events pay if no offer is taken."""
        return 0.0

    @abstractmethod
    def outline(self, grid: SimulationGrid) -> Claim:
        """What is known of its claim whatever the rule. The payoff is not read."""

    def check_method(self, name: str, *, bounds_bias: bool) -> None:
        if not bounds_bias:
            raise Refusal(
                "simulation.method",
                f'got "{name}", whose bias is unknown, so bounds on early exercise would not hold. Ask for "auto"',
            )

    def with_rule(self, rule: Rule) -> Self:
        return self.but(rule=rule)

    def basis(self, grid: SimulationGrid, terms: int = 0) -> Basis:
        """With its linear terms, and others up to so many in all."""
        view, process, dates = self.view(grid), grid.process, len(grid.dates)
        underlyings = range(len(process.spots))
        others = [i for i in underlyings if i not in view.lead.weights and grid.model.has_auxiliary_state]
        factors = 0 if process.certain else max(len(process.dynamics(grid.times[-1]).start) - len(underlyings), 0)
        most = limits.MAX_RULE_TERMS // dates
        basis = Basis.of(
            view.lead, others, factors, view.remembered, sees_offer=view.sees_offer, most_terms=min(terms, most)
        )
        if basis.size > limits.MAX_RULE_INPUTS or len(basis.terms) > most:
            raise Refusal(
                f"product.{self.field}",
                f"its exercise rule would have {basis.size + 1} inputs, from the assets and the variables, on "
                f"{dates:,} dates; the limits are {limits.MAX_RULE_INPUTS + 1} inputs, and "
                f"{limits.MAX_RULE_TERMS:,} inputs × dates",
            )
        return basis

    def blank_rule(self, grid: SimulationGrid) -> Rule:
        return Rule.blank(self.basis(grid), len(grid.dates))

    def policy(self, grid: SimulationGrid) -> ExercisePolicy:
        rule = self.rule or self.blank_rule(grid)
        basis = self.basis(grid, rule.terms)
        return ExercisePolicy(self.choices(grid), basis, self.side, float(rule.cells), rule.table(basis))

    def today(self, grid: SimulationGrid) -> tuple[float, Product]:
        """What the rule takes the chooser to gain by today's best offer, and what is left once it has decided."""
        held = self.settled(grid) + self.rule.worth
        gains = [(self.side * (offer.amount - held), offer.product) for offer in self.offers(grid)]
        margin, taken = max(gains, key=lambda gain: gain[0], default=(NO_CHOICE, self))
        return margin, taken if margin > 0 else self

    def claim(self, grid: SimulationGrid) -> Claim:
        policy, process, control = self.policy(grid), grid.process, None
        if len(leading := policy.basis.leading) == 1 and process.keeps_forward(grid.times[-1]):
            keeps = np.exp(-np.diff(process.dividends[leading[0]](grid.times)))
            control = Control(HedgeGains(policy, self.rule.slope if self.rule else 0.0, keeps), 0.0)
        # With the control, bumps are far quieter than a likelihood ratio on a short first leg.
        outline = replace(self.outline(grid), has_black_formula=False)
        return replace(outline, payoff=RuledPayoff(policy), control=control, discontinuous=True, holds_spot=True)
