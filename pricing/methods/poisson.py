"""Paulot's scheme along a path: Poisson times between forced nodes, then the closing window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.kernels.draws import Draws
from pricing.kernels.functions import log_positive, nan_unless_finite, sqrt
from pricing.kernels.graph import Array, Value, array, to_int
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Table, locate
from pricing.market.piecewise import Reals
from pricing.methods.base import CONTROL_COLUMN, PAYOFF_COLUMN, Column, Method, Pace, Programs, Valuation
from pricing.methods.scheme import Frozen, Move, Operator, freeze, settle, update
from pricing.models.base import Dynamics, Process
from pricing.products.payoffs import TerminalPayoff
from pricing.samplers.bridge import Bridge

HAZARD_START, HAZARD_SLOPE = 0.3, 1.00465
"""Poisson times come at the rate λ (start + slope × λ × the time since the last node), so the mean gap is
1/λ. Long gaps, which make most of the variance, are far rarer than at a constant rate."""
WINDOW = 1.0
"""The closing window's length, in mean gaps."""
CHAIN_COIN = 0.45
"""The probability of each further correction in the window."""
GAPS_PER_SEGMENT = 3.0
MAX_SEGMENTS = 16
"""Sobol points fix the Brownian motion at the ends of up to this many segments."""


class _Node(NamedTuple):
    left: Value
    """The time left in the segment or window. Subtracting from its end would cancel."""
    state: Array
    frozen: Frozen
    operators: list[Operator]


class _Gap(NamedTuple):
    length: Value
    importance: Value
    """1 / the rate of Poisson times at its end."""


