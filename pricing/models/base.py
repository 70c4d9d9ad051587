"""What a model must offer. A `Model` is the request's object; its `Process` is the mathematics."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from pricing.kernels.graph import Array, Value, array
from pricing.kernels.memory import Table
from pricing.market.dividends import Carry
from pricing.market.parameters import Kind, Parameterised
from pricing.market.piecewise import Accumulation, Reals, merged_times
from pricing.market.surfaces import GridSurface
from pricing.models.steps.base import LogForward, Stepper
from pricing.transitions.transition import DIFFUSION, RANDOM_RATE, Term, Transition


class Coefficients(NamedTuple):
    """dX = drift dt + diffusion dW, discounted at `rate` on top of the process's curve."""

    drift: Array
    diffusion: Array
    rate: Value


class Dynamics(Protocol):
    """A frozen dataclass that is traced as part of a program."""

    @property
    def start(self) -> tuple[float, ...]: ...

    @property
    def pieces(self) -> Table:
        """The times, from 0, that start the pieces within which the coefficients are smooth."""

    def coefficients(self, time: Value, state: Array, piece: Value) -> Coefficients: ...

    def underlyings(self, time: Value, state: Array, piece: Value) -> list[Value]: ...


def brownian_motions(dynamics: Dynamics) -> int:
    return int(dynamics.coefficients(0.0, array(dynamics.start), 0).diffusion.shape[1])


class Needs(NamedTuple):
    """What a sampler should know of the payoff."""

    bridged: tuple[int, ...]
    """The underlyings that it looks at between dates."""
    has_black_formula: bool
    discontinuous: bool
    bounded: bool = False


