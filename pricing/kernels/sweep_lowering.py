"""The operations of a reverse sweep in LLVM's code: its stack of frames, its shadows and its adjoints."""

from pricing.kernels.graph import Node
from pricing.kernels.lowering import Emitter
from pricing.kernels.marks import CHANNELS

LIMIT, NEEDED, HEIGHT, STACK, SHADOWS, ADJOINTS = HEADER = range(6)
"""The words that `%sweep` points to: the stack's length, the most and the present use of it, and three addresses."""
_WORK = {"credit": 8, "credit_pair": 40, "owe": 2, "take": 2, "restored": 1}
_LANE_BY_LANE = 30


class SweepEmitter(Emitter):
    def _lower(self, node: Node) -> str:
        self._work += _WORK.get(node.op, 0)
        match node.op:
            case "sweep":
                return "%sweep"
            case "stack_height":
                return self._word(HEIGHT)
            case "stack_held":
                return self._assign(f"icmp sle i64 {self._word(NEEDED)}, {self._word(LIMIT)}")
            case "release":
                self._set_word(HEIGHT, self._names[node.args[1]])
            case "save":
                return self._save(node)
            case "restored":
                return self._restored(node)
            case "credit":
                self._credit(*node.args[1:])
            case "credit_pair":
                self._credit_pair(node)
            case "owe":
                self._add_to(self._shadow(node), *node.args[1:])
            case "take":
                return self._take(self._shadow(node), node.args[1])
            case _:
                return super()._lower(node)
        return self._names[node.args[0]]

    def _at(self, base: str, index: str | int, kind: str = "double") -> str:
        return self._assign(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def _word(self, word: int, kind: str = "i64") -> str:
        return self._assign(f"load {kind}, ptr {self._at('%sweep', word)}")

    def _set_word(self, word: int, value: str) -> None:
        self.lines.append(f"  store i64 {value}, ptr {self._at('%sweep', word)}")

    def _save(self, node: Node) -> str:
        """A frame that does not fit goes to the bottom of the stack, and the sweep is then left out."""
        places, size = node.detail.layout(self._lanes)
        height, needed = self._word(HEIGHT), self._word(NEEDED)
        top = self._assign(f"add i64 {height}, {size}")
        self._set_word(HEIGHT, top)
        self.declarations.add("declare i64 @llvm.smax.i64(i64, i64)")
        self._set_word(NEEDED, self._assign(f"call i64 @llvm.smax.i64(i64 {needed}, i64 {top})"))
        fits = self._assign(f"icmp sle i64 {top}, {self._word(LIMIT)}")
        frame = self._at(self._word(STACK, "ptr"), self._assign(f"select i1 {fits}, i64 {height}, i64 0"))
        for saved, place in places.items():
            self.lines.append(f"  store {self._typed(saved, saved.varying)}, ptr {self._at(frame, place)}, align 8")
        self._work += 2 * len(places)
        return self._assign(f"ptrtoint ptr {frame} to i64")

    def _restored(self, node: Node) -> str:
        (frame, saved), start = node.detail, self._assign(f"inttoptr i64 {self._names[node.args[0]]} to ptr")
        address = self._at(start, frame.layout(self._lanes)[0][saved])
        return self._assign(f"load {self._type(node.kind, node.varying)}, ptr {address}, align 8")

    def _increase(self, address: str, kind: str, value: str) -> None:
        before = self._assign(f"load {kind}, ptr {address}, align 8")
        self.lines.append(f"  store {kind} {self._assign(f'fadd {kind} {before}, {value}')}, ptr {address}, align 8")

    def _lane(self, node: Node, lane: int) -> str:
        return self._assign(f"extractelement {self._typed(node, True)}, i32 {lane}")

    def _add_to(self, base: str, places: Node, value: Node) -> None:
        """To a slot that the lanes have side by side, or to a place of each lane's own, which others may share."""
        if not places.varying:
            reals = self._type("real", True)
            self._increase(self._at(base, self._names[places], reals), reals, self._operand(value, True))
            return
        self._work += _LANE_BY_LANE
        for lane in range(self._lanes):
            self._increase(self._at(base, self._lane(places, lane)), "double", self._lane(value, lane))

    def _credit(self, position: Node, value: Node) -> None:
        adjoints = self._word(ADJOINTS, "ptr")
        if position.varying:
            self._add_to(adjoints, position, value)
            return
        total, size = self._operand(value, True), self._lanes
        while size > 1:
            low, high = (self._shuffle(total, total, size, range(i, i + size // 2)) for i in (0, size // 2))
            size //= 2
            total = self._assign(f"fadd <{size} x double> {low}, {high}")
        self._increase(self._at(adjoints, self._names[position]), "<1 x double>", total)

    def _credit_pair(self, node: Node) -> None:
        _, start, offsets, *halves = node.args
        base = self._at(self._at(self._word(ADJOINTS, "ptr"), self._names[start]), node.detail)
        words = self._assign(f"fptosi {self._typed(offsets, True)} to <{self._lanes} x i32>")
        left, right = (self._operand(half, True) for half in halves)
        for lane in range(self._lanes):
            offset = self._assign(f"extractelement <{self._lanes} x i32> {words}, i32 {lane}")
            pair = self._shuffle(left, right, self._lanes, (lane, lane + self._lanes))
            self._increase(self._at(base, self._assign(f"zext i32 {offset} to i64")), "<2 x double>", pair)

    def _shadow(self, node: Node) -> str:
        channel, buffer = node.detail
        start = self._assign(f"mul i64 %capacity, {self._buffer_numbers[buffer] * len(CHANNELS) + channel}")
        return self._at(self._word(SHADOWS, "ptr"), start, self._type("real", True))

    def _take(self, shadow: str, places: Node) -> str:
        """Of the lanes that wrote to one place, only the last takes its adjoint."""
        reals = self._type("real", True)
        if not places.varying:
            address = self._at(shadow, self._names[places], reals)
            taken = self._assign(f"load {reals}, ptr {address}, align 8")
            self.lines.append(f"  store {reals} zeroinitializer, ptr {address}, align 8")
            return taken
        taken, self._work = "poison", self._work + _LANE_BY_LANE
        for lane in reversed(range(self._lanes)):
            address = self._at(shadow, self._lane(places, lane))
            value = self._assign(f"load double, ptr {address}")
            self.lines.append(f"  store double 0.0, ptr {address}")
            taken = self._assign(f"insertelement {reals} {taken}, double {value}, i32 {lane}")
        return taken
