"""The Greeks that a request may not ask for, each refused by name."""

from collections.abc import Sequence

from pricing import limits
from pricing.greeks import BY_TWO_SPOTS, GREEKS, moves
from pricing.inputs.messages import Refusal
from pricing.inputs.statements import Pay, size
from pricing.methods.base import Column
from pricing.methods.problem import Problem
from pricing.products.custom import CustomProduct
from pricing.risk.estimators import columns_of, greek_estimators, is_zero
from pricing.risk.steps import fine_steps, least_eigenvalue

_SINGULAR_BELOW = 1e-7
_NO_PARAMETERS = "it is for a model's own parameters, such as Heston's or a custom model's, and this model has none"


def check_greeks(problem: Problem, names: Sequence[str], *, may_use_adjoint: bool = True) -> None:
    underlyings = len(problem.base.grid.process.spots)
    for name in names:
        if not problem.models.shape(name).entries:
            raise Refusal("greeks", f"{name} has no meaning here: {_why_empty(problem, name)}")
        if GREEKS[name].order == BY_TWO_SPOTS and underlyings > limits.MAX_GAMMA_ASSETS:
            raise Refusal(
                "greeks", f"{name} is a matrix of at most {limits.MAX_GAMMA_ASSETS} assets; there are {underlyings}"
            )
    if (entries := entries_in(problem, names)) > limits.MAX_GREEK_ENTRIES:
        raise Refusal(
            "greeks",
            f"they have {entries:,} entries; the limit is {limits.MAX_GREEK_ENTRIES:,}. Send coarser grids for buckets",
        )
    _check_text(problem, names)
    for name in (name for name in names if not is_zero(problem, name)):
        if "volatility" in GREEKS[name].order:
            if not all(level for level, _ in problem.models.volatility_levels):
                raise Refusal(
                    "greeks", f"{name} moves a volatility both ways, and a volatility of 0 cannot be moved down"
                )
            keys = (key for column in columns_of(problem, name) for key in column.entry if key.kind == "volatility")
            fine_steps(problem, [Column(name, (key,)) for key in keys])
        if "correlation" in GREEKS[name].order and least_eigenvalue(problem) < _SINGULAR_BELOW:
            raise Refusal("greeks", f"{name} moves each entry both ways, and the matrix is singular, as at ±1")
    may_be_refused = [name for name in names if not set(GREEKS[name].order) <= {"spot", "time"}]
    greek_estimators(problem, may_be_refused, may_use_adjoint=may_use_adjoint)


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
    if moves(names, "parameter"):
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
    return sum(len(problem.models.shape(name).entries) for name in set(names))


def _why_empty(problem: Problem, name: str) -> str:
    if problem.models.shape(name).pinned:
        return "each of the model's parameters is at an end of its range"
    kind, usual = GREEKS[name].order[-1], {"correlation": "the model has one factor", "parameter": _NO_PARAMETERS}
    return problem.model.lacks.get(kind) or usual.get(kind, f"the model has no {kind.replace('_', ' ')}")
