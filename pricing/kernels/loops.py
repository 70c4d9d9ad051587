"""Loops in traced code. A body maps (iteration, state) to the next state; the state is any nest of values."""

import itertools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pricing import pieces
from pricing.kernels.graph import Kind, Node, Value, array, kind_of, lift, operation, same, select

State = TypeVar("State")

open_scopes: ContextVar[frozenset[int]] = ContextVar("open_scopes", default=frozenset())
_scopes = itertools.count()


class Loop(NamedTuple):
    """The detail of a loop node, whose operands are its variables' first values and then their next.

    Variable 0 says which lanes are still running, and variable 1 counts the iterations.
    """

    scope: int
    variables: tuple[Node, ...]


def new_scope() -> int:
    """Later than that of any loop around it."""
    return next(_scopes)


def variable(scope: int, kind: Kind, varying: bool) -> Node:
    """A value that the loop `scope` carries from one iteration to the next."""
    node = Node("variable", (), kind, varying=varying)
    node.scopes = frozenset({scope})
    return node


def close_loop(loop: Loop, first: list[Value], following: list[Value]) -> Node:
    """The node for a traced loop."""
    kinds = [node.kind for node in loop.variables] * 2
    node = Node("loop", tuple(map(lift, first + following, kinds)), "bool", loop)
    node.scopes -= {loop.scope}
    return node


def outcome(loop_node: Node, index: int) -> Node:
    """The last value of a loop's variable."""
    carried = loop_node.detail.variables[index]
    node = operation("outcome", loop_node, kind=carried.kind, detail=index)
    node.varying = carried.varying
    return node


def repeat(count: Value, body: Callable[[Value, State], State], state: State, *, dense: bool = False) -> State:
    """Apply the body `count` times."""
    return repeat_while(lambda iteration, _: iteration < count, body, state, dense=dense)


def repeat_while(
    running: Callable[[Value, State], Value],
    body: Callable[[Value, State], State],
    state: State,
    *,
    dense: bool = False,
) -> State:
    """Apply the body until no lane is running. A lane that has stopped keeps its state.

    Only what changes is carried. The body is traced again until that set stops growing, so
    constants and structural zeros in the state stay folded. A large body that changes every traced
    value of its state should say `dense`, which carries those from the start and saves a tracing.
    """
    first: list[Value] = [running(0, state), 0, *_leaves(state)]
    carried: dict[int, tuple[Kind, bool]] = {0: ("bool", _varies(first[0])), 1: ("int", False)}
    carried |= {i: ("buffer", False) for i, leaf in enumerate(first) if kind_of(leaf) == "buffer"}
    if dense:
        carried |= {i: (leaf.kind, leaf.varying) for i, leaf in enumerate(first) if i > 1 and isinstance(leaf, Node)}
    while True:
        pieces.checkpoint()
        scope = new_scope()
        current: list[Value] = [variable(scope, *carried[i]) if i in carried else x for i, x in enumerate(first)]
        active, iteration, *leaves = current
        token = open_scopes.set(open_scopes.get() | {scope})
        try:
            updated = list(_leaves(body(iteration, _rebuild(state, iter(leaves)))))
        finally:
            open_scopes.reset(token)
        if active.varying:
            updated = [select(active, new, old) for new, old in zip(updated, leaves, strict=True)]
        following = [active & running(iteration + 1, _rebuild(state, iter(updated))), iteration + 1, *updated]
        changing = {
            i: (kind_of(old, new), _varies(old) or _varies(new))
            for i, (old, new) in enumerate(zip(current, following, strict=True))
            if i in carried or not same(old, new)
        }
        if changing == carried:
            break
        carried = changing
    loop = Loop(scope, tuple(current[i] for i in carried))
    node = close_loop(loop, [first[i] for i in carried], [following[i] for i in carried])
    last = {i: outcome(node, position) for position, i in enumerate(carried)}
    return _rebuild(state, (last.get(i, first[i]) for i in range(2, len(first))))  # type: ignore[no-any-return]


def _varies(value: Value) -> bool:
    return isinstance(value, Node) and value.varying


def _leaves(nest: Any) -> Iterator[Value]:
    if isinstance(nest, np.ndarray):
        yield from nest.flat
    elif isinstance(nest, tuple | list):
        for part in nest:
            yield from _leaves(part)
    else:
        yield nest


def _rebuild(like: Any, leaves: Iterator[Value]) -> Any:
    if isinstance(like, np.ndarray):
        return array([next(leaves) for _ in range(like.size)]).reshape(like.shape)
    if isinstance(like, tuple | list):
        parts = [_rebuild(part, leaves) for part in like]
        return type(like)(*parts) if hasattr(like, "_fields") else type(like)(parts)
    return next(leaves)
