"""The grammar of expressions, with conditions and statements added. No part of the text is run or reaches a kernel."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pricing import limits
from pricing.inputs.expression import Step
from pricing.inputs.messages import show
from pricing.inputs.parser import NAME, TOKEN, Parser, Term
from pricing.inputs.statements import Assign, Block, Choice, If, Pay, Statement, Steps, Stop, size

KEYWORDS = frozenset({"if", "then", "else", "end", "pay", "at", "stop", "and", "or", "not", "exercise", "redeem"})

_TOKEN = re.compile(rf"#[^\n]*|\n|{TOKEN.pattern}")
_DATE = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{4}"
_TIME = re.compile(rf"""\s*("[^"\n]*"|'[^'\n]*'|(?:{_DATE}|[0-9]+[DWMYdwmy])\b)""")
"""After `at`, 2027/03/15 is a date, and not 45 years."""
_LINE_END = re.compile("\r\n?|[\x85\u2028\u2029]")
_ASSIGNED = re.compile(rf"#[^\n]*|\b({NAME.pattern})\b[^\S\n]*=(?!=)")
_SIDES = {"exercise": 1, "redeem": -1}
_COUNTER = "#"
"""The name of a `Choice`'s variable, which no script can write."""
_COMPARISONS = ("<", "<=", ">", ">=")
_LOGIC = ("and", "or", "not")
_GOES_ON = frozenset({"+", "-", "*", "/", "^", "**", "=", "if", "at", *_COMPARISONS, *_LOGIC})
"""A line that ends with one of these goes on in the next."""

_NO_EQUALITY = "compare with <, <=, > or >=; a value within rounding of a level is at it"
_NO_LOOPS = "a script has no loops; give an event several dates instead"
_ADVICE = {
    **dict.fromkeys(("=", "==", "!="), _NO_EQUALITY),
    **dict.fromkeys(("while", "for", "repeat", "do"), _NO_LOOPS),
    **dict.fromkeys((":", "{"), "write if … then … else … end"),
    **dict.fromkeys(("elif", "elseif", "elsif"), "write else if, and an end for each if"),
    **dict.fromkeys(("&", "|", "!"), "write and, or and not as words"),
    **dict.fromkeys(("return", "pays"), "write pay and the amount"),
    "endif": "write end",
}


class Misread(ValueError):
    """A fault in a script, which says where it is."""


class Token(NamedTuple):
    text: str
    offset: int


Number = float | str
"""A constant, or the name of a number that each of the event's dates gives."""


class Timing(NamedTuple):
    """The expression after `at`, which has no variables."""

    steps: Steps
    place: str


class Parsed(NamedTuple):
    body: Block
    numbers: list[Number]
    timings: list[Timing | None]
    """None for the event's own date."""

    @property
    def size(self) -> int:
        return size(self.body) + sum(len(timing.steps) for timing in self.timings if timing)


@dataclass
class Scope:
    """The names of a script. Its events are read in the order in which they first run."""

    underlyings: Mapping[str, int]
    parameters: Mapping[str, float]
    read_time: Callable[[str], float]
    assigned: Collection[str]
    """Anywhere in the script."""
    variables: dict[str, int] = field(default_factory=dict)
    """The script's own, numbered after the underlyings."""
    surely_set: frozenset[str] | None = frozenset()
    """On every path that gets this far. None if none does."""
    choice: Choice | None = None

    def objection(self, name: str) -> str | None:
        """Why a script may not give this name a value."""
        if not NAME.fullmatch(name) or len(name) > limits.MAX_NAME_LENGTH:
            rule = f"letters, digits and _, not starting with a digit, and at most {limits.MAX_NAME_LENGTH} long"
            return f"got the name {show(name)}; a name is {rule}"
        for names, meaning in (
            (KEYWORDS, "a word of the language"),
            (("t",), "the event's date"),
            (self.underlyings, "an underlying"),
            (self.parameters, "a parameter of the model"),
        ):
            if name in names:
                return f"{show(name)} is {meaning}, so it cannot be set; choose another name"
        return None

    def slot(self, name: str) -> int:
        if name not in self.variables and len(self.variables) == limits.MAX_SCRIPT_VARIABLES:
            raise ValueError(f"the script has more variables than the limit of {limits.MAX_SCRIPT_VARIABLES}")
        return self.variables.setdefault(name, max(self.underlyings.values()) + 1 + len(self.variables))

    def set(self, name: str) -> int:
        self.surely_set = None if self.surely_set is None else self.surely_set | {name}
        return self.slot(name)


def assigned_names(text: str) -> set[str]:
    return set(_ASSIGNED.findall(_LINE_END.sub("\n", text))) - {""}


