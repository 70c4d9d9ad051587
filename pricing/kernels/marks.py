"""Marks that steer a reverse sweep. None of them changes a value, or costs anything in a kernel without a sweep."""

from pricing.kernels.graph import Array, Node, Value, array, is_number, lift, operation

TRANSPARENT = ("fixed", "only", "nudged")
"""The marks whose value is that of their first operand."""
HELD, FREE = CHANNELS = range(2)
"""A sweep has up to two objectives, whose derivatives may take different ways through one graph."""


def fixed(value: Value) -> Value:
    """The value, as a constant to a sweep."""
    return operation("fixed", value) if isinstance(value, Node) else value


def only(channel: int, value: Value) -> Value:
    """The value, as a constant to all but one channel."""
    return operation("only", value, detail=channel) if isinstance(value, Node) else value


def change(value: Value) -> Value:
    """0, with the value's derivative."""
    return operation("change", value) if isinstance(value, Node) else 0


def nudged(value: Value, direction: Value) -> Value:
    """The value, with the direction's derivative added to its own."""
    return operation("nudged", lift(value), direction) if isinstance(direction, Node) else value


def scored(value: Value, score: Value) -> Value:
    """The value times a likelihood ratio that is 1, and whose logarithm has the score's derivative."""
    return value if is_number(value, 0) else nudged(value, fixed(value) * score)


def all_fixed(values: Array) -> Array:
    return array([fixed(value) for value in values.flat]).reshape(values.shape)


def now() -> int:
    """Tells the nodes that are made from here on from those before."""
    return Node("now", (), "int").serial


def objective(channel: int, value: Value, guarded_from: int) -> Node:
    """A column that is not published, but swept.

    Nodes made since `guarded_from` may be NaN on a branch that is not taken, as a payoff's may. Their derivatives are
    masked, which is too dear to do everywhere.
    """
    return Node("objective", (lift(value),), "real", (channel, guarded_from))
