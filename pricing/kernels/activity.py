"""Which nodes a reverse sweep must visit: those on a way from a moving number to the objective."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from pricing.kernels.graph import Node, ancestry, is_shared, lift
from pricing.kernels.marks import TRANSPARENT

WRITES, READS = ("write", "scatter", "append"), ("read", "gather")
_CONSTANT = ("constant", "fixed", "floor", "convert", "reinterpret", "number", "half")


def is_moving(node: Node) -> bool:
    """Whether it reads a number whose derivative is wanted."""
    return (node.op == "number" and bool(node.detail)) or (node.op == "half" and node.args[0].detail[1])


class Flows:
    """The ways that derivatives can take through a graph. A buffer counts as one node, whatever the slot."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.nodes = ancestry(roots, lambda _: True)
        self._carried: dict[Node, tuple[Node, Node]] = {}
        for loop in (node for node in self.nodes if node.op == "loop"):
            count = len(variables := loop.detail.variables)
            self._carried |= {each: (loop.args[i], loop.args[count + i]) for i, each in enumerate(variables)}
        self._values: dict[Node, Node] = {}
        alike: dict[Hashable, Node] = {}
        for node in self.nodes:
            if node.op in ("argument", "after", *TRANSPARENT):
                self._values[node] = self.value_of(node.args[0])
            elif node.op == "change":
                self._values[node] = lift(0.0)
            elif is_shared(node):
                key = node.op, node.kind, node.detail, node.scopes, *(self.value_of(arg).serial for arg in node.args)
                self._values[node] = alike.setdefault(key, node)
        self._buffers: dict[Node, Node] = {}
        self._written: dict[Node, list[Node]] = defaultdict(list)
        for node in self.nodes:
            if node.op in WRITES:
                self._written[self.buffer(node)].append(node.args[2])

    def value_of(self, node: Node) -> Node:
        """The first node that differs from this one only by marks."""
        return self._values.get(node, node)

    def buffer(self, node: Node) -> Node:
        """The memory that a read or a write is of."""
        way = []
        while node.op not in ("buffer", "parameter") and node not in self._buffers:
            way.append(node)
            node = _variable_of(node) if node.op == "outcome" else self._carried.get(node, node.args)[0]
        found = self._buffers.get(node, node)
        self._buffers |= dict.fromkeys(way, found)
        return found

    def active(self, objective: Node, channel: int) -> set[Node]:
        users: dict[Node, list[Node]] = defaultdict(list)

        def back(node: Node) -> Iterable[Node]:
            for source in (sources := self._sources(node, channel)):
                users[source].append(node)
            return sources

        return _reached(filter(is_moving, _reached([objective], back)), users.__getitem__)

    def _sources(self, node: Node, channel: int) -> Sequence[Node]:
        match node.op:
            case "variable":
                return self._carried[node]
            case "outcome":
                return [_variable_of(node)]
            case "buffer":
                return self._written[node]
            case "read" | "gather":
                return [self.buffer(node)]
            case "only" if node.detail != channel:
                return []
            case "mul" if any(arg.op == "constant" and arg.detail == 0 for arg in node.args):
                return []
        return [] if node.op in _CONSTANT else [arg for arg in node.args if arg.kind == "real"]


def _variable_of(outcome: Node) -> Node:
    variable: Node = outcome.args[0].detail.variables[outcome.detail]
    return variable


def _reached(first: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> set[Node]:
    seen = set(pending := list(first))
    while pending:
        for node in following(pending.pop()):
            if node not in seen:
                seen.add(node)
                pending.append(node)
    return seen