def parse_event(text: str, scope: Scope, dated: Collection[str]) -> Parsed:
    """Read one event, and note in the scope what it sets. `dated` names its `values`."""
    return _ScriptParser(_LINE_END.sub("\n", text), scope, dated).event()


def _tokens(text: str) -> list[Token]:
    """Without comments, or the ends of lines that fall within a statement."""
    kept: list[Token] = []
    depth = 0
    for token in _scan(text.replace("\N{MINUS SIGN}", "-")):
        depth += (token.text == "(") - (token.text == ")")
        if token.text == "\n" and (depth > 0 or not kept or kept[-1].text in _GOES_ON or kept[-1].text == "\n"):
            continue
        if token.text in ("and", "or", "then") and kept and kept[-1].text == "\n":
            kept.pop()
        kept.append(token)
    return kept


def _scan(text: str) -> Iterator[Token]:
    offset = 0
    while match := _TOKEN.search(text, offset):
        offset = match.end()
        if not match[0].startswith("#"):
            yield Token(match[0], match.start())
        if match[0] == "at" and (time := _TIME.match(text, offset)):
            offset = time.end()
            yield Token(time[1], time.start(1))


class _ScriptParser(Parser):
    def __init__(self, text: str, scope: Scope, dated: Collection[str]) -> None:
        tokens = _tokens(text)
        super().__init__([token.text for token in tokens], scope.underlyings, scope.parameters, payoff=True)
        self._text, self._offsets = text, [*(token.offset for token in tokens), len(text.rstrip())]
        self._scope, self._dated = scope, ["t", *dated]
        self._numbers: list[Number] = []
        self._timings: dict[tuple[str, ...], tuple[int, Timing | None]] = {}
        self._conditions: set[int] = set()
        self._nesting, self._in_time = 0, False

    def event(self) -> Parsed:
        try:
            body = self._block()
            self._expect("", "a statement")
        except ValueError as error:
            raise Misread(f"{self._place(self._position)}: {error}") from None
        return Parsed(body, self._numbers, [timing for _, timing in self._timings.values()])

    def _place(self, position: int) -> str:
        offset = self._offsets[position]
        line, start = self._text.count("\n", 0, offset) + 1, self._text.rfind("\n", 0, offset)
        return f"line {line}, column {offset - start}"

    def _advice(self, token: str) -> str:
        if token not in KEYWORDS and token.lower() in KEYWORDS:
            return f"write {token.lower()} in lower case"
        return _ADVICE.get(token.lower()) or super()._advice(token)

    def _block(self) -> Block:
        block: list[Statement] = []
        while True:
            while self._accept("\n", ";"):
                pass
            if self._tokens[self._position] in ("", "else", "end"):
                return tuple(block)
            block += self._choice() if self._offers_choice() else [self._statement()]
            if self._tokens[self._position] not in ("", "else", "end", "\n", ";"):
                raise self._unexpected("an operator, a new line or ;")

    def _offers_choice(self) -> bool:
        return self._tokens[self._position] in _SIDES and self._tokens[self._position + 1] != "="

    def _choice(self) -> list[Statement]:
        scope, side = self._scope, _SIDES[self._tokens[self._position]]
        scope.choice = scope.choice or Choice(scope.slot(_COUNTER), side)
        if scope.choice.side != side:
            raise ValueError("a script has exercise or redeem, and not both: only one side can have the choice")
        self._position += 1
        amount, counter = self._number(), Step("variable", (scope.choice.variable,))
        counted = self._kept(self._apply("-", self._step(counter), 1.0))
        reached = self._kept(self._test("<", self._apply("abs", self._step(counter)), 0.5))
        return [Assign(scope.choice.variable, counted), If(reached, (Pay(self._timing(), amount), Stop()), ())]

    def _statement(self) -> Statement:
        word = self._tokens[self._position]
        if self._tokens[self._position + 1] == "=" and NAME.fullmatch(word):
            return self._assignment(word)
        if word == "if":
            return self._if()
        if self._accept("pay"):
            amount = self._number()
            return Pay(self._timing(), amount)
        if self._accept("stop"):
            self._scope.surely_set = None
            return Stop()
        raise self._unexpected("a statement (name = …, pay, stop, if, exercise or redeem)")

    def _assignment(self, name: str) -> Assign:
        if objection := self._scope.objection(name):
            raise ValueError(objection)
        self._scope.slot(name)
        self._position += 2
        value = self._number()
        return Assign(self._scope.set(name), value)

    def _if(self) -> If:
        self._nesting += 1
        if self._nesting > limits.MAX_SCRIPT_NESTING:
            raise ValueError(f"its ifs are nested deeper than the limit of {limits.MAX_SCRIPT_NESTING}")
        scope, opening = self._scope, self._position
        self._position += 1
        condition = self._kept(self._condition(self._either()))
        self._expect("then", "then")
        before, then = scope.surely_set, self._block()
        after_then, scope.surely_set = scope.surely_set, before
        otherwise = self._block() if self._accept("else") else ()
        if not self._accept("end"):
            raise self._unexpected(f"end, for the if at {self._place(opening)},")
        if after_then is not None:
            scope.surely_set = after_then if scope.surely_set is None else after_then & scope.surely_set
        self._nesting -= 1
        return If(condition, then, otherwise)

    def _timing(self) -> int:
        """Payments whose times are spelt alike share one."""
        start, timing = self._position, None
        if self._accept("at"):
            if literal := _TIME.fullmatch(self._tokens[self._position]):
                steps = self._kept(self._scope.read_time(literal[1].strip("\"'")))
                self._position += 1
            else:
                self._in_time = True
                steps, self._in_time = self._number(), False
            timing = Timing(steps, self._place(start + 1))
        return self._timings.setdefault(tuple(self._tokens[start : self._position]), (len(self._timings), timing))[0]

    def _number(self) -> Steps:
        term = self._either()
        self._check_numbers(term)
        return self._kept(term)

    def _kept(self, term: Term) -> Steps:
        """The finished expression, with its numbers moved among the event's."""
        expression, steps = self._finish(term), []
        for operation, operands in expression.steps:
            if operation == "constant" or (operation == "variable" and operands[0] < 0):
                named = operation == "variable"
                self._numbers.append(self._dated[~operands[0]] if named else expression.constants[operands[0]])
                operation, operands = "constant", (len(self._numbers) - 1,)
            steps.append(Step(operation, operands))
        self._conditions = set()
        return tuple(steps)

    def _bracketed(self) -> Term:
        return self._either()

    def _either(self) -> Term:
        """Both levels are read in one call, to spare the stack."""
        options: list[Term] = []
        while True:
            term = self._negation()
            while self._tokens[self._position] == "and":
                self._condition(term)
                self._position += 1
                term = self._test("and", term, self._condition(self._negation()))
            if not options and self._tokens[self._position] != "or":
                return term
            options.append(self._condition(term))
            if not self._accept("or"):
                break
        for option in options[:-1]:
            term = self._test("or", option, term)
        return term

    def _negation(self) -> Term:
        negations = 0
        while self._accept("not"):
            negations += 1
        term = self._sum()
        if sign := self._accept(*_COMPARISONS):
            sides = term, self._sum()
            self._check_numbers(*sides)
            term = self._test(sign.replace(">", "<"), *(sides if "<" in sign else sides[::-1]))
            if self._tokens[self._position] in _COMPARISONS:
                raise ValueError("comparisons cannot be chained; join them with and")
        term = self._condition(term) if negations else term
        return self._test("not", term) if negations % 2 else term

    def _test(self, operation: str, *terms: Term) -> int:
        index = self._step(Step(operation, tuple(map(self._index, terms))))
        self._conditions.add(index)
        return index

    def _is_condition(self, term: Term) -> bool:
        return isinstance(term, int) and term in self._conditions

    def _condition(self, term: Term) -> Term:
        if not self._is_condition(term):
            raise self._unexpected("a comparison")
        return term

    def _check_numbers(self, *terms: Term) -> None:
        if any(map(self._is_condition, terms)):
            raise ValueError("a condition stands before this where a number should; use if, or step(x) for x > 0")

    def _apply(self, operation: str, *terms: Term) -> Term:
        self._check_numbers(*terms)
        return super()._apply(operation, *terms)

    def _atom(self) -> Term:
        if self._tokens[self._position] in KEYWORDS:
            raise self._unexpected("a number, a name or an opening bracket")
        return super()._atom()

    def _name(self, name: str) -> Term:
        scope = self._scope
        if name in self._dated:  # Until the expression is finished, these are the variables below 0.
            return self._step(Step("variable", (~self._dated.index(name),)))
        own = (name in scope.variables or name in scope.assigned) and not scope.objection(name)
        if self._in_time and (own or name in self._variables):
            raise ValueError(f"a payment's time cannot depend on {show(name)}; use numbers, t and the event's values")
        if not own:
            return super()._name(name)
        if scope.surely_set is not None and name not in scope.surely_set:
            raise ValueError(
                f"{show(name)} may be unset here; give it a start value in variables, or set it earlier on every branch"
            )
        return self._step(Step("variable", (scope.slot(name),)))

    def _names(self) -> list[str]:
        return [
            name
            for name in dict.fromkeys([*super()._names(), *self._dated, *self._scope.variables])
            if name != _COUNTER
        ]
