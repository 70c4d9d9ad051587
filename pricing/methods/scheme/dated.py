"""The dated scheme: a path is its underlyings on the dates and a weight on each date, which any payoff can read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pricing.kernels.draws import Draws
from pricing.kernels.functions import nan_unless_finite
from pricing.kernels.graph import Array, Value, array, select
from pricing.kernels.loops import repeat
from pricing.kernels.marks import fixed, now, nudged
from pricing.kernels.memory import Buffer, Table
from pricing.kernels.program import Wrapper
from pricing.methods.adjoint import AdjointEstimator
from pricing.methods.scheme.legs import SchemeTransition
from pricing.products.contract import Payoff
from pricing.transitions.noise import Noise
from pricing.transitions.path import Factors, Path, record

_Rows = tuple[Buffer, Array, Value, Value, Value, list[Value], Buffer, Value]
_Read = Callable[[Value, int], Value]
"""From a date and a place: the spots of the leg that ends there, and then its notes."""


@dataclass(frozen=True, kw_only=True)
class _Unweighted(Path):
    discounts: Table

    def discount(self, date: Value) -> Value:
        return self.discounts[date]


@dataclass(frozen=True)
class DatedProgram(Wrapper):
    """Its columns are the payoff, the control and the weight; each Greek and its weight; and the survey."""

    legs: SchemeTransition
    payoff: Payoff
    hedged: Payoff | None
    """What the Greeks differentiate, if not the payoff."""
    control: Payoff
    control_mean: float
    ends_early: bool
    """Whether a path's weight is held from the date on which its payoff ends."""
    adjoint: AdjointEstimator | None = None

    @property
    def width(self) -> int:
        """The numbers in a leg."""
        return len(self.legs.spots) + self.legs.notes

    def path(self, draws: Draws) -> list[Value]:
        return self.simulate(draws)[1]

    def simulate(self, draws: Draws) -> tuple[Path, list[Value]]:
        legs, count = self.legs, len(self.legs.spots)
        walked, end = legs.walk(legs.today().state, Noise.of_path(draws, legs.bridge))
        path, scores = self.scores(
            lambda date, place: walked.spot(date, place) if place < count else walked.note(date, place - count),
            lambda greek, kind: end.greeks.read(legs.layout.place(greek, kind)),
            draws,
            walked.factors,
        )
        return path, [*scores, *legs.layout.results(end.survey)]

    def scores(
        self,
        read: _Read,
        first_factor: Callable[[int, int], Value],
        draws: Draws,
        state: Factors = lambda _: [],
    ) -> tuple[Path, list[Value]]:
        """The path and its columns but the survey, from the legs and from each Greek's factors on the first date."""
        legs, likelihood, guarded_from = self.legs, draws.likelihood(), now()
        path, later_weight, later_weights, score = self._assemble(read)
        path = replace(path, stream=draws.stream, factors=state)
        factors = [read(1, len(legs.spots) + kind) for kind in range(len(legs.kinds))]
        value = self.payoff.value(
            path.booked(likelihood, lambda date: factors[legs.unit_kind] * later_weights.read(date))
        )
        payoff = (value + nan_unless_finite(path.discount(path.last))) * likelihood
        weight = (factors[legs.unit_kind] * later_weight - 1) * likelihood
        columns = [payoff, self.control.value(path) * likelihood - self.control_mean * (1 + weight), weight]
        if legs.layout.greeks:
            # A payoff is linear in the first leg's factors, and a Greek differs from the price only in those.
            parts = [part * (likelihood / factors[0]) for part in self._parts(path, value)]
            for greek in range(legs.layout.greeks):
                own = [first_factor(greek, kind) for kind in range(len(legs.kinds))]
                columns.append(array([own[0], *own[legs.monitored_kind :]]) @ array(parts))
                columns.append((own[legs.unit_kind] * later_weight - legs.layout.starts[greek, 0]) * likelihood)
        if adjoint := self.adjoint:
            price = payoff - adjoint.control_weight * columns[1] - adjoint.baseline * (weight + likelihood)
            smoothed = self._smoothed(adjoint, path) * likelihood
            columns += adjoint.objectives(price, smoothed, nudged(1.0, score), guarded_from)
        return path, columns

    def _smoothed(self, adjoint: AdjointEstimator, path: Path) -> Value:
        if not adjoint.smoothed:
            return 0
        plain = _Unweighted(path.rows, path.underlyings, path.last, discounts=self.legs.discounts)
        control = self.control.value(plain) - fixed(self.control_mean)
        return adjoint.smoothed.value(plain) - adjoint.control_weight * control - adjoint.baseline

    def _assemble(self, read: _Read) -> tuple[Path, Value, Buffer, Value]:
        """The path; the weight of the legs after the first without the rate, of all and by date; and the score."""
        legs, count = self.legs, len(self.legs.spots)

        def add(previous: Value, carried: _Rows) -> _Rows:
            rows, before, weight, unit, alive, memory, units, score = carried
            date = previous + 1
            leg = [read(date, i) for i in range(self.width)]
            spots, factors = leg[:count], leg[count : count + len(legs.kinds)]
            if legs.holds:
                score = score + select(alive | legs.random_rate, leg[-1], 0.0)
            unit = unit * select(alive & (date > 1), factors[legs.unit_kind], 1.0)
            if not legs.random_rate:
                spots = [select(alive, *pair) for pair in zip(spots, before, strict=True)]
            weight = weight * (factors[0] if legs.random_rate else select(alive, factors[0], 1.0))
            notes = self._notes(date, [factor / factors[0] for factor in factors[legs.monitored_kind :]])
            rows = record(rows, date, spots, legs.discounts[date] * weight, *notes)
            if self.ends_early:
                ends, memory = self.payoff.ends(date, spots, memory)
                alive = alive & ~ends
            return rows, array(spots), weight, unit, alive, memory, units.write(date, unit), score

        last, today = legs.legs, record(Buffer.empty(), 0, self.legs.spots, 1.0)
        first = today, array(self.legs.spots), 1.0, 1.0, True, self.payoff.memory, Buffer.empty(), 0
        rows, _, _, unit, _, _, units, score = repeat(last, add, first)
        return Path(rows, count, last, 2 * bool(legs.monitor), weighed=bool(legs.monitor)), unit, units, score

    def _notes(self, date: Value, factors: list[Value]) -> list[Value]:
        """A leg's survival and interest, from the factors of the monitor's kinds over that of the first kind."""
        return [factors[0], sum(factors[1:]) / self.legs.discounts[date]] if factors else []

    def _parts(self, path: Path, value: Value) -> list[Value]:
        """What is paid if the first leg touches a barrier, and what more for each unit of the monitor's own factors."""
        payoff, count = self.hedged or self.payoff, len(self.legs.kinds) - self.legs.monitored_kind
        if not count:
            return [payoff.value(path) if self.hedged else value]
        values = []
        for unit in range(-1, count):
            path = path.rewritten(1, *self._notes(1, [float(kind == unit) for kind in range(count)]))
            values.append(payoff.value(path))
        return [values[0], *(each - values[0] for each in values[1:])]
