"""Any smooth diffusion, written as expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.inputs.fields import Length, check_count
from pricing.inputs.messages import Refusal, printable, show, suggestion
from pricing.inputs.numbers import Real
from pricing.inputs.parser import NAME, Formula, parse
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.parameters import Key, Kind, Parameter
from pricing.market.piecewise import Accumulation, Reals
from pricing.market.surfaces import from_today
from pricing.models.base import Coefficients, Dynamics, Model, Process
from pricing.models.steps.base import Stepper
from pricing.models.steps.custom import CustomStep
from pricing.models.steps.edges import Edge, find_edges

_PER_FACTOR = Length(1, limits.MAX_FACTORS)
_UNSAID = 'a custom model does not say which of its numbers is {}. Name it in parameters, and ask for "parameters"'
_GAPS_PER_UNIT_VARIANCE = 15
"""With fewer, the Poisson scheme's weights have tails that a small pilot often misses."""


@dataclass(frozen=True)
class _CustomDynamics:
    start: tuple[float, ...]
    pieces: Table
    drift: tuple[Expression, ...]
    diffusion: tuple[tuple[Expression | None, ...], ...]
    """None for a zero, which then costs nothing."""
    rate: Expression | None
    """None for a constant, which is then the process's curve."""
    elapsed: float

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients:
        variables = [*state, from_today(time + self.elapsed)]
        return Coefficients(
            array([entry(variables) for entry in self.drift]),
            array([[entry(variables) if entry else 0 for entry in row] for row in self.diffusion]),
            self.rate(variables) if self.rate else 0.0,
        )

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return list(state)

    def today(self) -> Coefficients:
        return self.coefficients(0.0, self.start, 0)


@dataclass(frozen=True, kw_only=True)
class _CustomProcess(Process):
    equations: _CustomDynamics

    @property
    def random_rate(self) -> bool:
        return self.equations.rate is not None

    @property
    def logarithmic(self) -> tuple[bool, ...]:
        return (False,) * len(self.spots)

    @property
    def least_intensity(self) -> float:
        """From the variance a year of the diffusion's own logarithm, which is σ² for dS = σ S dW."""

        def diffusion(state: Reals) -> Reals:
            values: Reals = self.equations.coefficients(0.0, array(state), 0).diffusion.astype(float)
            return values

        start, nudge = np.array(self.spots), 1e-6
        today = diffusion(start)
        changes = np.array([diffusion(start + nudge * column) - today for column in today.T]) / nudge
        sizes = np.abs(today).max(axis=1, keepdims=True)
        relative = np.linalg.pinv(today / sizes) @ (changes / sizes)
        pace = float((relative**2).sum(axis=(1, 2)).max())
        return _GAPS_PER_UNIT_VARIANCE * pace if np.isfinite(pace) else 0.0

    def exact_obstacle(self) -> str:
        return "a custom model has no exact sampler"

    def poisson_obstacle(self, maturity: float) -> str | None:
        diffusion = self.equations.today().diffusion.astype(float)
        sizes = np.abs(diffusion).max(axis=1, keepdims=True)
        if sizes.all() and np.linalg.matrix_rank(diffusion / sizes, tol=1e-6) == len(diffusion):
            return None
        return (
            "the diffusion is singular at the start, and the Poisson scheme must invert it. Give every state "
            "variable noise of its own, and write a deterministic one as an expression in t"
        )

    def dynamics(self, maturity: float) -> Dynamics:
        return self.equations

    def stepper(self, maturity: float) -> Stepper:
        return CustomStep(self.equations, len(self.equations.diffusion[0]), self._edges(maturity))

    def step_limits(self, maturity: float) -> list[tuple[int, str]]:
        return [(edge.variable, str(edge)) for edge in self._edges(maturity)]

    def _edges(self, maturity: float) -> tuple[Edge, ...]:
        entries = [*self.equations.drift, *sum(self.equations.diffusion, ()), self.equations.rate]
        has_domain = any(entry and entry.uses("sqrt", "log", "^") for entry in entries)
        return find_edges(self.equations, maturity) if has_domain else ()

    def knows_forward(self, underlying: int) -> bool:
        return False


