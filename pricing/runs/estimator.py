"""A problem as a batch of kernels, whose quantities are the price, its two parts and the Greeks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pricing.kernels.batch import Batch, Call, Term
from pricing.kernels.compiler import Compiled, compile_program
from pricing.kernels.importance import ImportanceSampled, Mixture
from pricing.kernels.program import Differentiated, Program
from pricing.market.parameters import Bump
from pricing.methods.base import (
    CONTROL_COLUMN,
    PAYOFF_COLUMN,
    ROUGHNESS_COLUMN,
    AdjointProgram,
    Coarser,
    Column,
    Discretisation,
    Valuation,
    Weight,
)
from pricing.methods.problem import Problem
from pricing.risk import parity
from pricing.risk.adjoints import Sensitivities, estimator_for
from pricing.risk.estimators import BUMP, GreekEstimator, stencils, tallied
from pricing.runs.plan import ImportanceShift, Tuning
from pricing.statistics.quantities import Quantities
from pricing.statistics.tally import CONTROL, PAYOFF, PRICE

_Uses = dict[Column | Coarser | Weight, list[tuple[int, float]]]
"""For each column, the quantities that it is added to, with their weights."""
CompiledPrograms = list[tuple[Compiled, list[Column | Coarser | Weight]]]


class _CompiledAdjoint(NamedTuple):
    compiled: Compiled
    sweep: AdjointProgram
    sensitivities: Sensitivities


def quantities_of(problem: Problem, greeks: Sequence[GreekEstimator] = (), survey: int = 0) -> Quantities:
    method, sizes = problem.method, [(len(greek.columns), greek.estimator == BUMP) for greek in tallied(greeks)]
    entries, bumped = sum(size for size, _ in sizes), sum(size for size, is_bumped in sizes if is_bumped)
    return Quantities.of(entries, bumped, survey, weighted=method.weighted, stepped=method.measures_bias)


class Estimator:
    """Builds each program once, for the pilot and all the chunks."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._built: dict[
            tuple[Bump, tuple[Column, ...], float, Discretisation, tuple[ImportanceShift, ...]], CompiledPrograms
        ] = {}
        self._adjoint = cache(self._build_adjoint)
        self._apart = cache(self._build_apart)
        self._control_greek = cache(partial(parity.control_greek, problem))
        self._paid_today = cache(problem.paid_today)

    def batch(
        self, tuning: Tuning, greeks: Sequence[GreekEstimator] = (), *, survey: bool = False, plain: bool = False
    ) -> Batch:
        """With `plain`, on pseudo-random numbers whatever the request says."""
        calls, constants = self.calls(tuning, greeks, survey=survey)
        return Batch(calls, constants, use_sobol=self.problem.base.sobol and not plain, stretched=tuning.stretched)

    def calls(
        self, tuning: Tuning, greeks: Sequence[GreekEstimator], *, survey: bool
    ) -> tuple[list[Call], list[float]]:
        """The price is payoff − control_weight × (control − its mean) − baseline × (weight − its mean), and so
        is each bumped price."""
        by_adjoint, greeks = (
            tuple(column for each in greeks if each.by_adjoint for column in each.columns),
            tallied(greeks),
        )
        uses: dict[Bump, _Uses] = defaultdict(lambda: defaultdict(list))

        def add_price(bump: Bump, quantity: int, weight: float) -> None:
            uses[bump][PAYOFF_COLUMN].append((quantity, weight))
            if tuning.baseline:
                uses[bump][Weight(PAYOFF_COLUMN)].append((quantity, -weight * tuning.baseline))
            if tuning.control_weight:
                uses[bump][CONTROL_COLUMN].append((quantity, -weight * tuning.control_weight))

        add_price((), PRICE, 1.0)
        uses[()][PAYOFF_COLUMN].append((PAYOFF, 1.0))
        uses[()][CONTROL_COLUMN].append((CONTROL, 1.0))
        columns = [(column, greek.is_own) for greek in greeks for column in greek.columns]
        surveyed = tuning.discretisation.survey_columns if survey else []
        rows = quantities_of(self.problem, greeks, len(surveyed))
        constants = [0.0] * rows.count
        constants[PRICE] = paid = self._paid_today(())
        for quantity, stencil in zip([*rows["greeks"], *rows["bump_changes"]], stencils(greeks), strict=True):
            for bump, weight in stencil:
                add_price(bump, quantity, weight)
                constants[quantity] += weight * (self._paid_today(bump) - paid)
        own = {column: quantity for quantity, (column, is_own) in zip(rows["greeks"], columns, strict=True) if is_own}
        hedge = tuning.control_weight if tuning.hedges_greeks and own else 0.0
        for column, quantity in own.items():
            uses[()][column].append((quantity, 1.0))
            constants[quantity] = hedge and hedge * self._control_greek(column)
            control = self.problem.base.claim.control
            uses[()][Weight(column)].append((quantity, (hedge * control.mean if control else 0) - tuning.baseline))
        for column, quantity in zip(surveyed, rows["survey"], strict=True):
            uses[()][column].append((quantity, 1.0))
        for quantity in rows["weight"]:
            uses[()][Weight(PAYOFF_COLUMN)].append((quantity, 1.0))
        if self.problem.method.measures_bias:
            for bump, level, quantity, weight in _changes(rows, greeks, tuning.control_weight):
                uses[bump][level].append((quantity, weight))

        def call(bump: Bump, compiled: Compiled, columns: list[Column | Coarser | Weight]) -> Call:
            terms = [Term(i, *use) for i, column in enumerate(columns) for use in uses[bump][column]]
            return Call(compiled, len(columns), terms)

        compiled_adjoint = self._adjoint(by_adjoint, tuple(own), hedge, tuning) if by_adjoint else None
        if compiled_adjoint and compiled_adjoint.sweep.stands_in:
            calls = [call((), compiled_adjoint.compiled, compiled_adjoint.sweep.columns)]
        else:
            carried = () if tuning.operator_profile else tuple(own)
            calls = [call((), *each) for each in self.programs((), carried, hedge, tuning)]
            for each in self._apart(tuple(own), hedge, tuning) if own and not carried else ():
                whole = call((), *each)
                calls.append(whole._replace(terms=[term for term in whole.terms if term.quantity in own.values()]))
            calls += (
                [Call(compiled_adjoint.compiled, len(compiled_adjoint.sweep.columns), [])] if compiled_adjoint else []
            )
        if compiled_adjoint:
            calls[-1] = calls[-1]._replace(projection=compiled_adjoint.sensitivities)
        calls += [call(bump, *each) for bump in list(uses)[1:] for each in self.programs(bump, (), 0.0, tuning)]
        # The first call is the one that gives the unbumped payoff.
        calls[0] = calls[0]._replace(totals=2 * tuning.flow_rows)
        return calls, constants

    def _build_apart(self, own: tuple[Column, ...], hedge: float, tuning: Tuning) -> CompiledPrograms:
        """For the method's own Greeks, where they have paths of their own."""
        discretisation = tuning.discretisation._replace(profile=tuning.operator_profile)
        programs = self.problem.method.greek_programs(self.valuation((), hedge), own, discretisation)
        return [(compile_program(importance_sampled(program, tuning)), columns) for program, columns in programs]

    def _build_adjoint(
        self, by_adjoint: tuple[Column, ...], own: tuple[Column, ...], hedge: float, tuning: Tuning
    ) -> _CompiledAdjoint:
        method, unweighted = self.problem.method, estimator_for(self.problem, (column.name for column in by_adjoint))
        adjoint = replace(unweighted, control_weight=tuning.control_weight, baseline=tuning.adjoint_baseline)
        discretisation = tuning.discretisation._replace(intensity=tuning.adjoint_intensity or tuning.intensity)
        own = () if tuning.adjoint_intensity else own

        def sweep(valuation: Valuation) -> AdjointProgram:
            found = method.adjoint_program(
                parity.hedged(valuation, hedge) if hedge else valuation, own, discretisation, adjoint
            )
            stands_in = found.stands_in and not tuning.adjoint_intensity
            return found._replace(program=importance_sampled(found.program, tuning), stands_in=stands_in)

        sensitivities = Sensitivities(self.problem, by_adjoint, lambda valuation: sweep(valuation).program)
        found = sweep(self.problem.base)
        compiled = compile_program(Differentiated(found.program, sensitivities.moving, found.whole_block))
        return _CompiledAdjoint(compiled, found, sensitivities)

    def valuation(self, bump: Bump, hedge: float) -> Valuation:
        valuation = self.problem.bumped(bump)
        return parity.hedged(valuation, hedge) if hedge else valuation

    def programs(self, bump: Bump, greeks: tuple[Column, ...], hedge: float, tuning: Tuning) -> CompiledPrograms:
        key = bump, greeks, hedge, tuning.discretisation, tuning.shifts
        if key not in self._built:
            programs = self.problem.method.programs(self.valuation(bump, hedge), greeks, tuning.discretisation)
            self._built[key] = [
                (compile_program(importance_sampled(program, tuning)), columns) for program, columns in programs
            ]
        return self._built[key]


