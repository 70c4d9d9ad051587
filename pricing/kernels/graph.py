"""Traced values. Arithmetic on a `Node` records an operation instead of doing it.

Equal operations on equal operands give the same node, which shares subexpressions, and Python's
zeros and ones fold away, which makes sparse matrices free. Nodes mix with Python numbers and sit in
NumPy object arrays, so the same formula runs on plain floats too.
"""

import itertools
import numbers
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Literal, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

Value: TypeAlias = Any
"""A `Node`, or a plain number where nothing is traced."""
Array: TypeAlias = Any
"""A NumPy array of values."""
Kind = Literal["real", "int", "bool", "buffer"]

LANES = 16
"""Paths simulated side by side, unless a program asks for fewer. It never depends on the processor, so that a seed
draws the same paths on all."""

_serials = itertools.count()
_known: WeakValueDictionary[Hashable, "Node"] = WeakValueDictionary()


def _operator(op: str, *, swap: bool = False) -> Callable[["Node", Value], Value]:
    def method(self: "Node", other: Value) -> Value:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return binary(op, other, self) if swap else binary(op, self, other)

    return method


class Node:
    """One operation. It is `varying` if it differs between lanes; `scopes` are the loops it depends on."""

    __slots__ = ("__weakref__", "args", "detail", "kind", "op", "scopes", "serial", "varying")

    def __init__(
        self, op: str, args: tuple["Node", ...], kind: Kind, detail: Any = None, varying: bool = False
    ) -> None:
        self.op, self.args, self.kind, self.detail = op, args, kind, detail
        scopes: frozenset[int] = frozenset()
        for arg in args:
            varying = varying or arg.varying
            scopes = arg.scopes if scopes <= arg.scopes else scopes | arg.scopes
        self.varying: bool = varying
        self.scopes: frozenset[int] = scopes
        self.serial = next(_serials)

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swap=True)
    __le__, __ge__ = _operator("le"), _operator("le", swap=True)
    __and__, __rand__ = _operator("and"), _operator("and", swap=True)
    __or__, __xor__ = _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("shr")

    def __neg__(self) -> Value:
        return operation("neg", self) if self.kind == "real" else 0 - self

    def __invert__(self) -> Value:
        return self ^ True

    def __abs__(self) -> Value:
        return operation("abs", self)

    def __pow__(self, exponent: int) -> Value:
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else 1
        half = self ** (exponent // 2)
        return half * half * self ** (exponent % 2)

    def __bool__(self) -> bool:
        raise TypeError("a traced value has no truth yet: use select() or a loop")


def operation(op: str, *args: Node, kind: Kind | None = None, detail: Any = None, varying: bool = False) -> Node:
    """The one node for this operation on these operands."""
    kind = kind or args[-1].kind
    key = (op, kind, detail, *[arg.serial for arg in args])
    node = _known.get(key)
    if node is None:
        node = _known[key] = Node(op, args, kind, detail, varying)
    return node


def is_shared(node: Node) -> bool:
    """Whether it was made by `operation`, and so is a pure function of its operands."""
    return _known.get((node.op, node.kind, node.detail, *[arg.serial for arg in node.args])) is node


def kind_of(*values: Value) -> Kind:
    """The kind that can hold all these values."""
    kinds: set[Kind] = set()
    for value in values:
        if isinstance(value, Node):
            kinds.add(value.kind)
        elif isinstance(value, bool | np.bool_):
            kinds.add("bool")
        else:
            kinds.add("int" if isinstance(value, numbers.Integral) else "real")
    return "real" if "real" in kinds else "int" if "int" in kinds else kinds.pop()


def lift(value: Value, kind: Kind = "real") -> Node:
    """The value as a node of this kind."""
    if not isinstance(value, Node):
        return operation("constant", kind=kind, detail=float(value) if kind == "real" else int(value))
    return value if value.kind == kind else operation("convert", value, kind=kind)


def is_number(value: Value, number: float) -> bool:
    """Whether the value is known, while tracing, to be this number."""
    return not isinstance(value, Node) and bool(value == number)


def same(left: Value, right: Value) -> bool:
    """Whether two values are known, while tracing, to be equal."""
    return left is right or (not isinstance(right, Node) and is_number(left, right))


def binary(op: str, left: Value, right: Value) -> Value:
    """Record an operation on two values, at least one of them traced."""
    if isinstance(left, Node) and isinstance(right, Node) and left.kind == right.kind == "real" and left is not right:
        return operation(op, left, right, kind="bool" if op in ("lt", "le") else "real")
    if op == "mul" and (is_number(left, 0) or is_number(right, 0)):
        return 0
    if (op == "div" and is_number(left, 0)) or (op == "sub" and left is right):
        return 0
    if is_number(right, 0 if op in ("add", "sub") else 1) and op in ("add", "sub", "mul", "div"):
        return left
    if (op == "add" and is_number(left, 0)) or (op == "mul" and is_number(left, 1)):
        return right
    kind = "real" if op == "div" else kind_of(left, right)
    if op == "sub" and kind == "real" and is_number(left, 0):
        return -lift(right)
    return operation(op, lift(left, kind), lift(right, kind), kind="bool" if op in ("lt", "le") else kind)


def select(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Choose lane by lane. Both sides are computed; the one not chosen may be anything, NaN included."""
    if not isinstance(condition, Node):
        return if_true if condition else if_false
    if same(if_true, if_false):
        return if_true
    kind = kind_of(if_true, if_false)
    return operation("select", condition, lift(if_true, kind), lift(if_false, kind))


def to_int(value: Value) -> Value:
    """A real that holds a whole number, as an integer."""
    return lift(value, "int") if isinstance(value, Node) else int(value)


def spread(value: Value) -> Node:
    """The value as a real that may come to differ between lanes."""
    node = lift(value)
    return node if node.varying else operation("spread", node, varying=True)


def reinterpret(value: Node, kind: Kind) -> Node:
    """The same 64 bits as a real or an integer."""
    return operation("reinterpret", value, kind=kind)


def array(values: Any) -> Array:
    """Nested lists of values as an array on which `@` and `einsum` trace."""
    return np.array(values, dtype=object)


def ancestry(roots: Iterable[Node], within: Callable[[Node], bool]) -> list[Node]:
    """The nodes that the roots are made of, oldest first, as far back as `within` holds."""
    seen: set[Node] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in seen and within(node):
            seen.add(node)
            pending.extend(node.args)
    return sorted(seen, key=lambda node: node.serial)
