"""A book with its method chosen: a problem for each distinct product."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from pricing import limits
from pricing.greeks import BY_SPOT, BY_TWO_SPOTS, Order
from pricing.inputs.messages import Refusal
from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value
from pricing.kernels.program import split
from pricing.methods.base import PAYOFF_COLUMN, Column, Discretisation, Method, Programs, Valuation
from pricing.methods.books.lines import Line
from pricing.methods.bumped import ModelFamily
from pricing.methods.exact import Exact
from pricing.methods.problem import Problem
from pricing.methods.registry import candidates
from pricing.methods.simulation import Simulation
from pricing.products.base import Product
from pricing.products.exercise.product import Exercisable
from pricing.products.payoffs import Cash


@dataclass(frozen=True)
class Book:
    lines: Sequence[Line]
    problems: list[Problem]
    """Lines that hold the same product share one."""
    places: list[int]
    """Each line's problem."""
    decisive: Problem
    """One that no more preferred method can price. Its method is the whole book's."""

    @classmethod
    def pose(cls, models: ModelFamily, lines: Sequence[Line], simulation: Simulation) -> Self:
        """Raises `Refusal`, with the index of the first line at fault."""
        known: dict[str, int] = {}
        problems: list[Problem] = []
        places = []
        for index, line in enumerate(lines):
            places.append(known.setdefault(line.product.model_dump_json(), len(problems)))
            if places[-1] == len(problems):
                with blaming(index):
                    problems.append(Problem.pose(models, line.product, simulation))
                    _check_has_no_choice(problems[-1])
        decisive = _decisive(problems, simulation)
        for place, index in {place: index for index, place in reversed([*enumerate(places)])}.items():
            with blaming(index):
                problems[place] = _under(problems[place], lines[index].product, decisive.method)
        _check_structures(problems)
        return cls(lines, problems, places, decisive)

    @property
    def quantities(self) -> list[float]:
        """The net holding of each problem's product."""
        net = [0.0] * len(self.problems)
        for line, place in zip(self.lines, self.places, strict=True):
            net[place] += line.quantity
        return net


def _check_has_no_choice(problem: Problem) -> None:
    if isinstance(problem.product, Exercisable):
        raise Refusal(
            f"product.{problem.product.field}",
            "early exercise needs a rule and bounds of its own, so it cannot be in a book. Send this line as a "
            "request of its own",
        )


@contextmanager
def blaming(index: int) -> Iterator[None]:
    """Name the line in a refusal."""
    try:
        yield
    except Refusal as refusal:
        if refusal.field.partition(".")[0] == "product":
            raise Refusal(f"products[{index}].{refusal.field}", str(refusal)) from None
        raise Refusal(f"products[{index}].product", f"it does not fit {refusal.field}: {refusal}") from None


def is_settled(problem: Problem) -> bool:
    """Whether its value needs no path."""
    process, payoff = problem.base.grid.process, problem.base.claim.payoff
    return process.certain or (isinstance(payoff, Cash) and not (payoff.amount and process.random_rate))


def is_monitored(problem: Problem) -> bool:
    """Whether it looks between its dates, where a recorded path holds nothing."""
    return bool(problem.product.continuous_monitors)


def _decisive(problems: Sequence[Problem], simulation: Simulation) -> Problem:
    allowed = candidates(simulation.method)
    ranks = {method.name: rank for rank, method in enumerate(allowed)}
    decisive = max(
        [p for p in problems if not is_settled(p)] or problems, key=lambda problem: ranks[problem.method.name]
    )
    for method in allowed[ranks[decisive.method.name] :]:
        others = (p for p in problems if p.method.name != method.name and not is_settled(p))
        if not (barred := next((p for p in others if method.obstacle(p.base)), None)):
            return replace(decisive, method=method)
        decisive, reason = barred, method.obstacle(barred.base)
    raise Refusal(
        "simulation.method",
        f'no one unbiased method prices every line: {reason}. Ask for "auto", or send them as separate books',
    )


def _under(problem: Problem, product: Product, method: Method) -> Problem:
    if problem.base.grid.process.certain:
        return problem
    if is_settled(problem):
        return replace(problem, method=_SureAmount(method.name, method.unbiased, method.settings))
    if problem.method is method:
        return problem
    return Problem.pose(problem.models, product, problem.simulation.under(method.name))


def _check_structures(problems: Sequence[Problem]) -> None:
    """Each is compiled, and a monitored one together with the model."""
    for monitored, most in ((False, limits.MAX_BOOK_STRUCTURES), (True, limits.MAX_WATCHED_STRUCTURES)):
        payoffs = [problem.base.claim.payoff for problem in problems if is_monitored(problem) == monitored]
        if len(payoffs) > most and (count := len({split(payoff)[0] for payoff in payoffs})) > most:
            raise Refusal(
                "products",
                f"its {'continuously monitored ' * monitored}lines have {count} different structures; the limit is "
                f"{most}. Lines that differ only in their numbers and dates have one. Send it as several books",
            )


@dataclass(frozen=True)
class _Constant:
    value: float

    sobol_dimensions = 0
    capacity = 0

    def path(self, draws: Draws) -> list[Value]:
        return [self.value]


class _SureAmount(Exact):
    """For a sure amount, which is only discounted."""

    hedges_greeks = False

    def obstacle(self, valuation: Valuation) -> str | None:
        return None

    def bump_discontinuous(self, valuation: Valuation) -> bool:
        return False

    def overflow_advice(self, discretisation: Discretisation) -> str:
        return "Check the amount and the rate."

    def estimators(self, valuation: Valuation) -> dict[Order, str]:
        return dict.fromkeys((BY_SPOT, BY_TWO_SPOTS, ("volatility",)), "exact")

    def programs(self, valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
        payoff = valuation.claim.payoff
        assert isinstance(payoff, Cash)
        return [(_Constant(float(payoff.amount * valuation.grid.discounts()[-1])), [PAYOFF_COLUMN])]
