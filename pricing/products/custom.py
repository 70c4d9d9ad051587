"""Any payoff at maturity, written as an expression."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.inputs.messages import Refusal
from pricing.inputs.parser import Formula, parse
from pricing.kernels.graph import Value
from pricing.models.base import Model, Process
from pricing.products.base import Claim, Product
from pricing.products.exercise.scripted import ExercisableScript
from pricing.products.exercise.terms import MayBeExercised
from pricing.products.grid import SimulationGrid
from pricing.products.payoffs import TerminalPayoff
from pricing.products.scripts.reading import Source, read
from pricing.products.scripts.scripted import Scripted

_FAR = 1e9


@dataclass(frozen=True)
class _FormulaPayoff(TerminalPayoff):
    expression: Expression

    def pay(self, spots: list[Value]) -> Value:
        return self.expression(spots)


class CustomProduct(MayBeExercised):
    """Pays an expression in the state names, or S, or S1…Sn. In it, t is when it is paid."""

    type: Literal["custom"]
    payoff: Formula

    def expression(self, model: Model) -> Expression:
        return parse("payoff", self.payoff, model.names, {**model.constants, "t": self.maturity}, payoff=True)

    def check(self, model: Model, underlyings: int) -> None:
        self.expression(model)

    def resolved(self, model: Model, process: Process) -> Product:
        """With early exercise it is a script. At maturity the payoff is paid whatever its sign, as a European's is."""
        if not self.exercise:
            return self
        times, amount = self.exercise_times, f"({' '.join(str(self.payoff).split())})"
        sources = [Source(times, f"exercise {amount}"), Source(times[-1:], f"pay {amount}")]
        try:
            script = read(sources, self.maturity, {}, model.names, model.constants, most_work=limits.MAX_SCRIPT_WORK)
            held = Scripted.of(script, self.maturity, model, process)
        except Refusal as refusal:
            raise Refusal("payoff", f"with early exercise it is read as a script's events, and {refusal}") from None
        return ExercisableScript.of(self, held, model, process, "exercise")

    def claim(self, grid: SimulationGrid) -> Claim:
        expression = self.expression(grid.model)
        if expression.constant is not None:
            return Claim.cash(expression.constant)
        return Claim(
            _FormulaPayoff(expression),
            grid.portfolio(dict.fromkeys(range(len(grid.process.spots)), 1.0)),
            # A ratio such as x/abs(x) jumps too.
            discontinuous=expression.uses("step") or (expression.uses("/") and expression.uses("abs", "max", "min")),
            lipschitz=not expression.uses("sqrt", "log", "^"),
            bounded=not _exceeds(expression, grid, 1e3),
            outgrows_spots=_exceeds(expression, grid, 1e3 * _FAR),
        )


def _exceeds(expression: Expression, grid: SimulationGrid, factor: float) -> bool:
    """Whether the payoff passes so many times its usual size when any one underlying, or all, go very far out.

    A wrong answer could cost some variance or one reliability check, but could not bias the price.
    """
    spots = np.array(grid.process.spots)
    moved = np.vstack([np.eye(len(spots)), np.ones(len(spots))])
    moves = _FAR * (np.abs(spots) + 1) * moved
    probes = np.vstack([spots + moves, spots / (1 + _FAR**2 * moved) if grid.model.positive else spots - moves])
    usual = abs(expression(list(spots))) + np.abs(spots).max() + 1
    return not all(abs(expression(list(probe))) < factor * usual for probe in probes)
