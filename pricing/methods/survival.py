"""Survival conditioning (Alm, Harrach, Harrach and Keller, 2013) on lognormal assets.

Each step's first principal component is drawn given that the product lives through the date, and the path is weighted
by the chance of that. What it pays on ending is added with the other chance. The jump at the level is then gone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, maximum, minimum, nan_unless_finite, normal_cdf, normal_quantile
from pricing.kernels.graph import Array, Value, array, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Buffer, Table
from pricing.kernels.program import PathProgram
from pricing.methods.base import Valuation
from pricing.products.exits import exits_of
from pricing.products.payoffs import Payoff
from pricing.products.scripts.payoff import Scene, ScriptPayoff, State
from pricing.products.scripts.scripted import Scripted
from pricing.samplers.gaussian import GaussianSampler
from pricing.samplers.path import Path, Sampler, record

_LEAST_LOADING = 0.2
"""Of the first component, as a share of a step's deviation. With less, the conditioned path all but jumps."""
_MOST_ASSETS = 16
_NO_LEVEL = 1e4
"""In log spot."""


class _Step(NamedTuple):
    logs: Array
    """Of the spots after it, but for its first component."""
    loadings: Array
    uniform: Value
    below: Value
    """The chance that it ends below the floor."""
    chance: Value
    """That it lives on."""

    def moved(self, uniform: Value) -> Array:
        return self.logs + self.loadings * normal_quantile(minimum(maximum(uniform, 1e-300), 1 - 2.0**-53))

    def surviving(self) -> Array:
        return self.moved(self.below + self.chance * self.uniform)


@dataclass(frozen=True)
class _Conditioned:
    """Its columns are the payoff and a control of 0."""

    sampler: GaussianSampler
    loadings: Table
    """The sampler's, with the first component's sign such that it raises the underlyings below."""
    underlyings: list[int]
    levels: Table
    """[step, underlying]: in the terms of the sampler's shocks. The floor is last."""
    floored: bool

    @property
    def sobol_dimensions(self) -> int:
        return self.sampler.sobol_dimensions

    @property
    def capacity(self) -> int:
        return self.sampler.capacity

    def _step(self, motions: Buffer, step: Value, logs: Array) -> _Step:
        first, *others = self.sampler.bridge.normals(motions, step)
        rows = array([[self.loadings[step, i, j] for j in range(len(logs))] for i in range(len(logs))])
        logs = logs + [sum(loading * z for loading, z in zip(row[1:], others, strict=True)) for row in rows]

        def edge(place: int, asset: int) -> Value:
            return (self.levels[step, place] - logs[asset]) * (1 / rows[asset, 0])

        def chance_below(z: Value) -> Value:
            return normal_cdf(minimum(maximum(z, -37.0), 37.0))

        below = chance_below(edge(len(self.underlyings), self.underlyings[0])) if self.floored else 0
        above = chance_below(maximum(*(edge(*each) for each in enumerate(self.underlyings))))
        return _Step(logs, rows[:, 0], normal_cdf(first), below, above - below)

    def _spots(self, step: Value, logs: Array) -> list[Value]:
        return [spot * exp(logs[i] + self.sampler.drifts[step, i]) for i, spot in enumerate(self.sampler.spots)]


@dataclass(frozen=True)
class _KnockOut(_Conditioned):
    payoff: Payoff
    rebate: float

    def path(self, draws: Draws) -> list[Value]:
        sampler, motions = self.sampler, self.sampler.bridge.draw(draws)

        def advance(step: Value, carried: tuple[Buffer, Array, Value]) -> tuple[Buffer, Array, Value]:
            taken = self._step(motions, step, carried[1])
            logs = taken.surviving()
            rows = record(carried[0], step + 1, self._spots(step, logs), exp(sampler.steps[step, 0]))
            return rows, logs, carried[2] * taken.chance

        today = record(Buffer.empty(), 0, sampler.spots, 1.0), array([0.0] * len(sampler.spots)), 1.0
        rows, _, alive = repeat(sampler.bridge.steps, advance, today)
        path = Path(rows, len(sampler.spots), sampler.bridge.steps)
        return [(alive * self.payoff.value(path) + (1 - alive) * self.rebate) * draws.likelihood(), 0.0]


@dataclass(frozen=True)
class _Called(_Conditioned):
    """On each date the script runs twice from one state: on spots that end it, and on those that the path keeps."""

    payoff: ScriptPayoff
    first_rounds: Table
    discounts: Table

    def path(self, draws: Draws) -> list[Value]:
        sampler, motions, likelihood = self.sampler, self.sampler.bridge.draw(draws), draws.likelihood()

        def seen(weight: Value) -> Path:
            path = _Discounts(Buffer.empty(), 0, sampler.bridge.steps, discounts=self.discounts, weight=weight)
            return path.booked(likelihood, lambda _: weight)

        def run(step: Value, state: State, logs: Array, weight: Value) -> State:
            rounds, path = [to_int(self.first_rounds[step + i]) for i in (1, 2)], seen(weight)
            spots = self._spots(step, logs)
            scene = Scene(lambda _: spots, path.discount, self.payoff.ledger(path))
            return self.payoff.code.run((rounds[0], rounds[1]), state, scene)

        def advance(step: Value, carried: tuple[State, Array, Value]) -> tuple[State, Array, Value]:
            state, logs, alive = carried
            taken = self._step(motions, step, logs)
            lost = 1 - taken.chance
            ended = run(step, state, taken.moved(taken.chance + lost * taken.uniform), alive * lost)
            logs, alive = taken.surviving(), alive * taken.chance
            return run(step, state._replace(total=ended.total, totals=ended.totals), logs, alive), logs, alive

        today = self.payoff.opening(seen(1.0)), array([0.0] * len(sampler.spots)), 1.0
        state, logs, alive = repeat(sampler.bridge.steps, advance, today)
        return [(self.payoff.closing(seen(alive), state) + nan_unless_finite(*logs)) * likelihood, 0.0]


@dataclass(frozen=True, kw_only=True)
class _Discounts(Path):
    """All that a script asks of a path besides the spots of the date at hand."""

    discounts: Table
    weight: Value

    def discount(self, date: Value) -> Value:
        return self.discounts[date] * self.weight


def conditioned(valuation: Valuation, sampler: Sampler) -> PathProgram | None:
    """None where it does not apply."""
    market, product = valuation.market, valuation.product
    plain = isinstance(sampler, GaussianSampler) and not market.process.random_rate and valuation.claim.jumps
    if not (plain and len(market.spots) <= _MOST_ASSETS and (exits := exits_of(product, market))):
        return None
    assert isinstance(sampler, GaussianSampler)
    assets, loadings = exits.underlyings, np.array(sampler.loadings)
    loadings[:, :, 0] *= np.sign(loadings[:, assets[:1], 0])
    if not (loadings[:, assets, 0] > _LEAST_LOADING * np.linalg.norm(loadings[:, assets], axis=2)).all():
        return None
    with np.errstate(divide="ignore"):
        logs = np.log(np.column_stack([exits.levels, exits.floors])[1:])
    places = [*assets, assets[0]]
    levels = np.clip(logs - np.log(sampler.spots)[places] - sampler.drifts[:, places], -_NO_LEVEL, _NO_LEVEL)
    common = sampler, loadings, assets, levels, bool(exits.floors.any())
    if exits.rebate is not None:
        return _KnockOut(*common, valuation.claim.payoff, float(exits.rebate * market.discounts()[-1]))
    assert isinstance(product, Scripted)
    return _Called(*common, *product.by_date(market), market.discounts())
