"""The reverse sweep: the derivatives of a sum over paths by all of a kernel's moving numbers, in one pass.

Each loop on the way saves a frame for each iteration, and gets a twin that runs over those frames backwards. A frame
holds what is dear to compute, and the twin works the plain arithmetic out again. A buffer has a shadow, in which a
read leaves its adjoint for the write before it to take.
"""

from collections import defaultdict
from collections.abc import Mapping

from pricing.kernels.activity import READS, WRITES, Flows, is_moving
from pricing.kernels.derivatives import partial
from pricing.kernels.graph import Node, Value, is_number, operation, select, spread
from pricing.kernels.loops import Loop, close_loop, new_scope, open_scopes, outcome, variable

_PASSED_ON = ("argument", "after", "spread", "only", "change", "nudged", "add")
_REDONE = ("add", "sub", "mul", "neg", "select", "abs", "maximum", "minimum", "spread")

_Adjoints = dict[tuple[int, Node], Value]
"""The adjoints, by channel and node."""


class Frame:
    """What one iteration of a loop saves. The layout is known only once the loop's twin is traced."""

    def __init__(self) -> None:
        self.saved: list[Node] = []
        self._layout: tuple[dict[Node, int], int] | None = None

    def layout(self, lanes: int) -> tuple[dict[Node, int], int]:
        """Where each value is, and the frame's size, in words. Vectors come first, to stay on their cache lines."""
        if not self._layout:
            places, size = {}, 0
            for node in sorted(self.saved, key=lambda node: not _is_wide(node)):
                places[node], size = size, size + (lanes if _is_wide(node) else 1)
            self._layout = places, -(-size // 8) * 8
        return self._layout


def _is_wide(node: Node) -> bool:
    return node.varying and node.kind != "bool"


def sweep(objectives: Mapping[int, Node], guarded_from: int) -> Node:
    """What adds the objectives' derivatives, summed over the lanes, to the kernel's adjoints. They are by channel.

    The loops that they are made of are changed in place, so this is done once.
    """
    return _Sweep(objectives, guarded_from).state


def _home(node: Node) -> int | None:
    return max(node.scopes, default=None)


class _Sweep:
    def __init__(self, objectives: Mapping[int, Node], guarded_from: int) -> None:
        self._flows, self._guarded_from = Flows(list(objectives.values())), guarded_from
        self._active = {channel: self._flows.active(node, channel) for channel, node in objectives.items()}
        self._moving = {self._flows.value_of(node) for active in self._active.values() for node in active}
        """What does not move, such as a random draw, may have a long history. It is saved, and not worked out."""
        self._bodies: dict[int | None, list[Node]] = defaultdict(list)
        for node in self._flows.nodes:
            self._bodies[None if _home(node) in open_scopes.get() else _home(node)].append(node)
        self._frames: dict[int | None, tuple[Frame, Node]] = {}
        """The frames of the loops that are being run backwards, each with its address."""
        self._primals: dict[Node, Node] = {}
        self.state = Node("sweep", tuple(objectives.values()), "buffer")
        """Orders all that the sweep does to memory."""
        self.state.scopes, self.state.varying = open_scopes.get(), False
        # A stack that was too short holds garbage, which must not be taken for addresses.
        self._whole = Node("stack_held", (self.state,), "bool")
        self._run(None, {key: spread(1.0) for key in objectives.items() if key[1] in self._active[key[0]]})

    def _run(self, scope: int | None, adjoints: _Adjoints) -> None:
        """Through one body. What is left in `adjoints` is owed to its variables, and to nodes outside it."""
        pairs: dict[Node, list[Value]] = defaultdict(lambda: [0, 0])
        for node in reversed(self._bodies[scope]):
            if node.op in ("variable", "outcome"):
                continue
            if node.op == "loop":
                self._loop(node, adjoints)
            elif node.op in WRITES:
                self._take(node, adjoints)
            elif node.op == "pair" and node in pairs:
                self._effect("credit_pair", *map(self._primal, node.args), *map(spread, pairs[node]), of=node.detail[0])
            owed = {channel: adjoints.pop((channel, node)) for channel in self._active if (channel, node) in adjoints}
            if owed and node.op == "half":
                pairs[node.args[0]][node.detail] = sum(owed.values())
            elif owed and is_moving(node):
                self._effect("credit", self._primal(node.args[0]), spread(sum(owed.values())))
            else:
                for channel, adjoint in owed.items():
                    self._pass_back(channel, node, adjoint, adjoints)

    def _pass_back(self, channel: int, node: Node, adjoint: Value, adjoints: _Adjoints) -> None:
        if node.op in READS:
            self._effect("owe", self._primal(node.args[1]), spread(adjoint), of=self._shadow(channel, node))
            return
        for place, arg in enumerate(node.args):
            if arg.kind == "real" and arg in self._active[channel]:
                self._add(adjoints, channel, arg, self._share(node, place, adjoint))

    def _share(self, node: Node, place: int, adjoint: Value) -> Value:
        """The part of a node's adjoint that goes to one operand."""
        args, primal = node.args, self._primal
        if node.op in _PASSED_ON:
            return adjoint
        match node.op:
            case "neg" | "sub":
                return adjoint if node.op == "sub" and place == 0 else -adjoint
            case "select":
                return select(primal(args[0]), *((adjoint, 0.0) if place == 1 else (0.0, adjoint)))
            case "maximum" | "minimum":
                left, right = map(primal, args)
                first = left > right if node.op == "maximum" else left < right
                return select(first, *((0.0, adjoint) if place else (adjoint, 0.0)))
            case "abs":
                return select(primal(args[0]) < 0, -adjoint, adjoint)
        share = adjoint * self._slope(node, place)
        return select(abs(adjoint) <= 0, 0.0, share) if node.serial > self._guarded_from else share

    def _slope(self, node: Node, place: int) -> Value:
        args, primal = node.args, self._primal
        match node.op:
            case "mul":
                return primal(args[1 - place])
            case "div" if place and args[0].op == "constant" and args[0].detail == 1:
                return -(primal(node) * primal(node))
            case "div":
                return -primal(node) * (1 / primal(args[1])) if place else 1 / primal(args[1])
            case "exp" | "exp_moderate":
                return primal(node)
            case "tanh":
                return 1 - primal(node) * primal(node)
            case "log" | "log_positive":
                return 1 / primal(args[0])
            case "sqrt":  # A norm has no slope at 0, and any will do.
                return select(primal(node) <= 0, 0.0, 0.5 * primal(1 / node))
        return partial(node.op, place)(*map(primal, args))

    def _add(self, adjoints: _Adjoints, channel: int, node: Node, share: Value) -> None:
        if node in self._active[channel] and not is_number(share, 0):
            adjoints[channel, node] = adjoints.get((channel, node), 0) + share

    def _shadow(self, channel: int, node: Node) -> tuple[int, Node]:
        return channel, self._flows.buffer(node)

    def _effect(self, op: str, *args: Node, of: object = None) -> None:
        self.state = Node(op, (self.state, *args), "buffer", of)
        self.state.varying = False

    def _take(self, write: Node, adjoints: _Adjoints) -> None:
        """This leaves 0 in the shadow, for the slot's earlier uses and for the next path."""
        for channel, active in self._active.items():
            if (shadow := self._shadow(channel, write))[1] in active:
                assert write.op != "append", "no derivative goes through a packed buffer"
                taken = Node("take", (self.state, self._primal(write.args[1])), "real", shadow, varying=True)
                self._effect("after", taken)
                self._add(adjoints, channel, write.args[2], taken)

    def _loop(self, loop: Node, adjoints: _Adjoints) -> None:
        scope, variables = loop.detail
        moving = [(c, i) for c, active in self._active.items() for i, each in enumerate(variables) if each in active]
        if not moving and not self._touches_shadows(scope):
            return
        first, following = loop.args[: len(variables)], loop.args[len(variables) :]
        twin, before, frame, link = new_scope(), self.state, Frame(), variable(scope, "int", varying=False)
        going, count = variable(twin, "bool", varying=False), variable(twin, "int", varying=False)
        address, state = variable(twin, "int", varying=False), variable(twin, "buffer", varying=False)
        carried = [variable(twin, "real", varying=True) for _ in moving]
        self._frames[scope], self.state = (frame, address), state
        owed: _Adjoints = {}
        for (channel, i), adjoint in zip(moving, carried, strict=True):
            self._add(owed, channel, following[i], adjoint)
        self._run(scope, owed)
        earlier = self._primal(link)
        del self._frames[scope]

        save = Node("save", tuple(frame.saved), "int", frame)
        save.varying = False
        loop.detail, loop.args = Loop(scope, (*variables, link)), (*first, first[1], *following, save)
        passed = [owed.pop((channel, variables[i]), 0.0) for channel, i in moving]
        sums = [variable(twin, "real", varying=True) for _ in owed]
        iterations, last = self._primal(outcome(loop, 1)), self._primal(outcome(loop, len(variables)))
        ends = [adjoints.pop((channel, outcome(loop, i)), 0.0) for channel, i in moving]
        backwards = close_loop(
            Loop(twin, (going, count, address, state, *carried, *sums)),
            [self._whole & (iterations > 0), 0, last, before, *ends, *[0.0] * len(sums)],
            [count + 1 < iterations, count + 1, earlier, self.state, *passed, *map(Node.__add__, sums, owed.values())],
        )
        self.state = outcome(backwards, 3)
        for place, (channel, node) in enumerate([*((c, first[i]) for c, i in moving), *owed], 4):
            self._add(adjoints, channel, node, outcome(backwards, place))

    def _touches_shadows(self, scope: int) -> bool:
        return any(
            self._touches_shadows(node.detail.scope)
            if node.op == "loop"
            else node.op in WRITES and any(self._flows.buffer(node) in active for active in self._active.values())
            for node in self._bodies[scope]
        )

    def _primal(self, node: Node) -> Node:
        """Its value in the iteration that is being undone."""
        pending = [wanted := self._flows.value_of(node)]
        while pending:
            part = pending.pop()
            if part in self._primals or _home(part) not in self._frames:
                continue
            if not (part in self._moving and part.op in _REDONE and part.varying):
                frame, address = self._frames[_home(part)]
                frame.saved.append(part)
                self._primals[part] = Node("restored", (address,), part.kind, (frame, part), part.varying)
                continue
            args = [self._flows.value_of(arg) for arg in part.args]
            if missing := [arg for arg in args if arg not in self._primals and _home(arg) in self._frames]:
                pending += [part, *missing]
            else:
                self._primals[part] = operation(part.op, *(self._primals.get(arg, arg) for arg in args), kind="real")
        return self._primals.get(wanted, wanted)
