"""Fitting the rule, from the last date back.

Training paths only choose where to look. At each of their states, the value of going on is the mean of the next
date's fitted value over a few stratified draws, which is far quieter than one path's realised payoff.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricing import pieces
from pricing.exercise.lookahead import InnerDraws, InnerSample, Lookahead, PathState
from pricing.exercise.regression import fitted_row
from pricing.kernels.compiler import compile_program
from pricing.kernels.draws import Draws
from pricing.kernels.graph import Value, select, to_int
from pricing.kernels.lowering import BLOCK
from pricing.kernels.memory import Table
from pricing.kernels.path_store import PathStore
from pricing.kernels.rows import map_rows
from pricing.market.piecewise import Reals
from pricing.methods.base import Discretisation, Method, Valuation
from pricing.products.exercise.product import Exercisable
from pricing.products.exercise.rule import Fitted, Rule

_GOES_ON, _MONEYNESS, _VALUE, _EXCESS, _WORTH, _LATER_MONEYNESS = range(-6, 0)
"""The last columns of a step. The last two are discounted."""
_WIDER, _FIRST_SPREAD, _WIDEST = 0.3, 0.3, 4.0
"""Training paths stray further than real ones, so that the rule holds in the tails and under a Greek's bump. Their
first step is widened to a share of the deviation at maturity, up to a limit."""
_MOST_KEPT = 2**22
"""The numbers of the training paths that are held at once."""
_WAITING_SHARE = 0.99


@dataclass(frozen=True)
class _TrainingProgram:
    """From the places on its path store to means a date on: of the place, the coordinates and the last columns."""

    lanes: int
    room: float
    """The capacity, which is no part of the structure."""
    lookahead: Lookahead
    dials: Table
    """The leg, the number of draws and their widening. This and the rule's table are the last of the kernel's numbers,
    where a trainer rewrites them."""

    sobol_dimensions = 0

    @property
    def capacity(self) -> int:
        return int(self.room)

    @property
    def slots(self) -> int:
        return sum(map(len, self.lookahead.today))

    @property
    def columns(self) -> int:
        return self.slots + 1 + self.lookahead.policy.basis.size - _GOES_ON

    def path(self, draws: Draws) -> list[Value]:
        ahead, leg = self.lookahead, to_int(self.dials[0])
        slots = map(PathStore.of(draws, self.lanes).read, range(self.slots))
        place = PathState(*([next(slots) for _ in part] for part in ahead.today))

        def read(sample: InnerSample) -> list[Value]:
            step, spots, assessment, worth = sample
            reached, excess = ahead.place(leg + 1, spots, list(step.factors), assessment), step.weight - 1
            before, after = ahead.policy.choices.moneyness(leg + 1, spots)
            last = (
                select(assessment.turn.goes_on, 1.0, 0.0),
                after,
                assessment.value,
                excess,
                worth,
                step.discount * before,
            )
            return [*(value for part in reached for value in part), *assessment.coordinates, *last]

        inner = InnerDraws(draws.stream, draws.shared, to_int(self.dials[1]), self.dials[2], row=0)
        return list(ahead.mean(leg, place, inner, read, self.columns))


class Size(NamedTuple):
    """The size of a rule's fit."""

    cells: int
    terms: int
    blocks: int
    """The blocks of training paths."""
    pairs: int
    """The antithetic pairs of draws from each state."""


