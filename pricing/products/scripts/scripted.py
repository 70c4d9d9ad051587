"""What is left of a script once today's events are settled, as a product that any method can price."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ConfigDict

from pricing.inputs.statements import reads, statements, steps_of, stops
from pricing.market.piecewise import Reals
from pricing.models.base import Model, Process
from pricing.products.base import Claim, ContinuousMonitor, Product
from pricing.products.contract import Payoff
from pricing.products.flows import Flows
from pricing.products.grid import SimulationGrid
from pricing.products.monitoring import Monitor
from pricing.products.payoffs import Cash
from pricing.products.scripts.payoff import Code, ScriptPayoff
from pricing.products.scripts.spans import Span
from pricing.products.scripts.survey import Survey, survey
from pricing.products.scripts.timetable import Timetable
from pricing.products.scripts.today import Settlement, settle

_KEPT = 8
_latest: dict[str, "Scripted"] = {}


class Written(Product):
    """A product that is a script. It is priced as what `resolved` makes of it."""

    @abstractmethod
    def written(self, model: Model, process: Process) -> "Scripted":
        """It may read only the model's names, constants and sign, the spots, and whether the rate is random."""

    def resolved(self, model: Model, process: Process) -> Product:
        return self.scripted(model, process)

    def scripted(self, model: Model, process: Process) -> "Scripted":
        """A request is posed when it is checked and again when it is run, so the latest few are kept."""
        setting = [*model.names.items()], [*model.constants.items()], model.positive, process.spots, process.random_rate
        key = repr((self.model_dump(), self.__pydantic_private__, setting))
        scripted = _latest.get(key) or self.written(model, process)
        _latest[key] = scripted
        for old in list(_latest)[:-_KEPT]:
            _latest.pop(old, None)
        return scripted

    def claim(self, grid: SimulationGrid) -> Claim:
        raise TypeError("a script has no claim until it is resolved on a model")


