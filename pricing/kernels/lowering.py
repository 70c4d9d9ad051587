"""From a traced graph to LLVM's intermediate code, with one vector lane per path.

No fast-math flag is set. Products fuse into sums by the graph's shape alone, so a value has the same
bits in every kernel that computes it, and NaN always comes through.
"""

import itertools
import struct
from collections.abc import Iterable

from pricing.kernels.approximations import APPROXIMATIONS
from pricing.kernels.graph import LANES, Kind, Node, ancestry
from pricing.kernels.marks import TRANSPARENT

BLOCK = 256
"""The most paths in one call, and the row length of the Sobol and output arrays."""

_SIGNATURE = (
    "ptr noalias %numbers, ptr noalias %sobol, ptr noalias %scratch, ptr noalias %output, "
    "i64 %key, i64 %first, i64 %paths, i64 %sobol_dimensions, i64 %stretched, i64 %capacity, "
    "ptr noalias %totals, i64 %first_total, ptr noalias %tape, ptr noalias %sweep"
)
_SCALARS = {"real": "double", "int": "i64", "bool": "i1", "buffer": "ptr"}
_REAL = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "lt": "fcmp olt", "le": "fcmp ole"}
_INTEGER = {"lt": "icmp slt", "le": "icmp sle", "shr": "lshr"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "maximum": "maximum", "minimum": "minimum"}
_WRITES = {"scatter": 30, "append": 30, "total": 2}
_WORK = {"div": 8, "sqrt": 12, "number": 30, "gather": 30, "pair": 10, "maximum": 3, "minimum": 3} | _WRITES
"""The cost of an operation on a full vector, where it is not 1."""
_SCALAR_WORK = {"div": 8, "sqrt": 12, "mul": 1}
"""The work of an operation common to all lanes, where it is not hidden behind the others."""


def lower(root: Node, emitter: "Emitter") -> str:
    """The module for a traced kernel. `kernel` returns the work it counted; `buffers` how many it needs."""
    emitter.emit(ancestry([root], lambda _: True), scope=None)
    return "\n".join(
        [
            f"define i64 @kernel({_SIGNATURE}) nounwind {{",
            "entry:",
            "  %work = alloca i64",
            "  store i64 0, ptr %work",
            *emitter.lines,
            "  %counted = load i64, ptr %work",
            f"  %scaled = udiv i64 %counted, {LANES // emitter.lanes}",
            "  ret i64 %scaled",
            "}",
            f"define i64 @buffers() nounwind {{ ret i64 {emitter.buffers} }}",
            *sorted(emitter.declarations),
        ]
    )


def _literal(node: Node) -> str:
    if node.kind == "real":
        return f"0x{struct.pack('>d', node.detail).hex()}"
    return str(node.detail if node.kind == "bool" else (node.detail + 2**63) % 2**64 - 2**63)


