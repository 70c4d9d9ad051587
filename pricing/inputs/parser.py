"""Users' formulas, parsed against an allow-list. No part of their text is run or reaches a kernel."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from pricing import limits
from pricing.inputs.expression import OPERATIONS, PAYOFF_FUNCTIONS, SMOOTH_FUNCTIONS, Expression, Step
from pricing.inputs.messages import Refusal, show, suggestion
from pricing.inputs.numbers import Range, numeral

NAME = re.compile(r"[^\W\d]\w*")
TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S")
_UNROLLED_POWERS = {"2": "square", "3": "cube"}


def parse(
    field: str,
    formula: float | str,
    variables: Mapping[str, int],
    parameters: Mapping[str, float] | None = None,
    *,
    payoff: bool = False,
) -> Expression:
    """Parse the formula in `field`. `variables` gives each name's position among the expression's arguments."""
    if not isinstance(formula, str):
        return Expression([Step("constant", (0,))], (formula,))
    try:
        return _parse(formula, tuple(variables.items()), tuple((parameters or {}).items()), payoff)
    except ValueError as error:
        raise Refusal(field, f"in {show(formula)}: {error}") from None


@lru_cache(maxsize=96)
def _parse(
    text: str, variables: tuple[tuple[str, int], ...], parameters: tuple[tuple[str, float], ...], payoff: bool
) -> Expression:
    tokens = TOKEN.findall(text.replace("\N{MINUS SIGN}", "-"))
    return Parser(tokens, dict(variables), dict(parameters), payoff).formula()


Term = int | float
"""While parsing: the index of a step, or a constant not yet used."""


class Parser:
    """Recursive descent. Constant parts are worked out at once, and must stay within the size limit.

    A fault is a ValueError, raised while the token to blame is the next one.
    """

    def __init__(
        self, tokens: list[str], variables: Mapping[str, int], parameters: Mapping[str, float], payoff: bool
    ) -> None:
        self._tokens = [*tokens, ""]
        self._position = self._depth = 0
        self._variables, self._parameters = variables, parameters
        self._functions = SMOOTH_FUNCTIONS + PAYOFF_FUNCTIONS if payoff else SMOOTH_FUNCTIONS
        self._steps: dict[Step, int] = {}
        self._constants: list[float] = []
        self._calls: dict[tuple[str, ...], Term] = {}

    def formula(self) -> Expression:
        """All the tokens, as one expression."""
        expression = self._finish(self._sum())
        self._expect("", "an operator such as *")
        return expression

    def _finish(self, term: Term) -> Expression:
        """The expression for a term, after which another can begin."""
        result = self._index(term)
        expression = _pruned(list(self._steps), self._constants, result)
        self._steps, self._constants, self._calls = {}, [], {}
        return expression

    def _accept(self, *tokens: str) -> str | None:
        token = self._tokens[self._position]
        if token not in tokens:
            return None
        self._position += 1
        return token

    def _expect(self, token: str, description: str) -> None:
        if self._accept(token) is None:
            raise self._unexpected(description)

    def _unexpected(self, description: str) -> ValueError:
        found = self._tokens[self._position]
        named = {"": "the end", "\n": "the end of the line"}.get(found) or show(found)
        advice = self._advice(found)
        return ValueError(f"expected {description} but found {named}{advice and '; '}{advice}")

    def _advice(self, token: str) -> str:
        return "write decimals with a point" if token == "," else ""

    def _bracketed(self) -> Term:
        return self._sum()

    def _sum(self) -> Term:
        left = self._product()
        while sign := self._accept("+", "-"):
            left = self._apply(sign, left, self._product())
        return left

    def _product(self) -> Term:
        left = self._signed()
        while sign := self._accept("*", "/"):
            left = self._apply(sign, left, self._signed())
        return left

    def _signed(self) -> Term:
        self._depth += 1
        if self._depth > limits.MAX_EXPRESSION_DEPTH:
            raise ValueError(f"its nesting is deeper than the limit of {limits.MAX_EXPRESSION_DEPTH} levels")
        sign = self._accept("+", "-")
        term = self._signed() if sign else self._power()
        self._depth -= 1
        return self._apply("negate", term) if sign == "-" else term

    def _power(self) -> Term:
        base = self._atom()
        if not self._accept("^", "**"):
            return base
        start = self._position
        exponent = self._signed()
        unrolled = _UNROLLED_POWERS.get(self._tokens[start]) if self._position == start + 1 else None
        return self._apply(unrolled, base) if unrolled else self._apply("^", base, exponent)

    def _atom(self) -> Term:
        if self._accept("("):
            inner = self._bracketed()
            self._expect(")", "an operator or a closing bracket")
            return inner
        token = self._tokens[self._position]
        if not (NAME.fullmatch(token) or re.match(r"\.?[0-9]", token)):
            raise self._unexpected("a number, a name or an opening bracket")
        if not NAME.fullmatch(token):
            percent = self._tokens[self._position + 1] == "%"
            number = _bounded(float(token) / 100 if percent else float(token))
            self._position += 1 + percent
            return number
        if self._tokens[self._position + 1] == "(":
            return self._call(token)
        term = self._name(token)
        self._position += 1
        return term

    def _name(self, name: str) -> Term:
        if name in self._variables:
            return self._step(Step("variable", (self._variables[name],)))
        if name in self._parameters:
            return self._parameters[name]
        raise ValueError(f"{show(name)} is not a known name; {suggestion(name, self._names())}")

    def _names(self) -> list[str]:
        return [*self._variables, *self._parameters]

    def _call(self, name: str) -> Term:
        if name in PAYOFF_FUNCTIONS and name not in self._functions:
            raise ValueError(f"{name} is allowed only in a payoff, since a model must be smooth; try tanh or sqrt")
        if name not in self._functions:
            raise ValueError(f"{show(name)} is not a known function; {suggestion(name, self._functions)}")
        self._position += 2
        start = self._position
        arguments = [self._sum()]
        while name in ("max", "min") and self._accept(","):
            arguments.append(self._sum())
        self._expect(")", f"an operator or the closing bracket of {name}")
        if name in ("max", "min") and len(arguments) < 2:
            raise ValueError(f"{name} needs at least two arguments")
        # A call written twice is worked out once, though equal constants elsewhere stay apart.
        spelling = (name, *self._tokens[start : self._position])
        return self._calls.setdefault(spelling, self._apply(name, *arguments))

    def _apply(self, operation: str, *terms: Term) -> Term:
        if all(isinstance(term, float) for term in terms):
            with np.errstate(all="ignore"):
                return _bounded(float(OPERATIONS[operation](*terms)))
        if operation == "/" and isinstance(terms[1], float) and terms[1] == 0:
            raise ValueError("it divides by zero")
        return self._step(Step(operation, tuple(map(self._index, terms))))

    def _index(self, term: Term) -> int:
        if isinstance(term, int):
            return term
        self._constants.append(term)
        return self._step(Step("constant", (len(self._constants) - 1,)))

    def _step(self, step: Step) -> int:
        return self._steps.setdefault(step, len(self._steps))


def _bounded(value: float) -> float:
    if not abs(value) <= limits.MAX_CONSTANT:
        raise ValueError(f"a constant part comes to {value:g}; it must be a number within ±{limits.MAX_CONSTANT:g}")
    return value


def _pruned(steps: list[Step], constants: list[float], result: int) -> Expression:
    """Only the steps and constants that the result needs."""
    needed = {result}
    for index in range(result, -1, -1):
        if index in needed and steps[index].operation not in ("variable", "constant"):
            needed.update(steps[index].operands)
    positions = {old: new for new, old in enumerate(sorted(needed))}
    kept_steps: list[Step] = []
    kept_constants: list[float] = []
    for operation, operands in (steps[index] for index in positions):
        if operation == "constant":
            kept_constants.append(constants[operands[0]])
            operands = (len(kept_constants) - 1,)
        elif operation != "variable":
            operands = tuple(positions[i] for i in operands)
        kept_steps.append(Step(operation, operands))
    return Expression(kept_steps, tuple(kept_constants))


def _read_formula(value: Any) -> float | str:
    if not isinstance(value, str) or numeral(value):
        return Range(-limits.MAX_CONSTANT, limits.MAX_CONSTANT, percent=True).read(value)
    if len(value) > limits.MAX_EXPRESSION_LENGTH:
        raise ValueError(f"got {len(value):,} characters; the limit is {limits.MAX_EXPRESSION_LENGTH:,}")
    return value


_TEXT_SCHEMA = {"type": "string", "maxLength": limits.MAX_EXPRESSION_LENGTH}
FormulaText = Annotated[Any, BeforeValidator(_read_formula), WithJsonSchema(_TEXT_SCHEMA)]
Formula = Annotated[Any, BeforeValidator(_read_formula), WithJsonSchema({"anyOf": [{"type": "number"}, _TEXT_SCHEMA]})]
"""A field that holds a number, or the text of an expression."""