class Scripted(Product):
    """Its maturity is as far as paths must run, which under a random rate is to its last payment."""

    model_config = ConfigDict(defer_build=True)

    whole: Timetable
    start: Mapping[int, float]
    spots: tuple[float, ...]
    """The spots that decided today's events."""
    today: Settlement
    later: Timetable
    carried: list[int]
    positive: bool
    random_rate: bool
    flows: Flows | None
    monitor: Monitor | None
    """A continuous one. The script's first variable then starts as the chance that it is touched, so its payments must
    be linear in that variable, and read it no earlier than the monitor ends."""

    @classmethod
    def of(
        cls,
        script: tuple[Timetable, Mapping[int, float]],
        maturity: float,
        model: Model,
        process: Process,
        monitor: Monitor | None = None,
    ) -> "Scripted":
        whole, start = script
        today = settle(whole, start, process.spots, process.spots)
        later, carried = (whole.after_today() if today.ending is None else Timetable((), whole.underlyings)).reduced()
        payments = np.union1d(later.payments, list(today.payments))
        last = max([*payments[-1:], *later.dates[-1:]], default=0.0)
        reported = len(payments) > 1 or (payments < maturity).any()
        horizon = max(maturity, last if process.random_rate else 0.0) if later.routines else last
        return cls.model_construct(
            maturity=float(horizon),
            whole=whole,
            start=start,
            spots=process.spots,
            today=today,
            later=later,
            carried=carried,
            positive=model.positive,
            random_rate=process.random_rate,
            flows=Flows.on([*payments, *later.endings, last]) if reported else None,
            monitor=monitor if later.routines else None,
        )

    @cached_property
    def dates(self) -> tuple[float, ...]:
        dates = {*self.later.dates.tolist(), *(self.monitor.dates if self.monitor else ())}
        if self.random_rate:
            dates |= {*self.later.payments.tolist(), *self.today.payments} - {0.0}
        return tuple(sorted(dates))

    @property
    def continuous_monitors(self) -> tuple[ContinuousMonitor, ...]:
        return self.monitor.continuous_monitors if self.monitor else ()

    @cached_property
    def triggers(self) -> tuple[tuple[int, float], ...]:
        levels = sorted(self.survey.triggers or ())
        if self.monitor:
            return (*levels, *self.monitor.triggers)
        return tuple((underlying, level) for underlying, level in levels if level > 0 or not self.positive)

    def levels(self, underlying: int) -> tuple[float, ...] | None:
        return super().levels(underlying) if underlying in self.underlyings else None

    @cached_property
    def underlyings(self) -> list[int]:
        """The underlyings that it reads after today."""
        read = (reads(steps_of(each)) for routine in self.later.routines for each in statements(routine.body))
        return sorted(slot for slot in frozenset().union(*read) if slot < self.later.underlyings)

    @cached_property
    def survey(self) -> Survey:
        start = {slot: Span.constant(value) for slot, value in self.starts(self.today).items()}
        if self.monitor:
            start[self.later.underlyings] = Span(0.0, 1.0, random=True, lines=None, name=hash("touched"))
        if choice := self.whole.choice:
            start[choice.variable] = Span(-math.inf, math.inf, random=True, lines=None, name=hash("choice"))
        return survey(self.later, start, positive=self.positive)

    def starts(self, today: Settlement) -> dict[int, float]:
        return {slot: float(today.variables[slot].value) if slot in today.variables else 0.0 for slot in self.carried}

    def worth(self, grid: SimulationGrid) -> tuple[float, float]:
        owed = [amount for time, amount in self.today.payments.items() if time > 0]
        times = np.array([*self.later.payments, *self.today.payments, 0.0]) - grid.elapsed
        # Under negative rates, a payment off the path's dates may be worth more than any on them.
        scale = max(float(grid.process.discounts(times).max() / grid.discounts().max()), 1.0)
        return (
            scale * (self.survey.lowest + sum(min(amount, 0) for amount in owed)),
            scale * (self.survey.highest + sum(max(amount, 0) for amount in owed)),
        )

    @property
    def _holds_spot(self) -> bool:
        moves = any(slot in self.today.variables and self.today.variables[slot].moves for slot in self.later.needed)
        return moves or self.today.pays_spot

    def _today(self, grid: SimulationGrid) -> Settlement:
        return settle(self.whole, self.start, self.spots, grid.spots) if self._holds_spot else self.today

    def claim(self, grid: SimulationGrid) -> Claim:
        claim = self._later_claim(grid, today := self._today(grid))
        return replace(claim, holds_spot=self._holds_spot, paid_today=today.payments.get(0.0, 0.0), flows=self.flows)

    def contract(self, grid: SimulationGrid) -> ScriptPayoff:
        today = self._today(grid)
        owed = {time: amount for time, amount in today.payments.items() if time > 0}
        code = self._code(grid, self.later, self.carried, self.starts(today), by_date=True)
        return ScriptPayoff(*code, *self._terms(grid, owed))

    def _later_claim(self, grid: SimulationGrid, today: Settlement) -> Claim:
        found, owed = self.survey, {time: amount for time, amount in today.payments.items() if time > 0}
        if not self.later.routines and len(owed) <= 1:
            return Claim.cash(sum(owed.values()))
        if found.lowest == found.highest and not (owed or (self.flows and len(self.later.endings))):
            return Claim.cash(0)
        payoff = self._payoff(grid, self.starts(today), owed)
        can_vanish = any(map(grid.can_vanish, self.underlyings))
        # A control would need the rest of a path that has ended, which costs more than it could save.
        has_control = self.underlyings and not payoff.may_end
        return Claim(
            payoff,
            grid.portfolio(dict.fromkeys(self.underlyings, 1.0)) if has_control else None,
            discontinuous=found.discontinuous,
            lipschitz=found.lipschitz and not (found.has_roots and can_vanish),
            bounded=found.bounded,
            outgrows_spots=found.degree > 1,
        )

    def _payoff(self, grid: SimulationGrid, start: Mapping[int, float], owed: Mapping[float, float]) -> Payoff:
        later = self.later
        parts = *self._code(grid, later, self.carried, start, by_date=False), *self._terms(grid, owed)
        payoff = ScriptPayoff(*parts)
        if any(stops(routine.body) and routine.dates[0] < self.maturity for routine in later.routines):
            return replace(payoff, stopping=Code(*self._code(grid, *later.reduced(pays=False), start, by_date=True)))
        terminal = later.dates.tolist() == [self.maturity] and not (owed or self.flows or self.monitor)
        return replace(payoff, at_maturity_only=terminal)

    def _terms(self, grid: SimulationGrid, owed: Mapping[float, float]) -> tuple[Any, ...]:
        """A payoff's fields after those of its code."""
        promises = self._payments(grid, np.ones(len(owed)), np.array(list(owed)))
        promises[:, 1] *= list(owed.values())
        return (
            promises,
            float(len(self.flows.times) - 1) if self.flows else None,
            self.monitor.knock(grid, Cash(0.0), Cash(1.0)) if self.monitor else None,
        )

    def _code(
        self,
        grid: SimulationGrid,
        timetable: Timetable,
        carried: list[int],
        start: Mapping[int, float],
        *,
        by_date: bool,
    ) -> tuple[Any, ...]:
        """The fields of a `Code`. Its rounds each keep to one date, or else are as few as they can be."""
        routines, turns, (rounds, round_dates) = timetable.routines, [], timetable.rounds(by_date=by_date)
        for routine in routines:
            dates = grid.indices(routine.dates.tolist())
            payments = [self._payments(grid, dates, times) for times in routine.payments.T]
            turns.append(np.column_stack([dates, self._rows(routine.endings), *payments, routine.numbers]))
        return (
            [routine.body for routine in routines],
            tuple(routine.payments.shape[1] for routine in routines),
            tuple(turns),
            rounds,
            round_dates.searchsorted([*grid.dates, math.inf] if by_date else []).astype(float),
            timetable.underlyings,
            carried,
            tuple(start[slot] for slot in carried),
            Code.may_fail([steps_of(each) for routine in routines for each in statements(routine.body)]),
        )

    def _payments(self, grid: SimulationGrid, fixed_on: Reals, times: Reals) -> Reals:
        """For amounts that are known on the dates with these indices. A known rate needs no path beyond those."""
        if self.random_rate:
            return np.column_stack([grid.dates.searchsorted(times), np.ones(len(times)), self._rows(times)])
        factors = grid.process.discounts(times - grid.elapsed) / grid.discounts()[fixed_on.astype(int)]
        return np.column_stack([fixed_on, factors, self._rows(times)])

    def _rows(self, times: Reals) -> Reals:
        return self.flows.rows(times) if self.flows else np.zeros(len(times))
