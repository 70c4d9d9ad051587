"""The process behind black_scholes, local_volatility and multi_asset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Level
from pricing.kernels.functions import exp, expm1
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.memory import Table
from pricing.market.curves import Curve, accumulate
from pricing.market.dividends import Carry
from pricing.market.hull_white import HullWhite, ShortRate, curve_of
from pricing.market.parameters import Key, Parameter, Parameterised
from pricing.market.piecewise import Accumulation, Reals, merged_times
from pricing.market.stocks import Stock
from pricing.market.surfaces import GridSurface, PiecedSurface, Surface, TermSurface
from pricing.market.volatility import AnyVolatility, as_parameter, check_volatility, moved_volatility, surface
from pricing.models.base import Coefficients, Dynamics, Model, Needs, Process
from pricing.transitions.gaussian import gaussian_transition
from pricing.transitions.payouts import GONE
from pricing.transitions.transition import Transition

_SINGULAR_BELOW = 1e-10


class Asset(Stock, Parameterised):
    """An asset with a lognormal volatility in any form."""

    spot: Level
    volatility: AnyVolatility
    """A number, a term structure of implied volatilities, an expression in S and t, a local grid, or quotes."""
    dividend_yield: Curve = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_volatility(self.volatility, self.spot)
        return self

    def inputs(self) -> dict[Key, Parameter]:
        return super().inputs() | {Key("volatility", 0): Parameter(as_parameter(self.volatility, self.spot))}

    def moved_one(self, key: Key, amount: float) -> Self:
        if key.kind == "volatility":
            return self.but(volatility=moved_volatility(self.volatility, key.place, amount))
        return super().moved_one(key, amount)

    def volatility_level(self) -> tuple[float, float]:
        shape = surface(self.volatility).on_pieces(np.zeros(1))
        return float(shape.at(0.0, np.log(self.spot), 0)), 1.0


@dataclass(frozen=True)
class AssetTerms:
    """How an asset differs from a plain one in the payment currency."""

    drops: bool = False
    """Whether discrete dividends move its state."""
    foreign: bool = False
    """Whether it earns another currency's rate, and so none of a random short rate."""
    quanto_adjustment: float | None = None
    """Its drift falls by this times its local volatility. A lognormal asset's is part of its yield."""


@dataclass(frozen=True)
class _EquityDynamics:
    """The state is log(S / forward) for each asset that moves, and then Hull-White's x."""

    start: tuple[float, ...]
    pieces: Table
    forwards: Table
    """[piece, asset]: the log forward, as intercept and slope in time."""
    surfaces: tuple[PiecedSurface, ...]
    moving: list[int]
    loadings: tuple[tuple[float, ...], ...] | None
    """The rows of a root of the correlation matrix, without their trailing zeros. None if the motions bring it."""
    short_rate: tuple[float, float] | None
    """Hull-White's mean reversion and volatility."""
    terms: tuple[AssetTerms, ...]

    def _log_spots(self, time: Value, state: Array, piece: Value) -> list[Value]:
        logs = [self.forwards[piece, i, 0] + self.forwards[piece, i, 1] * time for i in range(len(self.surfaces))]
        for position, asset in enumerate(self.moving):
            logs[asset] = logs[asset] + state[position]
        return logs

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]:
        return [exp(log_spot) for log_spot in self._log_spots(time, state, piece)]

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients:
        logs = self._log_spots(time, state, piece)
        volatilities, drift, rate = [], [], 0.0
        for asset in self.moving:
            terms, log_spot = self.terms[asset], logs[asset]
            if terms.drops:  # A formula may not bear a spot of 0, and any volatility leaves it there.
                log_spot = select(log_spot < math.log(GONE), self.forwards[0, asset, 0], log_spot)
            volatilities.append(volatility := self.surfaces[asset].at(time, log_spot, piece))
            drift.append(
                -0.5 * volatility * volatility
                - (0 if terms.quanto_adjustment is None else terms.quanto_adjustment * volatility)
            )
        if self.short_rate:
            reversion, volatility = self.short_rate
            rate = state[-1] + 0.5 * (volatility / reversion * expm1(-reversion * time)) ** 2
            drift = [drift[0] if self.terms[0].foreign else rate + drift[0], -reversion * state[-1]]
            volatilities.append(volatility)
        if self.loadings is None or len(volatilities) == 1:
            return Coefficients(array(drift), np.diag(array(volatilities)), rate)
        root = array([[*row, *[0] * (len(self.loadings) - len(row))] for row in self.loadings])
        return Coefficients(array(drift), array(volatilities)[:, None] * root, rate)


