"""The paper's scheme, for payoffs at maturity: operators are carried whole, and settled on the payoff."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, nan_unless_finite, sqrt
from pricing.kernels.graph import Array, Value, select
from pricing.kernels.loops import repeat, repeat_while
from pricing.kernels.memory import Buffer, Table
from pricing.methods.base import CONTROL_COLUMN, PAYOFF_COLUMN, Column, Discretisation, Programs, Valuation, Weight
from pricing.methods.scheme.operators import CarriedOperators, OperatorLayout
from pricing.methods.scheme.step import Frozen, Move, Operator, correct
from pricing.methods.scheme.walk import Transit, Walk
from pricing.products.contract import Payoff
from pricing.transitions.bridge import Bridge
from pricing.transitions.noise import Noise

WINDOW = 1.0
"""The closing window's length, in mean gaps."""
CHAIN_COIN = 0.45
"""The probability of each further correction in the window."""
_LARGEST_WEIGHT_SHOWN = 30.0
"""The closing weight is published only to be judged, and in no price is it capped. A rare large one does no harm
where the payoff is straight, so it is their number that should count."""


class _Settled(NamedTuple):
    payoff: Value
    control: Value
    greeks: Buffer


_Chain = tuple[Value, Frozen, CarriedOperators, _Settled]


@dataclass(frozen=True)
class PaperProgram:
    """Its columns are the payoff, the control and the closing weight; the Greeks; and the survey."""

    walk: Walk
    layout: OperatorLayout
    payoff: Payoff
    differentiated: Payoff
    control: Payoff | None
    control_mean: float
    discount: float
    maturity: float
    segments: Table
    """A row per segment, the last being the window: its start and its length."""
    bridge: Bridge

    @property
    def lanes(self) -> int:
        return self.walk.lanes

    @property
    def sobol_dimensions(self) -> int:
        return int(self.bridge.dimensions)

    @property
    def capacity(self) -> int:
        return max(self.bridge.capacity, self.layout.capacity)

    def path(self, draws: Draws) -> list[Value]:
        walk, layout, window, noise = self.walk, self.layout, self.bridge.steps - 1, Noise.of_path(draws, self.bridge)

        def increment(segment: Value) -> Array:
            return walk.motions.principal(noise.increments(segment))

        def cross(segment: Value, carried: tuple[Array, CarriedOperators]) -> tuple[Array, CarriedOperators]:
            span = self.segments[segment, 0], self.segments[segment, 1]
            streams = noise.stream(segment), noise.shared(segment)
            return walk.cross(span, carried[0], increment(segment), streams, carried[1], partial(self._carry, keep=1))

        state, operators = repeat(window, cross, (walk.start, layout.today()))
        frozen = walk.freeze(self.segments[window, 0], state)
        move = walk.move(frozen, self.segments[window, 1], increment(window))
        totals = self._settle(operators, move, _Settled(0, 0, Buffer.empty().write(0, *[0.0] * layout.greeks)))
        totals, likelihood = self._correct(frozen, operators, totals, draws), draws.likelihood()
        # The weight is judged as it would be over the whole life, since a short window alone makes it large.
        (odd, even), share = move.weights(frozen.pull(operators.price[0]), move.v), move.s / self.maturity
        scale, weight = self.discount * likelihood, odd * sqrt(share) + even * share
        return [
            totals.payoff * scale,
            totals.control * scale - self.control_mean,
            select(abs(weight) < _LARGEST_WEIGHT_SHOWN, weight, _LARGEST_WEIGHT_SHOWN),
            *(totals.greeks.read(greek) * scale for greek in range(layout.greeks)),
            *layout.results(operators.survey),
        ]

    def _carry(self, operators: CarriedOperators, transit: Transit, keep: int) -> CarriedOperators:
        """The step with η = 0."""
        move, arrived, layout = transit.move, transit.arrived, self.layout
        missed = move.missed(arrived, None).discounted(move, arrived.rate).levelled(move) if arrived else None

        def advance(operators: list[Operator]) -> list[Operator]:
            corrected = correct(move.frozen.pull(operators[0]), move, missed, transit.importance, keep)
            return [move.push(move.undiscounted(corrected.absorb(0)))]

        survey = layout.surveyed(operators.survey, missed, transit, self.maturity) if keep else operators.survey
        return CarriedOperators(
            advance(operators.price), layout.advance_greeks(operators.greeks, layout.greeks, advance), survey
        )

    def _settle(self, operators: CarriedOperators, move: Move, totals: _Settled) -> _Settled:
        dynamics, layout, mirrored = self.walk.dynamics, self.layout, self.walk.move(move.frozen, move.s, -move.w)

        def settled(operator: Operator, payoff: Payoff) -> Value:
            def pay(state: Array) -> Value:
                spots = dynamics.underlyings(self.maturity, state, dynamics.pieces.shape[0] - 1)
                return payoff.pay(spots) + nan_unless_finite(*state)

            return settle(operator, move, mirrored, pay)

        def add(greek: Value, greeks: Buffer) -> Buffer:
            return greeks.write(
                greek, greeks.read(greek) + settled(layout.read(operators.greeks, greek), self.differentiated)
            )

        return _Settled(
            totals.payoff + settled(operators.price[0], self.payoff),
            totals.control + (settled(operators.price[0], self.control) if self.control else 0),
            layout.for_greeks(layout.greeks, add, totals.greeks),
        )

    def _correct(self, frozen: Frozen, operators: CarriedOperators, totals: _Settled, draws: Draws) -> _Settled:
        """Add a chain of pure corrections, their times crowded towards maturity to keep the variance finite."""
        walk, window = self.walk, self.bridge.steps - 1
        stream, size = draws.stream.child(window), walk.motions.size

        def link(count: Value, chain: _Chain) -> _Chain:
            left, frozen, operators, totals = chain
            first = count * (2 * size + 1)
            u = stream.uniform(first)  # The share of time left is u⁴, which is β = ¾.
            later, s = left * u**4, left * (1 - u**4)
            normals = stream.paired_normals(first + 1, 2 * size)
            move = walk.move(frozen, s, walk.motions.mix(normals[:size] * sqrt(s)))
            arrived = walk.freeze(self.maturity - later, move.arrival)
            transit = Transit(self.maturity - left, left, 0, move, arrived, left * u**3 * (4 / CHAIN_COIN))
            operators = self._carry(operators, transit, keep=0)
            last = walk.move(arrived, later, walk.motions.mix(normals[size:] * sqrt(later)))
            return later, arrived, operators, self._settle(operators, last, totals)

        chain = (self.segments[window, 1], frozen, operators, totals)
        return repeat_while(lambda count, _: draws.shared.uniform(count) < CHAIN_COIN, link, chain)[-1]


