"""Survival conditioning (Alm, Harrach, Harrach and Keller, 2013) on lognormal assets.

Each step's first principal component is drawn given that the product lives through the date, and the path is weighted
by the chance of that. What it pays on ending is added with the other chance. The jump at the level is then gone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing.kernels.draws import Draws
from pricing.kernels.functions import maximum, minimum, nan_unless_finite, normal_cdf, normal_quantile
from pricing.kernels.graph import Value, array
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.kernels.program import PathProgram, Wrapper
from pricing.methods.base import Valuation
from pricing.products.contract import Contract, Scene, State
from pricing.transitions.gaussian import GaussianTransition
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.transition import Step, Transition

_LEAST_LOADING = 0.2
"""The first component's least share of a step's deviation. With less, the conditioned path all but jumps."""
_MOST_ASSETS = 16
_NO_LEVEL = 1e4
"""In log spot."""


@dataclass(frozen=True)
class _Surviving(Transition):
    """A leg's notes are the chance of surviving it and, for a contract that needs them, spots on which it does not."""

    gaussian: GaussianTransition
    """With the sign of its first component such that this raises the underlyings below."""
    underlyings: list[int]
    levels: Table
    """[leg, underlying]: in the terms of the sampler's shocks. The floor is last."""
    floored: bool
    with_exits: bool

    @property
    def notes(self) -> int:
        return 1 + self.with_exits * len(self.gaussian.spots)

    def today(self) -> Step:
        return self.gaussian.today()

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        raise NotImplementedError("its levels are measured from today")

    def advance(self, leg: Value, state: Any, noise: Noise) -> Step:
        (first, *others), size = noise.normals(leg), len(self.gaussian.spots)
        rows = array([[self.gaussian.loadings[leg, i, j] for j in range(size)] for i in range(size)])
        logs = state.logs + [sum(loading * z for loading, z in zip(row[1:], others, strict=True)) for row in rows]

        def edge(place: int, asset: int) -> Value:
            return (self.levels[leg, place] - logs[asset]) * (1 / rows[asset, 0])

        def chance_below(z: Value) -> Value:
            return normal_cdf(minimum(maximum(z, -37.0), 37.0))

        def step_at(uniform: Value) -> Step:
            z = normal_quantile(minimum(maximum(uniform, 1e-300), 1 - 2.0**-53))
            return self.gaussian.shocked(leg, state._replace(logs=logs), rows[:, 0] * z)

        below = chance_below(edge(len(self.underlyings), self.underlyings[0])) if self.floored else 0
        chance = chance_below(maximum(*(edge(*each) for each in enumerate(self.underlyings)))) - below
        uniform = normal_cdf(first)
        exits = step_at(chance + (1 - chance) * uniform).spots if self.with_exits else []
        return step_at(below + chance * uniform)._replace(notes=[chance, *exits])


@dataclass(frozen=True)
class _Conditioned(Wrapper):
    """Its columns are the payoff and a control of 0."""

    transition: _Surviving
    contract: Contract
    rebate: float | None
    """What an exit is worth today, if that is known."""

    def path(self, draws: Draws) -> list[Value]:
        transition, likelihood = self.transition, draws.likelihood()
        path, _ = transition.walk(transition.today().state, Noise.of_path(draws, transition.bridge))
        if self.rebate is None:
            return [self._with_exits(path, likelihood) * likelihood, 0.0]
        alive = repeat(path.last, lambda leg, alive: alive * path.note(leg + 1, 0), 1.0)
        return [(alive * self.contract.value(path) + (1 - alive) * self.rebate) * likelihood, 0.0]

    def _with_exits(self, path: Path, likelihood: Value) -> Value:
        """On each date the contract runs twice from one state: on spots that end it, and on those of the path."""
        contract = self.contract

        def scene(weight: Value) -> Scene:
            whole = contract.scene(path.booked(likelihood, lambda _: weight))
            return whole._replace(discount=lambda date: path.discount(date) * weight)

        def advance(leg: Value, carried: tuple[State, Value]) -> tuple[State, Value]:
            (state, alive), date = carried, leg + 1
            chance, *exits = (path.note(date, i) for i in range(path.notes))
            ended = contract.on(date, state, scene(alive * (1 - chance))._replace(spots=lambda _: exits))
            state = state._replace(total=ended.total, totals=ended.totals)
            return contract.on(date, state, scene(alive * chance)), alive * chance

        state, alive = repeat(path.last, advance, (contract.opening(scene(1.0)), 1.0))
        return contract.closing(scene(alive), state) + nan_unless_finite(*path.spots(path.last))


def conditioned(valuation: Valuation, sampler: Transition) -> PathProgram | None:
    """None where it does not apply."""
    grid, claim = valuation.grid, valuation.claim
    if not isinstance(sampler, GaussianTransition) or grid.process.random_rate or len(grid.spots) > _MOST_ASSETS:
        return None
    plain = claim.discontinuous and not (valuation.product.continuous_monitors or grid.payouts)
    if not (exits := claim.payoff.exits(len(grid.dates)) if plain else None):
        return None
    assets, loadings = exits.underlyings, np.array(sampler.loadings)
    loadings[:, :, 0] *= np.sign(loadings[:, assets[:1], 0])
    if not (loadings[:, assets, 0] > _LEAST_LOADING * np.linalg.norm(loadings[:, assets], axis=2)).all():
        return None
    with np.errstate(divide="ignore"):
        logs = np.log(np.column_stack([exits.levels, exits.floors])[1:])
    places, floored = [*assets, assets[0]], bool(exits.floors.any())
    if floored and exits.rebate is None:
        return None  # Spots that end a contract are drawn above its levels only.
    levels = np.clip(logs - np.log(sampler.spots)[places] - sampler.drifts[1:, places], -_NO_LEVEL, _NO_LEVEL)
    gaussian = replace(sampler, loadings=loadings)
    transition = _Surviving(sampler.bridge, gaussian, assets, levels, floored, exits.rebate is None)
    rebate = None if exits.rebate is None else float(exits.rebate * grid.discounts()[-1])
    return _Conditioned(transition, valuation.product.contract(grid), rebate)