@dataclass(frozen=True, kw_only=True)
class Process(ABC):
    """A model's law between its discrete dividends, and the ways in which it can be simulated."""

    bump_discontinuous: ClassVar[bool] = False
    """Whether its exact paths can jump when a parameter moves a little, as by absorption or a rejected draw."""

    spots: tuple[float, ...]
    rate: Accumulation
    """The curve that discounts; with a random rate, the curve that it is fitted to."""
    dividends: tuple[Accumulation, ...]
    """One per underlying. It equals the rate for an underlying that is itself a forward."""

    @property
    def certain(self) -> bool:
        """Whether it has no randomness at all."""
        return False

    @property
    def random_rate(self) -> bool:
        return False

    @property
    def terms(self) -> frozenset[Term]:
        """The parts of its law. A process that has more than its `dynamics` say must add a term for it here. Only a
        transition that accepts that term can then price it."""
        return frozenset({DIFFUSION, *[RANDOM_RATE] * self.random_rate})

    @property
    def refits_rate(self) -> bool:
        """Whether its short rate is fitted to the curve afresh as time passes."""
        return False

    @property
    def pillars(self) -> Reals:
        """All the times at which an input jumps or kinks."""
        return merged_times(np.inf, *(curve.starts for curve in (self.rate, *self.dividends)))

    @property
    def breakpoints(self) -> Reals:
        """The times at which the diffusion jumps."""
        return np.empty(0)

    @property
    def least_intensity(self) -> float:
        """Where a pilot should start, if the model knows."""
        return 0.0

    @property
    def logarithmic(self) -> tuple[bool, ...] | None:
        """Whether each underlying's state variable, in the same order, is its log; None if some have none."""
        return (True,) * len(self.spots)

    def exact_obstacle(self) -> str | None:
        """Why it has no `exact_transition`, if it has none."""
        return "the model has no exact sampler"

    def poisson_obstacle(self, maturity: float) -> str | None:
        """Why the Poisson scheme does not apply, if it does not. It needs a smooth and invertible diffusion."""
        return None

    @abstractmethod
    def dynamics(self, maturity: float) -> Dynamics: ...

    def separated(self, maturity: float) -> tuple[Dynamics, Reals] | None:
        """If each variable's coefficients depend on it alone and the rate on none: dynamics with a diagonal
        diffusion, and the correlation of the motions that drive them."""
        return None

    @property
    def unmoved_correlation(self) -> Reals | None:
        """The correlation that `separated` gave before a Greek moved it, if one has."""
        return None

    def exact_transition(self, times: Reals, needs: Needs) -> Transition:
        raise NotImplementedError(self.exact_obstacle())

    def stepper(self, maturity: float) -> Stepper | None:
        """A time step that suits it better than Euler's on its dynamics, if it has one."""
        return None

    def step_limits(self, maturity: float) -> list[tuple[int, str]]:
        """The underlyings that its step keeps within a limit that the request does not state, each as "≥ 0"."""
        return []

    def growth(self, underlying: int, times: Reals) -> Reals:
        """log(forward / spot) at the times."""
        growth: Reals = self.rate(times) - self.dividends[underlying](times)
        return growth

    def forwards(self, underlying: int, times: Reals) -> Reals:
        forwards: Reals = self.spots[underlying] * np.exp(self.growth(underlying, times))
        return forwards

    def log_forward(self, maturity: float, underlying: int = 0) -> tuple[Reals, LogForward]:
        """For dynamics that are measured from a forward: the times that start their pieces, and its logarithm."""
        starts = merged_times(maturity, self.pillars)
        return starts, LogForward.through(starts, self.forwards(underlying, starts), self.carry(starts)[underlying])

    def discounts(self, times: Reals) -> Reals:
        discounts: Reals = np.exp(-self.rate(times))
        return discounts

    def carry(self, times: float | Reals) -> Reals:
        """The rate at which each forward grows just after the times, a row per underlying."""
        return np.array([self.rate.rate(times) - dividend.rate(times) for dividend in self.dividends])

    def log_state(self, underlying: int) -> int:
        """For one that can pay discrete dividends: the index of the state variable that moves as its log does."""
        return underlying

    def knows_forward(self, underlying: int) -> bool:
        """Whether `forwards` is its forward, and not only a trend to measure it from."""
        return True

    def keeps_forward(self, maturity: float) -> bool:
        """Whether each discounted underlying is known to have its discounted forward as its mean."""
        return all(map(self.knows_forward, range(len(self.spots))))

    def volatility_grid(self, underlying: int) -> GridSurface | None:
        """Its local volatility, if that is a grid. An adjoint knows how a grid's splines move with its values."""
        return None

    def log_variance(self, underlying: int, times: Reals) -> Reals | None:
        """The variance of the log underlying, if that is a Brownian motion in a deterministic clock."""
        return None

    def log_covariance_rate(self) -> Reals | None:
        """Today's covariance rate of the log underlyings, if they are the whole state."""
        return None


class Model(Parameterised, ABC):
    """A model as a request gives it."""

    lacks: ClassVar[Mapping[Kind, str]] = {}
    """Why it has no parameter of some kind, where that is not obvious. The refusal of a Greek quotes it."""

    @abstractmethod
    def process(self, elapsed: float = 0.0) -> Process:
        """Its law from today, or from when some time has passed."""

    def dividend_payers(self, elapsed: float = 0.0) -> Mapping[int, Carry]:
        """The carry of each underlying that has discrete dividends, in its own currency."""
        return {}

    def each_asset(self) -> tuple[Any, ...]:
        """The objects that hold each asset's own fields."""
        return (self,)

    def with_asset(self, index: int, **changes: Any) -> Self:
        return self.but(**changes)

    @property
    def names(self) -> Mapping[str, int]:
        """What a payoff may call each underlying."""
        return {"S": 0, "S1": 0}

    @property
    def constants(self) -> Mapping[str, float]:
        """Other names that a payoff may use."""
        return {}

    @property
    def positive(self) -> bool:
        """Whether the underlyings can never be negative."""
        return True

    @property
    def has_auxiliary_state(self) -> bool:
        """Whether underlyings after the first may be factors, such as a variance, and not assets."""
        return False

    def volatility_levels(self) -> list[tuple[float, float]]:
        """For each underlying: the number that vega moves, and how much of it makes a lognormal volatility of 1."""
        return [(each.value, 1.0) for key, each in self.inputs().items() if key.kind == "volatility"]
