"""A script as a tree. It holds no text and no numbers, so scripts that differ only in those share a kernel."""

from collections.abc import Iterator
from dataclasses import dataclass

from pricing.inputs.expression import Step

Steps = tuple[Step, ...]
"""An expression. Its variables are the underlyings and then the script's own; its constants are its event's."""

_TERMS = dict.fromkeys(("exp", "log", "sin", "cos", "tanh"), 20) | {"^": 40}
"""The operations that are long polynomials in a kernel."""


@dataclass(frozen=True)
class Assign:
    variable: int
    value: Steps


@dataclass(frozen=True)
class Pay:
    timing: int
    """Which of its event's payment times."""
    amount: Steps


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class If:
    condition: Steps
    then: "Block"
    otherwise: "Block"


Statement = Assign | Pay | Stop | If
Block = tuple[Statement, ...]


@dataclass(frozen=True)
class Choice:
    """A script's early exercise. `exercise x` is written as: count the variable down, and if it is then 0, pay x and
    stop. So whoever sets it to n as a date begins takes the date's nth choice, and takes none by leaving it at 0."""

    variable: int
    side: int
    """1 if the holder chooses, and −1 if the issuer does."""


def statements(block: Block) -> Iterator[Statement]:
    """All of them, at any depth."""
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from statements(statement.then + statement.otherwise)


def steps_of(statement: Statement) -> Steps:
    """The statement's own expression."""
    match statement:
        case Assign(_, steps) | Pay(_, steps) | If(steps):
            return steps
    return ()


def size(block: Block) -> int:
    """In terms: its statements, and the operations, names and numbers in them."""
    return sum(1 + sum(_TERMS.get(step.operation, 1) for step in steps_of(each)) for each in statements(block))


def stops(block: Block) -> bool:
    return any(isinstance(statement, Stop) for statement in statements(block))


def reads(steps: Steps) -> frozenset[int]:
    return frozenset(operands[0] for operation, operands in steps if operation == "variable")


def writes(block: Block) -> set[int]:
    return {statement.variable for statement in statements(block) if isinstance(statement, Assign)}


def needs(block: Block, later: frozenset[int]) -> frozenset[int]:
    """The variables that may be read before they are set, given those that are so after the block."""
    for statement in reversed(block):
        match statement:
            case Stop():
                later = frozenset()
            case Assign(variable):
                later -= {variable}
            case If(_, then, otherwise):
                later = needs(then, later) | needs(otherwise, later)
        later |= reads(steps_of(statement))
    return later


def pruned(block: Block, later: frozenset[int], *, pays: bool = True) -> tuple[Block, frozenset[int]]:
    """The block without what cannot matter, and what that `needs`. Without `pays`, only whether it stops matters."""
    kept: list[Statement] = []
    for statement in reversed(block):
        match statement:
            case Stop():
                kept, later = [], frozenset()
            case Assign(variable) if variable in later:
                later -= {variable}
            case Pay() if pays:
                pass
            case If(condition, then, otherwise):
                (then, first), (otherwise, second) = (pruned(each, later, pays=pays) for each in (then, otherwise))
                if not (then or otherwise):
                    continue
                statement, later = If(condition, then, otherwise), first | second
            case _:
                continue
        kept.append(statement)
        later |= reads(steps_of(statement))
    return tuple(reversed(kept)), later