def importance_sampled(program: Program, tuning: Tuning) -> Program:
    """With its leading draws around the tuning's centres, if it has any."""
    if not tuning.shifts:
        return program
    centres, slots = np.array([shift.centre for shift in tuning.shifts]), [shift.slots for shift in tuning.shifts]
    return ImportanceSampled(program, Mixture.of(centres, slots))


_Change = tuple[Bump, Column | Coarser, int, float]


def _changes(rows: Quantities, greeks: Sequence[GreekEstimator], control_weight: float) -> Iterator[_Change]:
    """The terms of the quantities that compare levels of time steps."""

    def pair(bump: Bump, column: Column, places: range, weight: float, finer: float = 1.0) -> Iterator[_Change]:
        levels: list[Column | Coarser] = [Coarser(column, 2), Coarser(column, 1), column]
        for i, place in enumerate(places):
            yield bump, levels[i], place, -weight
            yield bump, levels[i + 1], place, weight * finer

    yield from pair((), PAYOFF_COLUMN, rows["payoff_changes"], 1.0)
    yield from pair((), CONTROL_COLUMN, rows["control_changes"], 1.0)
    yield from pair((), ROUGHNESS_COLUMN, rows["roughness"], 1.0, finer=2.0)
    entries = (greek.bumps(column) for greek in greeks for column in greek.columns)
    for quantity, stencil in zip(rows["greeks"], entries, strict=True):
        for bump, weight in stencil:
            yield from pair(bump, PAYOFF_COLUMN, rows.changes_of(quantity), weight)
            yield from pair(bump, CONTROL_COLUMN, rows.changes_of(quantity), -weight * control_weight)
