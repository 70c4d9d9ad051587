"""Time steps as a transition, and the program that prices on them. Euler, Milstein and `adaptive` all use these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pricing.kernels.draws import Draws
from pricing.kernels.functions import exp, minimum, nan_unless_finite
from pricing.kernels.graph import Array, Value, array, select, to_int
from pricing.kernels.loops import repeat
from pricing.kernels.memory import Table
from pricing.kernels.program import Wrapper
from pricing.methods.base import Method, Valuation
from pricing.models.steps.base import Stepper, TimeStep
from pricing.products.contract import Payoff
from pricing.transitions.noise import Noise
from pricing.transitions.path import Path
from pricing.transitions.payouts import Payouts
from pricing.transitions.transition import DIFFUSION, DROPS, RANDOM_RATE, Step, Term, Transition


class _Roughness(NamedTuple):
    """For each variance rate: its last value, and the integrals of its squared change in a step and of its square."""

    last: Array
    changes: Array
    sizes: Array

    def after(self, rates: Sequence[Value], step: Value, length: Value) -> "_Roughness":
        now = array([minimum(rate, 1e100) for rate in rates])
        change, later = now - self.last, select(step < 1, 0.0, length)
        return _Roughness(now, self.changes + change * change * later, self.sizes + now * now * length)

    @property
    def total(self) -> Value:
        return sum(self.changes / (self.sizes + 1e-290))


class _State(NamedTuple):
    variables: Array
    interest: Value
    """The integral of the rate, beyond the curve's."""
    variances: tuple[Value, ...]
    """The variance of each bridged underlying, over the last step."""
    roughness: _Roughness


@dataclass(frozen=True)
class TimeSteps(Transition):
    accepts = frozenset({DIFFUSION, RANDOM_RATE, DROPS})

    stepper: Stepper
    spots: tuple[float, ...]
    bridged: tuple[int, ...]
    steps: Table
    """A row per step: its start, its length, the root of that, and its piece."""
    dates: Table
    """A row per date: the steps before it, its time, its piece and the curve's discount factor."""
    payouts: Payouts | None
    plain: bool = False
    """Whether each step takes pseudo-random normals as they come, which gain nothing from the bridge."""

    @property
    def legs(self) -> Value:
        return self.dates.shape[0] - 1

    def steps_before(self, date: Value) -> Value:
        return to_int(self.dates[date, 0])

    @property
    def notes(self) -> int:
        return len(self.bridged)

    @property
    def sobol_dimensions(self) -> int:
        return 0 if self.plain else super().sobol_dimensions

    def today(self) -> Step:
        return self.resume(0, list(self.spots), list(self.stepper.start))

    def resume(self, date: Value, spots: list[Value], factors: list[Value]) -> Step:
        zeros = array([0.0] * len(factors))
        state = _State(array(factors), 0.0, (0.0,) * len(self.bridged), _Roughness(zeros, zeros, zeros))
        return Step(state, spots, self.dates[date, 3], factors)

    def advance(self, leg: Value, state: _State, noise: Noise) -> Step:
        date, first = leg + 1, self.steps_before(leg)
        state = repeat(self.steps_before(date) - first, lambda i, each: self._step(first + i, each, noise), state)
        spots = self.stepper.underlyings(self.dates[date, 1], state.variables, to_int(self.dates[date, 2]))
        if self.payouts:
            state = state._replace(variables=self.payouts.after(date, state.variables, spots))
        return Step(state, spots, self.dates[date, 3] * exp(-state.interest), list(state.variables), state.variances)

    def _step(self, step: Value, state: _State, noise: Noise) -> _State:
        start, length, root, piece = (self.steps[step, column] for column in range(4))
        stream, size = noise.draws.stream, self.bridge.factors
        normals = stream.normals(step * size, size) if self.plain else noise.normals(step)
        moment = start + length * stream.child(0).uniform(noise.place(step))
        span = TimeStep(
            start, length, root, to_int(piece), moment, normals * root if self.plain else noise.increments(step)
        )
        stepped = self.stepper.advance(span, state.variables, normals, self.bridged)
        rates = stepped.variance_rates
        roughness = state.roughness.after(rates, step, length) if rates else state.roughness
        return _State(stepped.state, state.interest + stepped.interest, stepped.variances[: self.notes], roughness)

    def complete(self, path: Path, state: _State, noise: Noise) -> Path:
        return replace(path, scale=self.stepper.scale, bridged=self.bridged)


@dataclass(frozen=True)
class SteppedProgram(Wrapper):
    """Its columns are the payoff and, if it has a control, that and the roughness."""

    transition: TimeSteps
    payoff: Payoff
    control: Payoff | None = None
    control_mean: float = 0.0

    def path(self, draws: Draws) -> list[Value]:
        return self.simulate(draws)[1]

    def simulate(self, draws: Draws) -> tuple[Path, list[Value]]:
        steps, likelihood = self.transition, draws.likelihood()
        path, end = steps.walk(steps.today().state, Noise.of_path(draws, steps.bridge))
        payoff = self.payoff.value(path.booked(likelihood)) * likelihood + nan_unless_finite(
            *end.variables, end.interest
        )
        if not self.control:
            return path, [payoff]
        control = self.control.value(path) * likelihood - self.control_mean
        return path, [payoff, control, end.roughness.total * likelihood]


class Stepping(Method):
    """A method that takes time steps."""

    def accepts(self, valuation: Valuation) -> frozenset[Term]:
        return TimeSteps.accepts