class Custom(Model):
    """dX = drift dt + diffusion dW, discounted at `discount_rate`; all are expressions in the state and t."""

    lacks: ClassVar[Mapping[Kind, str]] = {
        "volatility": _UNSAID.format("a volatility"),
        "rate": _UNSAID.format("the rate"),
        "dividend_yield": _UNSAID.format("a dividend yield"),
        "correlation": _UNSAID.format("a correlation"),
    }

    type: Literal["custom"]
    state: Annotated[dict[str, Real], _PER_FACTOR]
    """Each variable's name and start value. The first is the underlying."""
    parameters: Annotated[dict[str, Real], Length(0, limits.MAX_PARAMETERS)] = {}  # noqa: RUF012
    drift: Annotated[dict[str, Formula], _PER_FACTOR]
    diffusion: Annotated[tuple[Annotated[tuple[Formula, ...], _PER_FACTOR], ...], _PER_FACTOR]
    """A row per state variable, a column per independent Brownian motion."""
    discount_rate: Formula

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for group, names in (("state", self.state), ("parameters", self.parameters)):
            for name in names:
                field = f"{group}.{printable(name)}"
                if not NAME.fullmatch(name) or len(name) > limits.MAX_NAME_LENGTH:
                    rule = (
                        f"letters, digits and _, not starting with a digit, and at most {limits.MAX_NAME_LENGTH} long"
                    )
                    raise Refusal(field, f"got the name {show(name)}; a name is {rule}")
                if name == "t" or (group == "parameters" and name in self.state):
                    raise Refusal(
                        field, f"{show(name)} already names {'time' if name == 't' else 'a state'}; rename it"
                    )
        for name in self.drift:
            if name not in self.state:
                advice = suggestion(name, self.state)
                raise Refusal(f"drift.{printable(name)}", f"{show(name)} is not a state variable; {advice}")
        for name in self.state:
            if name not in self.drift:
                raise Refusal(f"drift.{name}", "every state variable needs a drift; send 0 if it has none")
        return self

    @model_validator(mode="after")
    def _check_equations(self) -> Self:
        check_count("diffusion", self.diffusion, len(self.state), "state variable")
        for i, row in enumerate(self.diffusion):
            check_count(f"diffusion[{i}]", row, len(self.diffusion[0]), "Brownian motion, as in the first row")
        formulas = [
            *self.drift.values(),
            *(entry for row in self.diffusion for entry in row),
            self.discount_rate,
        ]
        if (text := sum(len(f) for f in formulas if isinstance(f, str))) > limits.MAX_MODEL_TEXT:
            raise Refusal("", f"its expressions have {text:,} characters; the limit is {limits.MAX_MODEL_TEXT:,}")
        self._equations(checked=True)
        rate = self._rate.constant
        if rate is not None and abs(rate) > limits.MAX_RATE:
            raise Refusal(
                "discount_rate",
                f"got {rate:g}; it must be within ±1. For {rate:g} percent send {rate / 100:g}",
            )
        return self

    def _parse(self, field: str, formula: float | str, *, checked: bool = False) -> Expression:
        expression = parse(field, formula, {**self.names, "t": len(self.state)}, self.parameters)
        if checked and not np.isfinite(value := expression([*self.state.values(), 0.0])):
            raise Refusal(field, f"{show(formula)} is {value} at the start; it must be finite there")
        return expression

    @property
    def _rate(self) -> Expression:
        return self._parse("discount_rate", self.discount_rate)

    def _equations(self, elapsed: float = 0.0, *, checked: bool = False) -> _CustomDynamics:
        read = partial(self._parse, checked=checked)
        rows = [[read(f"diffusion[{i}][{j}]", f) for j, f in enumerate(row)] for i, row in enumerate(self.diffusion)]
        drift = tuple(read(f"drift.{name}", self.drift[name]) for name in self.state)
        rate = read("discount_rate", self.discount_rate)
        return _CustomDynamics(
            start=tuple(self.state.values()),
            pieces=np.zeros(1),
            drift=drift,
            diffusion=tuple(tuple(None if entry.constant == 0 else entry for entry in row) for row in rows),
            rate=rate if rate.constant is None else None,
            elapsed=elapsed,
        )

    def inputs(self) -> dict[Key, Parameter]:
        spots = {Key("spot", i): Parameter(level) for i, level in enumerate(self.state.values())}
        return spots | {Key("parameter", None, (name,)): Parameter(value) for name, value in self.parameters.items()}

    def moved_one(self, key: Key, amount: float) -> Self:
        if key.underlying is not None:
            name = list(self.state)[key.underlying]
            return self.but(state=self.state | {name: self.state[name] + amount})
        moved = self.but(parameters=self.parameters | {key.place[0]: self.parameters[key.place[0]] + amount})
        moved._equations(checked=True)
        return moved

    def process(self, elapsed: float = 0.0) -> Process:
        equations, curve = self._equations(elapsed), Accumulation.flat(self._rate.constant or 0.0)
        return _CustomProcess(
            spots=equations.start, rate=curve, dividends=(curve,) * len(self.state), equations=equations
        )

    @property
    def names(self) -> Mapping[str, int]:
        return {name: i for i, name in enumerate(self.state)}

    @property
    def constants(self) -> Mapping[str, float]:
        return self.parameters

    @property
    def positive(self) -> bool:
        return False

    @property
    def has_auxiliary_state(self) -> bool:
        return True
