"""What kind of payoff a script is, from one run on spans in place of numbers.

Where it cannot tell, it errs towards a payoff that jumps and has no bound. That costs variance, and never bias.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pricing.inputs.expression import fold
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop
from pricing.products.scripts import spans
from pricing.products.scripts.spans import SLACK, Span
from pricing.products.scripts.timetable import Timetable

_MOST_TRIGGERS = 512

Facts = dict[int, tuple[float, float]]
"""The ranges to which conditions have narrowed values, by name."""


class _Test(NamedTuple):
    """A condition: what follows if it holds and if it fails, or None for what cannot happen."""

    true: Facts | None
    false: Facts | None
    random: bool
    name: int


@dataclass
class _Branch:
    """The paths that have come one way, with the most that they can have been paid and have paid."""

    variables: dict[int, Span]
    facts: Facts
    gains: float = 0.0
    losses: float = 0.0

    def narrowed(self, span: Span) -> Span:
        return span.within(*self.facts[span.name]) if span.name in self.facts else span

    def given(self, facts: Facts | None) -> "_Branch | None":
        return (
            None if facts is None else _Branch(dict(self.variables), _both(self.facts, facts), self.gains, self.losses)
        )


@dataclass
class Survey:
    discontinuous: bool = False
    has_roots: bool = False
    """Whether it takes a root, a log or a power of something random."""
    lipschitz: bool = True
    """Whether all those are of numbers above 0, so long as the spots are."""
    degree: float = 0.0
    """The power of the spots that a payment can grow as."""
    lowest: float = 0.0
    highest: float = 0.0
    """Bounds on the sum of a path's negative payments, and of its positive ones."""
    triggers: set[tuple[int, float]] | None = field(default_factory=set)
    """The spots at which it jumps before its last date, if they can all be listed."""

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.highest - self.lowest)


def survey(timetable: Timetable, start: Mapping[int, Span], *, positive: bool) -> Survey:
    """`start` has every variable that goes from turn to turn. `positive` says whether the underlyings are."""
    surveyor, today = _Surveyor(), math.nan
    branch: _Branch | None = _Branch(dict(start), {})
    numbers = [routine.numbers.tolist() for routine in timetable.routines]
    spots = {i: Span.spot(i, positive) for i in range(timetable.underlyings)}
    latest: dict[int, tuple[Any, _Branch | None]] = {}
    for which, row, date in timetable.turns():
        if branch is None:
            break
        if date != today:
            # Names start afresh, so that dates look alike and most of the work on one serves for the next.
            held = {slot: branch.variables[slot].named(("held", slot)) for slot in start}
            today, surveyor.is_last = date, date == timetable.dates[-1]
            branch = _Branch(spots | held, {}, branch.gains, branch.losses)
        given = numbers[which][row], branch
        if which not in latest or latest[which][0] != given:
            surveyor.numbers = numbers[which][row]
            latest[which] = given, surveyor.run(timetable.routines[which].body, branch.given({}))
        branch = latest[which][1]
    if branch:
        surveyor.finish(branch)
    return surveyor.found


class _Surveyor:
    def __init__(self) -> None:
        self.found = Survey()
        self.numbers: list[float] = []
        self.is_last = False

    def finish(self, branch: _Branch) -> None:
        self.found.lowest = min(self.found.lowest, branch.losses)
        self.found.highest = max(self.found.highest, branch.gains)

    def run(self, block: Block, branch: _Branch | None) -> _Branch | None:
        """Gives the paths that go on, if any do."""
        for statement in block:
            if branch is None:
                break
            match statement:
                case Assign(variable, value):
                    branch.variables[variable] = self._evaluate(value, branch)
                case Pay(_, amount):
                    paid = self._evaluate(amount, branch)
                    branch.gains, branch.losses = branch.gains + max(paid.high, 0), branch.losses + min(paid.low, 0)
                    self.found.degree = max(self.found.degree, paid.degree)
                case Stop():
                    self.finish(branch)
                    return None
                case If(condition, then, otherwise):
                    test = self._evaluate(condition, branch)
                    first, second = (
                        self.run(then, branch.given(test.true)),
                        self.run(otherwise, branch.given(test.false)),
                    )
                    branch = _joined(first, second, test, branch.facts) if first and second else first or second
        return branch

    def _evaluate(self, steps: Steps, branch: _Branch) -> Any:
        def apply(operation: str, *operands: Any) -> Any:
            if operation in ("<", "<="):
                return self._compare(operation, *operands)
            if operation in ("and", "or", "not"):
                return _combine(operation, operands[0], operands[-1])
            self._note(operation, *operands)
            return branch.narrowed(spans.apply(operation, *operands))

        return fold(
            steps, lambda i: branch.narrowed(branch.variables[i]), lambda i: Span.constant(self.numbers[i]), apply
        )

    def _note(self, operation: str, *operands: Span) -> None:
        first, last = operands[0], operands[-1]
        if operation == "step":
            self._compare("<", Span.constant(0.0), first)
        elif operation == "/" and last.random and not last.avoids_zero:  # As x/abs(x) does.
            self.found.discontinuous, self.found.triggers = True, None
        elif operation in ("sqrt", "log", "^") and (first.random or last.random):
            self.found.has_roots = True
            self.found.lipschitz &= first.positive

    def _compare(self, operation: str, left: Span, right: Span) -> _Test:
        """For left < right, or left ≤ right: a tie is taken to go either way."""
        true, false = _ordered(left, right), _ordered(right, left)
        random = (left.random or right.random) and true is not None and false is not None
        if random:
            self.found.discontinuous = True
            if not self.is_last:
                self._trigger(spans.apply("-", left, right))
        return _Test(true, false, random, hash((operation, left.name, right.name)))

    def _trigger(self, gap: Span) -> None:
        found = self.found
        if found.triggers is None or gap.lines is None or len(found.triggers) > _MOST_TRIGGERS:
            found.triggers = None
        else:
            found.triggers |= {(underlying, float(f"{-b / a:.10g}")) for underlying, a, b in gap.lines if a}


def _ordered(lesser: Span, greater: Span) -> Facts | None:
    ceiling, floor = greater.high + SLACK * abs(greater.high), lesser.low - SLACK * abs(lesser.low)
    return _both({lesser.name: (-math.inf, ceiling)}, {greater.name: (floor, math.inf)}) if floor <= ceiling else None


def _both(first: Facts, second: Facts) -> Facts:
    facts = dict(first)
    for name, (low, high) in second.items():
        known = facts.get(name, (low, high))
        facts[name] = max(low, known[0]), min(high, known[1])
    return facts


def _combine(operation: str, first: _Test, second: _Test) -> _Test:
    def all_of(a: Facts | None, b: Facts | None) -> Facts | None:
        return None if a is None or b is None else _both(a, b)

    def any_of(a: Facts | None, b: Facts | None) -> Facts | None:
        return b if a is None else a if b is None else {}

    outcomes = {
        "and": (all_of(first.true, second.true), any_of(first.false, second.false)),
        "or": (any_of(first.true, second.true), all_of(first.false, second.false)),
        "not": (first.false, first.true),
    }[operation]
    return _Test(*outcomes, first.random or second.random, hash((operation, first.name, second.name)))


def _joined(first: _Branch, second: _Branch, test: _Test, facts: Facts) -> _Branch:
    variables = first.variables | second.variables
    for slot, one in first.variables.items():
        if (other := variables[slot]) is not one:
            variables[slot] = spans.either(first.narrowed(one), second.narrowed(other), test.random, test.name)
    return _Branch(variables, facts, max(first.gains, second.gains), min(first.losses, second.losses))