def settle(operator: Operator, move: Move, mirrored: Move, pay: Callable[[Array], Value]) -> Value:
    """Apply the operator to the payoff at the end of a last move.

    Only the derivative terms use the mirrored move. Keeping it out of the first lets Sobol points work.
    """
    frozen = move.frozen
    up, down = (side.discount * pay(side.arrival) for side in (move, mirrored))
    centre = exp(-frozen.rate * move.s) * pay(frozen.state + frozen.drift * move.s)
    odd, even = move.weights(frozen.pull(operator), move.v)
    return operator.a0 * up + odd * 0.5 * (up - down) + even * (0.5 * (up + down) - centre)


def programs(valuation: Valuation, greeks: Sequence[Column], discretisation: Discretisation) -> Programs:
    grid, payoff, control = valuation.grid, valuation.claim.payoff, valuation.claim.control
    control_payoff = control.payoff if control else None
    differentiated = valuation.claim.differentiated
    walk, maturity = Walk.of(valuation, discretisation, invertible=False), grid.times[-1]
    # Coefficients may kink inside the window, but not jump.
    breakpoints = grid.process.breakpoints[grid.process.breakpoints < maturity]
    window = max([maturity - min(WINDOW * walk.mean_gaps[-1], maturity / 2), *breakpoints])
    edges = np.union1d([0.0, window, maturity], breakpoints)
    edges = walk.even_nodes(window, maturity, edges) if valuation.sobol else edges
    program = PaperProgram(
        walk,
        OperatorLayout.of(valuation, greeks, discretisation, walk.motions.size),
        payoff,
        differentiated,
        control_payoff,
        control.mean if control else 0.0,
        float(grid.discounts()[-1]),
        float(maturity),
        np.column_stack([edges[:-1], np.diff(edges)]),
        Bridge.over(edges, walk.motions.size),
    )
    return [(program, [PAYOFF_COLUMN, CONTROL_COLUMN, Weight(PAYOFF_COLUMN), *greeks, *discretisation.survey_columns])]
