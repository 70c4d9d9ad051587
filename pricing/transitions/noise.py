"""The random numbers that drive a transition, over a whole path or over one leg of it."""

from typing import Any, NamedTuple, Self

from pricing.kernels.draws import Draws, Stream
from pricing.kernels.functions import sqrt
from pricing.kernels.graph import Array, Value, array
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer
from pricing.transitions.bridge import Bridge


class Noise(NamedTuple):
    """Brownian motions over some consecutive steps of a bridge, and the other draws that go with those steps.

    A transition asks for a step by its number along the whole path, and need not know how many are being simulated.
    """

    draws: Draws
    bridge: Bridge
    motions: Buffer | None
    """At the start of each step and at the end of the last. None for a lone step, which takes the first draws."""
    first: Value
    steps: Value
    dimensions: Value
    """The stratified draws that the motions take. Those after them are free."""
    variant: Any = None
    """Tells apart the paths that a transition makes from one set of draws, as its levels of accuracy."""

    @classmethod
    def of_path(cls, draws: Draws, bridge: Bridge) -> Self:
        return cls(draws, bridge, bridge.draw(draws), 0, bridge.steps, bridge.dimensions)

    @classmethod
    def of_step(cls, draws: Draws, bridge: Bridge, step: Value) -> Self:
        return cls(draws, bridge, None, step, 1, bridge.factors)

    @classmethod
    def of_steps(cls, draws: Draws, bridge: Bridge, first: Value, count: Value) -> Self:
        """The first draws fix the sum of the steps' normals, and the later ones share that out."""
        size = bridge.factors

        def share_out(step: Value, carried: tuple[Buffer, Array, Array]) -> tuple[Buffer, Array, Array]:
            (motions, level, unspent), share = carried, 1 / (count - step)
            fresh = array([draws.normal((step + 1) * size + i) for i in range(size)])
            normals = unspent * share + fresh * sqrt(1 - share)
            level = level + normals * (1 / bridge.scales[first + step])
            return motions.write((step + 1) * size, *level), level, unspent - normals

        total, zeros = array([draws.normal(i) * sqrt(1.0 * count) for i in range(size)]), array([0.0] * size)
        motions = repeat(count, share_out, (Buffer.empty().write(0, *zeros), zeros, total))[0]
        return cls(draws, bridge, motions, first, count, (count + 1) * size)

    def place(self, step: Value) -> Value:
        """The step's number among those that are simulated."""
        return step - self.first

    def normals(self, step: Value) -> Array:
        """The motions' changes over a step, as standard normals."""
        if self.motions is None:
            return array([self.draws.normal(i) for i in range(self.bridge.factors)])
        return self.increments(step) * self.bridge.scales[step]

    def increments(self, step: Value, stop: Value = None) -> Array:
        """The motions' changes over a step, or from its start to the start of a later one."""
        if self.motions is None:
            return self.normals(step) * (1 / self.bridge.scales[step])
        size, read = self.bridge.factors, self.motions.read
        start = self.place(step) * size
        end = start + size if stop is None else self.place(stop) * size
        return array([read(end + i) - read(start + i) for i in range(size)])

    def stream(self, step: Value) -> Stream:
        """The path's own draws for a step."""
        return self.draws.stream.child(self.place(step))

    def shared(self, step: Value) -> Stream:
        """Draws for a step that all the lanes of a vector share."""
        return self.draws.shared.child(self.place(step))