@dataclass(frozen=True)
class PoissonProgram:
    """Its columns are each operator on the payoff, then the first operator on the control."""

    dynamics: Dynamics
    payoff: TerminalPayoff
    control: TerminalPayoff | None
    control_mean: float
    discount: float
    starts: tuple[tuple[float, tuple[float, ...], tuple[float, ...]], ...]
    """Each operator's (A⁰, A¹, A² flattened) today."""
    segments: Table
    """A row per segment, the last being the window: its start, its length and its piece."""
    bridge: Bridge
    intensity: float

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions)

    @property
    def capacity(self) -> int:
        return self.bridge.capacity

    def path(self, draws: Draws) -> list[Value]:
        size, window = self.bridge.factors, self.bridge.steps - 1
        motions = self.bridge.draw(draws)
        increments = partial(self.bridge.increments, motions)

        def cross(segment: Value, carried: tuple[Array, list[Operator]]) -> tuple[Array, list[Operator]]:
            return self._cross(segment, self._enter(segment, *carried), increments(segment), draws)

        operators = [Operator(a0, array(a1), array(a2).reshape(size, size)) for a0, a1, a2 in self.starts]
        node = self._enter(window, *repeat(window, cross, (array(self.dynamics.start), operators)))
        totals = self._settle(node, increments(window))
        totals = self._correct(window, node, totals, draws) * (self.discount * draws.likelihood())
        if self.control:
            totals[-1] = totals[-1] - self.control_mean
        return list(totals)

    def _freeze(self, segment: Value, left: Value, state: Array, piece: Value | None = None) -> Frozen:
        time = self.segments[segment, 0] + (self.segments[segment, 1] - left)
        piece = locate(self.dynamics.pieces, time) if piece is None else piece
        return freeze(lambda t, x: self.dynamics.coefficients(t, x, piece), time, state)

    def _enter(self, segment: Value, state: Array, operators: list[Operator]) -> _Node:
        """Freeze on the far side of a forced node."""
        length, piece = self.segments[segment, 1], to_int(self.segments[segment, 2])
        return _Node(length, state, self._freeze(segment, length, state, piece), operators)

    def _cross(self, segment: Value, node: _Node, increment: Array, draws: Draws) -> tuple[Array, list[Operator]]:
        """Step from one Poisson time to the next, bridging the Brownian motion, and then to the segment's end.

        The lanes of a vector share their Poisson times, so none of them ever waits for another.
        """
        stream, times, size = draws.stream.child(segment), draws.shared.child(segment), self.bridge.factors

        def draw_gap(count: Value) -> _Gap:
            exponential = -log_positive(times.uniform(count))
            hazard = sqrt(HAZARD_START**2 + 2 * HAZARD_SLOPE * exponential)
            return _Gap(exponential * (2 / self.intensity) / (hazard + HAZARD_START), (1 / self.intensity) / hazard)

        def step(count: Value, carried: tuple[_Node, Array, _Gap]) -> tuple[_Node, Array, _Gap]:
            node, increment, (dt, importance) = carried
            following = draw_gap(count + 1)
            left, share = node.left - dt, dt / node.left
            w = increment * share + stream.normals(count * size, size) * sqrt(share * left)
            move = Move.over(node.frozen, dt, w)
            state = move.arrival(node.state)
            frozen = self._freeze(segment, left, state, to_int(self.segments[segment, 2]))
            operators = [update(operator, move, frozen, 1, importance) for operator in node.operators]
            return _Node(left, state, frozen, operators), increment - w, following

        def inside(_: Value, carried: tuple[_Node, Array, _Gap]) -> Value:
            return carried[2].length < carried[0].left

        node, increment, _ = repeat_while(inside, step, (node, increment, draw_gap(0)))
        move = Move.over(node.frozen, node.left, increment)
        # With no importance, all that reads the model at the arrival folds away.
        return move.arrival(node.state), [update(operator, move, node.frozen, 1, 0) for operator in node.operators]

    def _settle(self, node: _Node, w: Array) -> Array:
        window, last_piece = self.bridge.steps - 1, self.dynamics.pieces.shape[0] - 1
        maturity = self.segments[window, 0] + self.segments[window, 1]

        def pay(payoff: TerminalPayoff, state: Array) -> Value:
            return payoff.pay(self.dynamics.underlyings(maturity, state, last_piece)) + nan_unless_finite(*state)

        pairs = [(operator, self.payoff) for operator in node.operators]
        pairs += [(node.operators[0], self.control)] if self.control else []
        move = Move.over(node.frozen, node.left, w)
        return array([settle(operator, move, node.state, partial(pay, payoff)) for operator, payoff in pairs])

    def _correct(self, window: Value, node: _Node, totals: Array, draws: Draws) -> Array:
        """Add a chain of pure corrections, their times crowded towards maturity to keep the variance finite."""
        stream, size = draws.stream.child(window), self.bridge.factors

        def link(count: Value, carried: tuple[_Node, Array]) -> tuple[_Node, Array]:
            node, totals = carried
            first = count * (2 * size + 1)
            u = stream.uniform(first)  # The share of time left is u⁴, which is β = ¾.
            left, dt = node.left * u**4, node.left * (1 - u**4)
            move = Move.over(node.frozen, dt, stream.normals(first + 1, size) * sqrt(dt))
            state = move.arrival(node.state)
            frozen = self._freeze(window, left, state)
            importance = node.left * u**3 * (4 / CHAIN_COIN)
            node = _Node(left, state, frozen, [update(op, move, frozen, 0, importance) for op in node.operators])
            return node, totals + self._settle(node, stream.normals(first + 1 + size, size) * sqrt(left))

        return repeat_while(lambda count, _: draws.shared.uniform(count) < CHAIN_COIN, link, (node, totals))[1]