class Emitter:
    """Writes each node once, in the outermost loop that it can be computed in."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self._buffer_numbers: dict[Node, int] = {}
        self._names: dict[Node, str] = {}
        self._outcomes: dict[Node, list[str]] = {}
        self._labels = itertools.count()
        self._block = "entry"
        self._work = 0

    @property
    def lanes(self) -> int:
        return self._lanes

    @property
    def buffers(self) -> int:
        return len(self._buffer_numbers)

    def emit(self, nodes: list[Node], scope: int | None) -> None:
        for node in nodes:
            if max(node.scopes, default=None) == scope and node.op != "variable":
                self._names[node] = self._lower(node)

    def _type(self, kind: Kind, varying: bool) -> str:
        return f"<{self._lanes} x {_SCALARS[kind]}>" if varying else _SCALARS[kind]

    def _assign(self, instruction: str) -> str:
        name = f"%v{next(self._labels)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def _operand(self, node: Node, varying: bool) -> str:
        """The node's name, spread over the lanes if a vector is wanted."""
        name = self._names[node]
        if node.varying or not varying:
            return name
        scalar, vector = self._type(node.kind, False), self._type(node.kind, True)
        if node.op == "constant":
            return f"splat ({scalar} {name})"
        single = self._assign(f"insertelement {vector} poison, {scalar} {name}, i32 0")
        return self._assign(f"shufflevector {vector} {single}, {vector} poison, <{self._lanes} x i32> zeroinitializer")

    def _typed(self, node: Node, varying: bool) -> str:
        return f"{self._type(node.kind, varying)} {self._operand(node, varying)}"

    def _call(self, intrinsic: str, varying: bool, *operands: str) -> str:
        real = self._type("real", varying)
        name = f"@llvm.{intrinsic}.{f'v{self._lanes}' if varying else ''}f64"
        self.declarations.add(f"declare {real} {name}({', '.join([real] * len(operands))})")
        return self._assign(f"call {real} {name}({', '.join(f'{real} {x}' for x in operands)})")

    def _lower(self, node: Node) -> str:
        op, args, varying = node.op, node.args, node.varying
        if op == "loop":
            return self._loop(node)
        if op in APPROXIMATIONS:
            return self._approximation(node)
        if op in TRANSPARENT:
            return self._operand(args[0], varying)
        if op == "change":
            return "zeroinitializer"
        self._work += _WORK.get(op, 1) if varying or op in _WRITES else _SCALAR_WORK.get(op, 0) * LANES // self._lanes
        match op:
            case "constant":
                return _literal(node)
            case "parameter":
                return f"%{node.detail}"
            case "lane":
                return f"<{', '.join(f'i64 {lane}' for lane in range(self._lanes))}>"
            case "argument" | "after":
                return self._names[args[0]]
            case "spread":
                return self._operand(args[0], varying=True)
            case "pair":
                return self._pair(node)
            case "half":
                evens, odds = self._outcomes[args[0]]
                return self._shuffle(
                    evens,
                    odds,
                    self._lanes,
                    [i // 2 * 2 + node.detail + i % 2 * self._lanes for i in range(self._lanes)],
                )
            case "gather" | "scatter" | "append" | "count":
                return self._across_lanes(node)
            case "outcome":
                return self._outcomes[args[0]][node.detail]  # type: ignore[no-any-return]
            case "number" | "sobol" | "publish" | "buffer" | "read" | "write" | "total":
                return self._memory(node)
            case "select":
                sides = ", ".join(self._typed(arg, varying) for arg in args[1:])
                return self._assign(f"select {self._typed(args[0], args[0].varying)}, {sides}")
            case "convert" | "reinterpret":
                cast = "bitcast" if op == "reinterpret" else "sitofp" if node.kind == "real" else "fptosi"
                return self._assign(f"{cast} {self._typed(args[0], varying)} to {self._type(node.kind, varying)}")
            case "neg":
                return self._assign(f"fneg {self._typed(args[0], varying)}")
        if op in _INTRINSICS:
            return self._call(_INTRINSICS[op], varying, *(self._operand(arg, varying) for arg in args))
        return self._arithmetic(node)

    def _arithmetic(self, node: Node) -> str:
        (left, right), varying = node.args, node.varying
        if left.kind != "real":
            instruction = _INTEGER.get(node.op, node.op)
        elif node.op in ("add", "sub") and (fused := self._fused(node)):
            return fused
        else:
            instruction = _REAL[node.op]
        return self._assign(f"{instruction} {self._typed(left, varying)}, {self._operand(right, varying)}")

    def _fused(self, node: Node) -> str | None:
        """A sum or difference with a product in it, as one multiply-add."""
        for side in (1, 0):
            product, other = node.args[side], node.args[1 - side]
            while product.op in TRANSPARENT:
                product = product.args[0]
            if product.op == "mul" and product.varying == node.varying:
                operands = [self._operand(arg, node.varying) for arg in (*product.args, other)]
                if node.op == "sub":
                    negated = 0 if side else 2
                    operands[negated] = self._assign(f"fneg {self._type('real', node.varying)} {operands[negated]}")
                self._work -= node.varying
                return self._call("fmuladd", node.varying, *operands)
        return None

    def _approximation(self, node: Node) -> str:
        """Write a function's polynomial form in place, on stand-ins for its arguments."""
        stand_ins = [Node("stand_in", (), "real", varying=arg.varying) for arg in node.args]
        self._names.update(zip(stand_ins, (self._names[arg] for arg in node.args), strict=True))
        value = APPROXIMATIONS[node.op](*stand_ins)
        self.emit(ancestry([value], lambda part: part.op != "stand_in"), scope=None)
        return self._names[value]

    def _memory(self, node: Node) -> str:
        names = [self._names[arg] for arg in node.args]
        reals = self._type("real", True)
        match node.op:
            case "number":
                address = self._assign(f"getelementptr double, ptr %numbers, {self._typed(node.args[0], node.varying)}")
                return self._gather(address) if node.varying else self._assign(f"load double, ptr {address}")
            case "sobol":
                address = self._assign(f"getelementptr [{BLOCK} x i32], ptr %sobol, i64 {names[0]}, i64 {names[1]}")
                words = self._assign(f"load <{self._lanes} x i32>, ptr {address}, align 4")
                return self._assign(f"zext <{self._lanes} x i32> {words} to {self._type('int', True)}")
            case "buffer":
                start = self._assign(f"mul i64 %capacity, {self.buffers}")
                self._buffer_numbers[node] = self.buffers
                return self._assign(f"getelementptr {reals}, ptr %scratch, i64 {start}")
            case "total":
                address = self._assign(f"getelementptr [{LANES} x double], ptr {names[0]}, i64 {names[1]}")
                before = self._assign(f"load {reals}, ptr {address}, align 8")
                after = self._assign(f"fadd {self._typed(node.args[-1], True)}, {before}")
                self.lines.append(f"  store {reals} {after}, ptr {address}, align 8")
                return names[0]
            case "publish":
                place = f"[{BLOCK} x double], ptr {names[0]}, i64 {names[1]}, i64 {names[2]}"
            case _:
                place = f"{reals}, ptr {names[0]}, i64 {names[1]}"
        address = self._assign(f"getelementptr {place}")
        if node.op == "read":
            return self._assign(f"load {reals}, ptr {address}, align 8")
        self.lines.append(f"  store {self._typed(node.args[-1], True)}, ptr {address}, align 8")
        return names[0]

    def _shuffle(self, left: str, right: str, size: int, order: Iterable[int]) -> str:
        picks, vector = [f"i32 {i}" for i in order], f"<{size} x double>"
        return self._assign(
            f"shufflevector {vector} {left}, {vector} {right}, <{len(picks)} x i32> <{', '.join(picks)}>"
        )

    def _pair(self, node: Node) -> str:
        """Two numbers for each lane: those of the even lanes in one vector, and of the odd in another."""
        start, offsets = node.args
        base = self._assign(f"getelementptr double, ptr %numbers, i64 {self._names[start]}")
        words = self._assign(f"fptosi {self._typed(offsets, True)} to <{self._lanes} x i32>")
        parts = []
        for lane in (*range(0, self._lanes, 2), *range(1, self._lanes, 2)):
            offset = self._assign(f"extractelement <{self._lanes} x i32> {words}, i32 {lane}")
            row = self._assign(f"getelementptr double, ptr {base}, i64 {self._assign(f'zext i32 {offset} to i64')}")
            address = self._assign(f"getelementptr double, ptr {row}, i64 {node.detail[0]}")
            parts.append(self._assign(f"load <2 x double>, ptr {address}, align 8"))
        while len(parts) > 2:
            size = 2 * self._lanes // len(parts)
            parts = [self._shuffle(parts[i], parts[i + 1], size, range(2 * size)) for i in range(0, len(parts), 2)]
        self._outcomes[node] = parts
        return ""

    def _across_lanes(self, node: Node) -> str:
        """Operations in which a lane's value need not stay in its lane."""
        if node.op == "count":
            word = f"i{self._lanes}"
            self.declarations.add(f"declare {word} @llvm.ctpop.{word}({word})")
            mask = self._assign(f"bitcast {self._typed(node.args[0], True)} to {word}")
            return self._assign(f"zext {word} {self._assign(f'call {word} @llvm.ctpop.{word}({word} {mask})')} to i64")
        buffer, places, *written = node.args
        name, place = self._names[buffer], self._names[places]
        if node.op == "gather":
            return self._gather(self._assign(f"getelementptr double, ptr {name}, {self._typed(places, True)}"))
        values = self._typed(written[0], True)
        for lane in range(self._lanes):
            if node.op == "scatter":
                place = self._assign(f"extractelement {self._typed(places, True)}, i32 {lane}")
            value = self._assign(f"extractelement {values}, i32 {lane}")
            address = self._assign(f"getelementptr double, ptr {name}, i64 {place}")
            self.lines.append(f"  store double {value}, ptr {address}")
            if node.op == "append":
                kept = self._assign(f"extractelement {self._typed(written[1], True)}, i32 {lane}")
                place = self._assign(f"add i64 {place}, {self._assign(f'zext i1 {kept} to i64')}")
        return name

    def _gather(self, addresses: str) -> str:
        reals, pointers, mask = self._type("real", True), self._type("buffer", True), self._type("bool", True)
        name = f"@llvm.masked.gather.v{self._lanes}f64.v{self._lanes}p0"
        self.declarations.add(f"declare {reals} {name}({pointers}, i32, {mask}, {reals})")
        return self._assign(
            f"call {reals} {name}({pointers} {addresses}, i32 8, {mask} splat (i1 true), {reals} poison)"
        )

    def _start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self._block = label

    def _loop(self, node: Node) -> str:
        scope, variables = node.detail
        first, following = node.args[: len(variables)], node.args[len(variables) :]
        label = f"loop{next(self._labels)}"
        entering = [self._operand(x, v.varying) for x, v in zip(first, variables, strict=True)]
        before, outer_work = self._block, self._work
        self.lines.append(f"  br label %{label}")
        self._start_block(label)
        phi_position = len(self.lines)
        names = self._outcomes[node] = [f"%v{next(self._labels)}" for _ in variables]
        self._names.update(zip(variables, names, strict=True))
        running = names[0]
        if variables[0].varying:
            mask = self._assign(f"bitcast {self._type('bool', True)} {running} to i{self._lanes}")
            running = self._assign(f"icmp ne i{self._lanes} {mask}, 0")
        self.lines.append(f"  br i1 {running}, label %{label}.body, label %{label}.end")

        self._start_block(f"{label}.body")
        self._work = 1
        self.emit(ancestry(following, lambda part: scope in part.scopes), scope)
        leaving = [self._operand(x, v.varying) for x, v in zip(following, variables, strict=True)]
        total = self._assign(f"add i64 {self._assign('load i64, ptr %work')}, {self._work}")
        self.lines += [f"  store i64 {total}, ptr %work", f"  br label %{label}"]
        self.lines[phi_position:phi_position] = [
            f"  {name} = phi {self._type(v.kind, v.varying)} [{start}, %{before}], [{again}, %{self._block}]"
            for name, v, start, again in zip(names, variables, entering, leaving, strict=True)
        ]
        self._start_block(f"{label}.end")
        self._work = outer_work
        return label