@dataclass(frozen=True, kw_only=True)
class Equities(Process):
    """Correlated assets with lognormal or local volatilities."""

    surfaces: tuple[Surface, ...]
    correlation: Reals
    hull_white: HullWhite | None = None
    asset_terms: Mapping[int, AssetTerms] = field(default_factory=dict)
    """The terms of the assets that are not plain."""
    unmoved: Reals | None = None
    """The correlation before a Greek moved it. Its principal axes are kept, since equal ones could swing anywhere."""

    @classmethod
    def lognormal(cls, spot: float, variance: Accumulation, rate: Accumulation, dividend: Accumulation) -> Self:
        """One asset: what other models become when their extra randomness is switched off."""
        return cls(
            spots=(spot,),
            rate=rate,
            surfaces=(TermSurface(variance),),
            dividends=(dividend,),
            correlation=np.eye(1),
        )

    @cached_property
    def _variances(self) -> list[Accumulation] | None:
        terms = [shape.variance for shape in self.surfaces if isinstance(shape, TermSurface)]
        return terms if len(terms) == len(self.surfaces) else None

    @cached_property
    def _terms(self) -> tuple[AssetTerms, ...]:
        return tuple(self.asset_terms.get(i, AssetTerms()) for i in range(len(self.spots)))

    @cached_property
    def _noisy(self) -> list[bool]:
        return [
            bool(self.hull_white or not isinstance(shape, TermSurface) or shape.variance.rates.any())
            for shape in self.surfaces
        ]

    @cached_property
    def _moving(self) -> list[int]:
        return [i for i, noisy in enumerate(self._noisy) if noisy or self._terms[i].drops]

    @property
    def certain(self) -> bool:
        return not any(self._noisy)

    @property
    def random_rate(self) -> bool:
        return self.hull_white is not None

    @property
    def refits_rate(self) -> bool:
        return self.random_rate

    @property
    def pillars(self) -> Reals:
        return merged_times(np.inf, super().pillars, *(shape.breaks for shape in self.surfaces))

    @property
    def breakpoints(self) -> Reals:
        return merged_times(np.inf, *(s.breaks for s in self.surfaces if isinstance(s, TermSurface)))

    @property
    def least_intensity(self) -> float:
        return 2 * self.hull_white.mean_reversion if self.hull_white else 0.0

    @property
    def logarithmic(self) -> tuple[bool, ...] | None:
        return super().logarithmic if len(self._moving) == len(self.spots) else None

    def exact_obstacle(self) -> str | None:
        return "a local volatility has no exact sampler" if self._variances is None else None

    def poisson_obstacle(self, maturity: float) -> str | None:
        if np.linalg.eigvalsh(self._factor_correlation())[0] < _SINGULAR_BELOW:
            return "the Poisson scheme needs an invertible diffusion, and the correlation is singular"
        starts = merged_times(maturity, self.breakpoints)
        for asset in self._moving:
            pieced = self.surfaces[asset].on_pieces(starts)
            checked = range(len(starts)) if isinstance(self.surfaces[asset], TermSurface) else [0]
            if any(pieced.at(starts[piece], np.log(self.spots[asset]), piece) == 0 for piece in checked):
                return "the Poisson scheme needs an invertible diffusion, and a volatility is zero for a time"
        return None

    def _factor_correlation(self) -> Reals:
        if self.hull_white:
            return np.array([[1, self.hull_white.correlation], [self.hull_white.correlation, 1]])
        return self.correlation[np.ix_(self._moving, self._moving)]

    def separated(self, maturity: float) -> tuple[Dynamics, Reals] | None:
        return (
            None if self.hull_white else (replace(self.dynamics(maturity), loadings=None), self._factor_correlation())
        )

    def dynamics(self, maturity: float) -> _EquityDynamics:
        starts = merged_times(maturity, self.pillars)
        slopes = self.carry(starts)
        levels = np.array([np.log(spot) + self.growth(i, starts) for i, spot in enumerate(self.spots)])
        loadings, rate = _root(self._factor_correlation()), self.hull_white
        return _EquityDynamics(
            start=(0.0,) * len(loadings),
            pieces=starts,
            forwards=np.stack([levels - slopes * starts, slopes]).T.copy(),
            surfaces=tuple(shape.on_pieces(starts) for shape in self.surfaces),
            moving=self._moving,
            loadings=loadings,
            # 1e-100 gives the limit at zero mean reversion to the last bit.
            short_rate=(max(rate.mean_reversion, 1e-100), rate.volatility) if rate else None,
            terms=self._terms,
        )

    def exact_transition(self, times: Reals, needs: Needs) -> Transition:
        assert self._variances is not None
        growth = np.column_stack([self.growth(i, times) for i in range(len(self.spots))])
        return gaussian_transition(
            times,
            self.spots,
            self._variances,
            self.correlation,
            growth,
            -self.rate(times),
            self.hull_white,
            needs.bridged,
            earns_rate=not (self.hull_white and self._terms[0].foreign),
            unmoved=self.unmoved,
        )

    @property
    def unmoved_correlation(self) -> Reals | None:
        return None if self.unmoved is None else self.unmoved[np.ix_(self._moving, self._moving)]

    def log_state(self, underlying: int) -> int:
        return self._moving.index(underlying)

    def knows_forward(self, underlying: int) -> bool:
        terms = self._terms[underlying]
        return terms.quanto_adjustment is None and not (terms.foreign and self.hull_white)

    def keeps_forward(self, maturity: float) -> bool:
        return all(
            self.knows_forward(i) and shape.keeps_forward(self.spots[i], maturity)
            for i, shape in enumerate(self.surfaces)
        )

    def volatility_grid(self, underlying: int) -> GridSurface | None:
        return shape if isinstance(shape := self.surfaces[underlying], GridSurface) else None

    def log_variance(self, underlying: int, times: Reals) -> Reals | None:
        return self._variances[underlying](times) if self._variances and not self.hull_white else None

    def log_covariance_rate(self) -> Reals | None:
        if self.hull_white or not self._variances:
            return None
        deviations = np.sqrt([variance.rates[0] for variance in self._variances])
        return np.asarray(self.correlation * np.outer(deviations, deviations))