class Poisson(Method):
    weighted = True

    def obstacle(self, valuation: Valuation) -> str | None:
        if not isinstance(valuation.claim.payoff, TerminalPayoff):
            return "the Poisson scheme cannot price a path-dependent payoff"
        return valuation.market.process.poisson_obstacle(valuation.product.maturity)

    def overflow_advice(self, pace: Pace) -> str:
        return (
            f"The Poisson scheme (intensity {pace.intensity:.3g}) also overflows where the diffusion nears zero. "
            "Try variables that keep it away from zero, such as logs; a higher intensity; or a built-in model, "
            "since heston and cev are sampled exactly."
        )

    def first_pace(self, valuation: Valuation, intensity: float | None) -> Pace:
        if intensity:
            return Pace(intensity)
        maturity, least = valuation.product.maturity, max(valuation.market.process.least_intensity, 2.0)
        gaps = max(8 if valuation.sobol else 4, least * maturity)
        return Pace(float(2.0 ** math.ceil(math.log2(min(gaps, limits.MAX_PILOT_GAPS) / maturity))))

    def estimators(self, valuation: Valuation) -> dict[str, str]:
        process = valuation.market.process
        if process.logarithmic is None:
            return {}
        # The PDE knows nothing of a refit, so theta is then left to a bump.
        return dict.fromkeys(("delta", "gamma") if process.refits_rate else ("delta", "gamma", "theta"), "operator")

    def programs(self, valuation: Valuation, greeks: Sequence[Column], pace: Pace) -> Programs:
        market, payoff, control = valuation.market, valuation.claim.payoff, valuation.claim.control
        control_payoff = control.payoff if control else None
        intensity = pace.intensity
        assert intensity
        assert isinstance(payoff, TerminalPayoff)
        assert isinstance(control_payoff, TerminalPayoff | None)
        dynamics = market.process.dynamics(market.times[-1])
        edges = _edges(valuation, dynamics.pieces, intensity)
        segments = np.column_stack([edges[:-1], np.diff(edges), dynamics.pieces.searchsorted(edges[:-1], "right") - 1])
        bridge, discount = Bridge.over(edges, len(dynamics.start)), float(market.discounts()[-1])

        # Operators share a path within one kernel while that stays small. Beyond two factors each gets its own
        # call of the price's kernel, on the same draws.
        columns = [PAYOFF_COLUMN, *greeks]
        groups = [columns] if bridge.factors <= 2 else [[column] for column in columns]
        return [
            (
                PoissonProgram(
                    dynamics,
                    payoff,
                    control_payoff,
                    control.mean if control else 0.0,
                    discount,
                    tuple(_start(column, market.process, dynamics) for column in group),
                    segments,
                    bridge,
                    intensity,
                ),
                [*group, CONTROL_COLUMN if control and group[0] == PAYOFF_COLUMN else None],
            )
            for group in groups
        ]


def _edges(valuation: Valuation, pieces: Reals, intensity: float) -> Reals:
    """The forced nodes: pillars, enough others for the Sobol points, and the start of the window.

    Coefficients may kink inside the window, where they are looked up path by path, but not jump.
    """
    maturity, jumps = valuation.market.times[-1], valuation.market.process.jumps
    window = max([maturity - min(WINDOW / intensity, maturity / 2), *jumps[jumps < maturity]])
    pillars = pieces[pieces < window]
    count = min(math.ceil(intensity * valuation.product.maturity / GAPS_PER_SEGMENT), MAX_SEGMENTS)
    count = count if valuation.sobol else 1
    even = np.arange(1, count) * (window / count)
    apart = np.abs(even[:, None] - pillars).min(axis=1) > window / count / 2
    return np.concatenate([np.union1d(pillars, even[apart]), [window, maturity]])


def _start(column: Column, process: Process, dynamics: Dynamics) -> tuple[float, tuple[float, ...], tuple[float, ...]]:
    """The operator that turns the value function into this column, by the chain rule from spots to state."""
    size = len(dynamics.start)
    a0, a1, a2 = 0.0, np.zeros(size), np.zeros((size, size))
    logarithmic = process.logarithmic or ()
    slopes = [1 / spot if is_log else 1.0 for spot, is_log in zip(process.spots, logarithmic, strict=False)]
    match column:
        case "payoff", _:
            a0 = 1.0
        case "delta", (i,):
            a1[i] = slopes[i]
        case "gamma", (i, j):
            a2[i, j] += slopes[i] * slopes[j]
            a2[j, i] += slopes[i] * slopes[j]
            a1[i] = -(slopes[i] ** 2) if i == j and logarithmic[i] else 0.0
        case "theta", _:
            drift, diffusion, rate = dynamics.coefficients(0.0, array(dynamics.start), 0)
            a0, a1, a2 = (
                rate + process.rate.rates[0],
                -drift.astype(float),
                -(diffusion @ diffusion.T).astype(float),
            )
            # The state is measured from a forward, which moves on while the spot stands still.
            a1[: len(process.spots)] -= process.carry(0.0)
    return float(a0), tuple(a1.tolist()), tuple(a2.ravel().tolist())