class Trainer:
    """Each call is a pure function of its arguments, but one trainer serves one thread."""

    def __init__(
        self, method: Method, valuation: Valuation, discretisation: Discretisation, size: Size, key: str
    ) -> None:
        product, grid = valuation.product, valuation.grid
        assert isinstance(product, Exercisable)
        self.size, self._key, self._grid, self.basis = size, key, grid, product.basis(grid, size.terms)
        transition = method.transition(replace(valuation, sobol=False), discretisation)
        policy = product.with_rule(Rule.blank(self.basis, 1, size.cells)).policy(grid)
        ahead, rough = (Lookahead.of(transition, grid, policy, size.pairs, rough=each) for each in (False, True))
        self._step = step = _TrainingProgram(transition.lanes, float(transition.capacity), ahead, np.zeros(3))
        self._averaging = compile_program(step)
        self._moving = compile_program(replace(step, lookahead=rough))
        self._name = hashlib.sha256(repr((key, method.name, discretisation, size, self.legs)).encode()).hexdigest()
        self._today = np.array([value for part in ahead.today for value in part], float)

    @property
    def legs(self) -> int:
        return len(self._grid.dates) - 1

    def draw_seconds(self) -> float:
        """The nominal cost of one draw on every leg, from a few of them."""
        legs, start = np.unique(np.linspace(0, self.legs - 1, 6).round()), self._starts(1)
        return self.legs * float(np.mean([self._run("cost", int(leg), start, 2)[1] / 2 for leg in legs]))

    def fit(self) -> Fitted:
        """Paths are drawn again from today for each stretch of dates that fits in memory, always the same ones."""
        blank, kept = Rule.blank(self.basis, self.legs + 1, self.size.cells), dict[int, Reals]()
        first, figures = np.array([self.legs]), np.zeros(3)  # The first date that is fitted; worth, slope and waiting.

        def fit_date() -> bool:
            if date := int(first[0]):
                if date - 1 not in kept:
                    kept.update(self._paths_before(date))
                self._fit_date(blank, date - 1, kept.pop(date - 1), figures)
                first[0] -= 1
            return not first[0]

        with pieces.stage("regressing"), np.errstate(all="ignore"):
            pieces.resume(lambda: self._name, [first, figures, blank.rows], fit_date)
        worth, slope, waiting = figures.tolist()
        return Fitted(blank._replace(worth=worth, slope=slope), waiting)

    def _paths_before(self, stop: int) -> dict[int, Reals]:
        """On as many of the dates before this one as fit in memory."""
        first = stop - max(_MOST_KEPT // (self.size.blocks * BLOCK * self._step.columns), 1)
        kept = {0: (paths := self._starts())}
        for date in range(1, stop):
            paths = self._moved(date - 1, paths)
            if date >= first:
                kept[date] = paths
        return kept if first <= 0 else {date: paths for date, paths in kept.items() if date}

    def _fit_date(self, rule: Rule, date: int, paths: Reals, figures: Reals) -> None:
        table = rule._replace(rows=rule.rows[date + 1 : date + 2]).table(self.basis)
        self._averaging.numbers[-3 - len(table) : -3] = table
        means = _by_column(self._run("values", date, paths, 2 * self.size.pairs)[0][:, _EXCESS:])
        values, moneyness = means[1:] / np.maximum(1 + means[0], 0.5)
        if date:
            points = _by_column(paths[:, self._step.slots :])
            rule.rows[date] = fitted_row(self.basis, self.size.cells, points[:_GOES_ON], values)
            figures[2] = max(figures[2], self._waiting(date, points[_MONEYNESS], moneyness))
        else:
            finite = values[np.isfinite(values)]
            figures[:2] = finite.mean() if len(finite) else 0.0, self._first_slope()

    def _first_slope(self) -> float:
        """The slope of the first date's value in its lead, by least squares. That date's row is in place."""
        means = _by_column(self._run("slope", 0, self._starts(), 1)[0])
        lead, values = means[self._step.slots] - means[self._step.slots].mean(), means[_VALUE]
        slope = float((lead * values).sum() / (lead * lead).sum())
        return slope if np.isfinite(slope) and lead.std() > 1e-9 * np.abs(means[self._step.slots]).max() else 0.0

    def _waiting(self, date: int, now: Reals, later: Reals) -> float:
        losses = (now - later)[(now > 0) & np.isfinite(later)]
        if not len(losses):
            return 0.0
        place, times = int(_WAITING_SHARE * len(losses)), self._grid.times
        discount = self._grid.process.discounts(times[date : date + 1])[0]
        return float(np.partition(losses, place)[place] * discount / np.diff(times).max())

    def _starts(self, blocks: int | None = None) -> Reals:
        starts = np.zeros((blocks or self.size.blocks, self._step.columns, BLOCK))
        starts[:, : len(self._today)] = self._today[:, None]
        return starts

    def _moved(self, leg: int, paths: Reals) -> Reals:
        """One date on. A path that has ended gives its place to a copy of one that has not."""
        times, widening = self._grid.times, 1 + _WIDER / len(self.basis.leading)
        if leg == 0:
            widening = min(max(widening, _FIRST_SPREAD * (times[-1] / times[1]) ** 0.5), _WIDEST)
        moved = self._run("paths", leg, paths, 1, widening)[0]
        sound = (moved[:, _GOES_ON] > 0) & np.isfinite(moved[:, :_GOES_ON]).all(axis=1)
        if sound.any() and not sound.all():
            (blocks, lanes), (sound_blocks, sound_lanes) = np.nonzero(~sound), np.nonzero(sound)
            copies = np.arange(len(blocks)) % len(sound_blocks)
            moved[blocks, :, lanes] = moved[sound_blocks[copies], :, sound_lanes[copies]]
        return moved

    def _run(self, purpose: str, leg: int, places: Reals, draws: int, widening: float = 1.0) -> tuple[Reals, float]:
        program = self._moving if purpose == "paths" else self._averaging
        program.numbers[-3:] = leg, draws, widening
        key = int.from_bytes(hashlib.shake_128(f"{self._key} {purpose} {leg}".encode()).digest(8), signed=True)
        return map_rows(program, key, places, self._step.columns)


def _by_column(blocks: Reals) -> Reals:
    """From [block, column, path] to [column, path]."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)
