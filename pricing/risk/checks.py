"""The Greeks that a request may not ask for, each refused by name."""

from collections.abc import Sequence

import numpy as np

from pricing import limits
from pricing.inputs.messages import Refusal
from pricing.inputs.statements import Pay, size
from pricing.methods.problem import Problem
from pricing.models import dials
from pricing.products.custom import CustomProduct
from pricing.risk.entries import OF_VOLATILITY, shape_of
from pricing.risk.recipes import is_zero, recipes
from pricing.risk.steps import bump_steps, fine_steps

_SINGULAR_BELOW = 1e-7


def check_greeks(problem: Problem, names: Sequence[str], *, may_sweep: bool = True) -> None:
    model, underlyings = problem.model, len(problem.base.market.process.spots)
    for name in names:
        if reason := _meaningless(problem, name):
            raise Refusal("greeks", f"{name} has no meaning here: {reason}")
    if "gamma" in names and underlyings > limits.MAX_GAMMA_ASSETS:
        raise Refusal(
            "greeks", f"gamma is a matrix of at most {limits.MAX_GAMMA_ASSETS} assets; there are {underlyings}"
        )
    if (entries := entries_in(problem, names)) > limits.MAX_GREEK_ENTRIES:
        raise Refusal(
            "greeks",
            f"they have {entries:,} entries; the limit is {limits.MAX_GREEK_ENTRIES:,}. Send coarser grids for buckets",
        )
    _check_text(problem, names)
    for name in (name for name in names if not is_zero(problem, name)):
        if name in OF_VOLATILITY and not all(level for level, _ in model.volatility_levels()):
            raise Refusal("greeks", f"{name} moves a volatility both ways, and a volatility of 0 cannot be moved down")
        if name in OF_VOLATILITY:
            bump_steps(problem, shape_of("vega", model, underlyings).columns("vega"))
        if name == "bucketed_vega":
            fine_steps(problem, shape_of(name, model, underlyings).columns(name))
        matrix = dials.correlations(model) if name == "correlation" else None
        if matrix is not None and np.linalg.eigvalsh(matrix)[0] < _SINGULAR_BELOW:
            raise Refusal("greeks", "correlation moves each entry both ways, and the matrix is singular, as at ±1")
    recipes(problem, [name for name in names if name not in ("delta", "gamma", "theta")], may_sweep=may_sweep)


def _check_text(problem: Problem, names: Sequence[str]) -> None:
    """With Greeks a payoff is compiled several times over, and a request is read again for each parameter."""
    if names and isinstance(problem.product, CustomProduct):
        steps = problem.product.expression(problem.model).steps
        if (terms := size((Pay(0, tuple(steps)),))) > limits.MAX_DIFFERENTIATED_SIZE:
            raise Refusal(
                "greeks",
                f"the payoff has {terms:,} terms, counting 20 for a function and 40 for a power, and with Greeks the "
                f"limit is {limits.MAX_DIFFERENTIATED_SIZE:,}. Split it into the lines of a book",
            )
    if "parameters" in names:
        count, text = (
            len(problem.model.constants),
            len(problem.model.model_dump_json() + problem.sent.model_dump_json()),
        )
        if count * text > limits.MAX_PARAMETER_TEXT:
            raise Refusal(
                "greeks",
                f"{count} parameters times the {text:,} characters of the model and the product are past the limit of "
                f"{limits.MAX_PARAMETER_TEXT:,}. Write as numbers those whose Greek is not wanted",
            )


def entries_in(problem: Problem, names: Sequence[str]) -> int:
    underlyings = len(problem.base.market.process.spots)
    return sum(len(shape_of(name, problem.model, underlyings).columns(name)) for name in set(names))


def _meaningless(problem: Problem, name: str) -> str | None:
    model = problem.model
    if reason := model.meaningless_greeks.get(name):
        return reason
    if name == "parameters" and not model.constants:
        return "it is for the parameters of a custom model, and this model has none"
    if name == "correlation" and dials.correlations(model) is None:
        return "the model has one factor"
    return None
