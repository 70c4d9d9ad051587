"""Exact derivatives of traced values.

SymPy differentiates each function once, and the chain rule runs over the graph. Shared
subexpressions stay shared, so a derivative costs a small multiple of its value.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from pricing.kernels import functions
from pricing.kernels.graph import Array, Node, Value, ancestry, array, is_number, lift, operation, select
from pricing.kernels.loops import Loop, close_loop, open_scopes, outcome, variable
from pricing.kernels.marks import nudged


def argument(value: Value) -> Node:
    """The value as a new independent variable, for `derivative` to be taken with respect to."""
    return Node("argument", (lift(value),), "real")


def derivative(values: Value | Array, wrt: Node) -> Value | Array:
    """The derivative of a value, or of an array of them. Tables and buffers count as constant."""
    return along(values, [wrt], [1])


def along(values: Value | Array, arguments: Iterable[Node], direction: Iterable[Value]) -> Value | Array:
    """The derivative in a direction, which has an entry for each of the arguments."""
    nest = array(values)
    slopes: dict[Node, Value] = dict(zip(arguments, direction, strict=True))
    roots = [value for value in nest.flat if isinstance(value, Node)]
    reached, oldest = set(slopes), min(node.serial for node in slopes)
    outside = open_scopes.get().union(*(node.scopes for node in slopes))
    for node in ancestry(roots, lambda node: node.serial > oldest and node not in reached):
        if any(arg in reached for arg in node.args):
            reached.add(node)
        if node.op == "loop":
            # A loop inside another may depend on an argument only through the outer one's variables.
            if node in reached or node.scopes - outside:
                slopes[node] = _with_slopes(node, slopes)
        elif node.kind == "real":
            slopes[node] = _slope(node, slopes)
    result = array([slopes.get(value, 0) if isinstance(value, Node) else 0 for value in nest.flat])
    return result.reshape(nest.shape)[()]


def gradient(values: Value | Array, arguments: Iterable[Node]) -> Array:
    """The derivatives by each argument, along a new last axis."""
    return np.stack([array(derivative(values, wrt)) for wrt in arguments], axis=-1)


def _slope(node: Node, slopes: dict[Node, Value]) -> Value:
    if node.op == "variable":
        return variable(min(node.scopes), "real", varying=True)
    if node.op == "outcome":
        (loop,) = node.args
        if loop not in slopes:
            return 0
        return outcome(slopes[loop], slopes[loop].detail.variables.index(_carried_slope(node, slopes)))
    inner = [slopes.get(arg, 0) for arg in node.args]
    if node.op in ("read", "gather", "pair", "half", "floor") or all(is_number(slope, 0) for slope in inner):
        return 0
    match node.op, node.args:
        case "select", (condition, _, _):
            return select(condition, inner[1], inner[2])
        case "maximum", (left, right):
            return select(left > right, *inner)
        case "minimum", (left, right):
            return select(left < right, *inner)
        case "abs", (x,):
            return select(x < 0, -inner[0], inner[0])
        case "div", (_, divisor):
            # In terms of the quotient, so that derivatives of every order share one division.
            return (inner[0] - node * inner[1]) * (1 / divisor)
        case "fixed" | "only" | "change", _ if isinstance(inner[0], Node):
            return operation(node.op, inner[0], detail=node.detail)
        case "fixed" | "only" | "change", _:
            return 0 if node.op == "change" else inner[0]
        case "nudged", _:
            return nudged(*inner)
        case "exp_moderate", _:
            return inner[0] * node
        case "sqrt", _:
            return inner[0] * (0.5 * (1 / node))
    partials = _partials(node.op)
    return sum(p(*node.args) * slope for p, slope in zip(partials, inner, strict=True) if not is_number(slope, 0))


def partial(op: str, place: int) -> Callable[..., Value]:
    """An operation's derivative by one operand, as a function of them all."""
    return _partials(op)[place]


def _carried_slope(node: Node, slopes: dict[Node, Value]) -> Value:
    return slopes[node.args[0].detail.variables[node.detail]]


def _with_slopes(node: Node, slopes: dict[Node, Value]) -> Node:
    """The same loop, carrying the slope of each real variable beside it."""
    scope, variables = node.detail
    first, following = list(node.args[: len(variables)]), list(node.args[len(variables) :])
    reals = [i for i, carried in enumerate(variables) if carried.kind == "real"]
    added = [slopes.setdefault(variables[i], variable(scope, "real", varying=True)) for i in reals]
    return close_loop(
        Loop(scope, (*variables, *added)),
        first + [slopes.get(first[i], 0) for i in reals],
        following + [slopes.get(following[i], 0) for i in reals],
    )


@cache
def _partials(op: str) -> list[Callable[..., Value]]:
    """SymPy's partial derivatives of one operation, as functions that trace."""
    import sympy  # Half a second to load, and needed only when a kernel is not yet in the cache.

    x, y = sympy.symbols("x y")
    if op == "power":
        return [
            lambda a, b: b * functions.power(a, b - 1),
            lambda a, b: functions.power(a, b) * functions.log(a),
        ]
    binary = {"add": x + y, "sub": x - y, "mul": x * y}
    unary = {
        "argument": x,
        "spread": x,
        "neg": -x,
        "expm1": sympy.exp(x) - 1,
        "normal_cdf": sympy.erfc(-x / sympy.sqrt(2)) / 2,
        **{name: getattr(sympy, name)(x) for name in ("exp", "log", "sin", "cos", "tanh")},
    }
    formula, symbols = (binary[op], (x, y)) if op in binary else (unary[op], (x,))
    names = [{"pi": math.pi}, functions, np]
    return [sympy.lambdify(symbols, formula.diff(symbol), names) for symbol in symbols]