def _root(correlation: Reals) -> tuple[tuple[float, ...], ...]:
    """The Cholesky factor's rows; for a singular matrix, which only Euler takes, the principal components."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < _SINGULAR_BELOW:
        return tuple(map(tuple, (vectors * np.sqrt(np.abs(eigenvalues)))[:, ::-1].tolist()))
    return tuple(tuple(row[: i + 1]) for i, row in enumerate(np.linalg.cholesky(correlation).tolist()))


def equities(assets: tuple[Asset, ...], correlation: Reals, rate: ShortRate, elapsed: float) -> Equities:
    """The process for a request's assets and rate."""
    rates, yields, terms = accumulate(curve_of(rate), elapsed), [], {}
    surfaces = tuple(surface(asset.volatility, elapsed) for asset in assets)
    for i, (asset, shape) in enumerate(zip(assets, surfaces, strict=True)):
        variance = shape.variance if isinstance(shape, TermSurface) else None
        yields.append(asset.lost_yield(rates, asset.dividend_yield, elapsed, variance))
        terms[i] = AssetTerms(
            asset.drops,
            bool(asset.quanto),
            asset.quanto_adjustment if asset.quanto_adjustment and not variance else None,
        )
    return Equities(
        spots=tuple(asset.spot for asset in assets),
        rate=rates,
        surfaces=surfaces,
        dividends=tuple(yields),
        asset_terms=terms,
        correlation=correlation,
        hull_white=rate if isinstance(rate, HullWhite) and rate.volatility > 0 else None,
    )


def dividend_payers(assets: tuple[Any, ...], rate: ShortRate, elapsed: float) -> Mapping[int, Carry]:
    payers = {i: asset for i, asset in enumerate(assets) if asset.dividends}
    return {i: a.own_carry(accumulate(curve_of(rate), elapsed), a.dividend_yield, elapsed) for i, a in payers.items()}


class SingleAsset(Asset, Model):
    """One asset and a short rate."""

    rate: ShortRate
    """A continuously compounded decimal, a zero curve, or a Hull-White rate."""

    @model_validator(mode="after")
    def _check_escrow(self) -> Self:
        if self.dividend_model == "escrowed" and self.earns_random_rate and any(d.amount for d in self.dividends or ()):
            raise Refusal(
                "dividend_model",
                "under a Hull-White rate the value of the dividends to come is random, which is not modelled; use spot",
            )
        return self

    @property
    def earns_random_rate(self) -> bool:
        return isinstance(self.rate, HullWhite) and self.rate.volatility > 0 and not self.quanto

    def inputs(self) -> dict[Key, Parameter]:
        return super().inputs() | (self.rate.inputs() if isinstance(self.rate, HullWhite) else {})

    def moved_one(self, key: Key, amount: float) -> Self:
        if key.underlying is None and isinstance(self.rate, HullWhite):
            return self.but(rate=self.rate.moved_one(key, amount))
        return super().moved_one(key, amount)

    def process(self, elapsed: float = 0.0) -> Process:
        return equities((self,), np.eye(1), self.rate, elapsed)

    def dividend_payers(self, elapsed: float = 0.0) -> Mapping[int, Carry]:
        return dividend_payers((self,), self.rate, elapsed)

    def volatility_levels(self) -> list[tuple[float, float]]:
        return [self.volatility_level()]
