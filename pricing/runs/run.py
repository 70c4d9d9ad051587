"""A run as plain data: its plan, its chunks, and the tally of those merged so far.

Whoever drives it (threads here, Celery in the service) runs chunks in any order and absorbs their
summaries in index order. The price then depends on the request and the seed alone.

A run may start again under another plan. The chunk that finds the need, or one scheduled for the purpose, makes
that run and brings it back in its summary. The chunks that were scheduled after it then count for nothing.
"""

from collections.abc import Sequence
from typing import Annotated, Self, TypeVar

from pydantic import Field

from pricing import budgets
from pricing.market.calibration.record import Fit
from pricing.result import Calibration, Caveat, Record, Result, Stage, StopReason
from pricing.runs import sizing
from pricing.runs.measures.base import Measure, review_greeks, review_price
from pricing.runs.measures.book import BookPlan
from pricing.runs.measures.exercise import ExerciseBounds
from pricing.runs.plan import Plan, Restart, Tuning
from pricing.runs.report import report
from pricing.runs.sums import Sums
from pricing.statistics.tally import REPLICATES, Tally

_LONG_STAGE_CHUNKS = 64
"""A stage with more chunks than this doubles their size, which halves what it costs to pass them round."""
_MUCH_WIDER = 2.0
"""An interval that can be trusted is worth more than one that cannot, unless it is so many times as wide."""

AnyMeasure = Annotated[BookPlan | ExerciseBounds, Field(discriminator="kind")]
_Measure = TypeVar("_Measure", bound=Measure)


class Chunk(Record):
    """Points [start, stop) of every replicate."""

    index: int
    start: int
    stop: int
    tuning: Tuning
    seconds: float
    """Its nominal cost."""
    method: str
    """The plan's."""
    restart: Restart | None = None
    """If set, it has no points, and its work is to start the run again."""
    measures: tuple[AnyMeasure, ...] = ()

    def measure(self, kind: type[_Measure]) -> _Measure:
        return next(each for each in self.measures if isinstance(each, kind))


class Summary(Record):
    index: int
    sums: Sums | None = None
    successor: "Run | None" = None
    """A run that replaces this one, with its first estimate made."""


class ChunkSpan(Record):
    """Points [start, stop), cut into chunks of `size`, the first of which has the index `first`."""

    first: int
    start: int
    stop: int
    size: int

    @property
    def end(self) -> int:
        return self.first - (self.start - self.stop) // self.size


class Run(Record):
    plan: Plan
    measures: tuple[AnyMeasure, ...] = ()
    """The measures beside the price and the Greeks."""
    spans: tuple[ChunkSpan, ...] = ()
    expected_points: int
    merged: int = 0
    sums: Sums | None = None
    progress: float = 0.0
    stopped_by: StopReason | None = None
    restart: Restart | None = None
    """If set, one more chunk follows the spans, to carry it out."""
    inherited: int = 0
    """Chunks below this index belong to a run that this one replaced."""
    superseded: Result | None = None
    """The replaced run's result, while it says more than this one's. It is the answer if this one is cut short."""
    calibration: list[Calibration] | None = Field(None, exclude=True)
    """Too large to store with every step, or to repeat in every estimate."""

    @property
    def tally(self) -> Tally | None:
        return self.sums.tally if self.sums else None

    @property
    def stage(self) -> Stage:
        return "planning" if self.restart else "simulating"

    @property
    def scheduled(self) -> int:
        """Chunks below this index may run now."""
        return (self.spans[-1].end if self.spans else 0) + (self.restart is not None)

    @property
    def remaining_seconds(self) -> float:
        """The nominal cost of the scheduled chunks not yet merged."""
        done = self.tally.points if self.tally else 0
        return self._seconds(self.spans[-1].stop - done, done) + budgets.CHUNK * bool(self.restart)

    def _seconds(self, points: int, start: int) -> float:
        return points * REPLICATES * self.plan.path_seconds + sum(each.seconds(start, points) for each in self.measures)

    def chunk(self, index: int) -> Chunk:
        empty = Chunk(index=index, start=0, stop=0, tuning=self.plan.tuning, seconds=0.0, method=self.plan.method)
        if index < self.inherited:
            return empty
        if self.restart and index == self.scheduled - 1:
            return empty.but(restart=self.restart, seconds=budgets.CHUNK)
        for span in self.spans:
            if span.first <= index < span.end:
                start = span.start + (index - span.first) * span.size
                stop = min(start + span.size, span.stop)
                return empty.but(
                    start=start, stop=stop, seconds=self._seconds(stop - start, start), measures=self.measures
                )
        raise IndexError(f"chunk {index} is not among the {self.scheduled} scheduled")

    def extended(self, points: int) -> Self:
        """Scheduled up to this many points. Chunks double from a quick first estimate to their full size."""
        block, run = self.plan.tuning.block, self
        passing = budgets.DIGEST_ROW * (sum(each.digest_rows for each in self.measures) + len(self.plan.adjoint_sizes))
        seconds = max(budgets.FIRST_CHUNK, passing / 4), max(budgets.CHUNK, passing)
        start = self.spans[-1].stop if self.spans else 0
        first, full = (block * max(round(each / self._seconds(block, start)), 1) for each in seconds)
        full *= 2 if points - start > _LONG_STAGE_CHUNKS * full else 1
        while start < points:
            size = min(max(start, first), full)
            stop = points if size == full or points - start < 1.5 * size else start + size
            span = ChunkSpan(first=run.scheduled, start=start, stop=stop, size=full if size == full else stop - start)
            run, start = run.but(spans=(*run.spans, span)), stop
        return run

    def absorb(self, summary: Summary) -> Self:
        """With the next chunk merged. At the end of a stage the run stops, is topped up or is to start again."""
        if summary.index != self.merged:
            raise ValueError(f"chunk {summary.index} came where {self.merged} was due")
        if summary.index < self.inherited:
            return self.but(merged=self.merged + 1)
        if summary.successor:
            return self._replaced_by(summary.successor)
        assert summary.sums
        sums, expected = self.sums + summary.sums if self.sums else summary.sums, self.expected_points
        run = self.but(merged=self.merged + 1, sums=sums)
        if run.merged == run.scheduled:
            match outcome := self._review(sums):
                case Restart():
                    return run.but(restart=outcome)
                case str():
                    return run.stop(outcome)
            run, expected = run.extended(outcome), max(outcome, sizing.expected_points(self.plan, sums.tally))
            if run.superseded and not _says_more(run.superseded, run._own_result(sums)):
                run = run.but(superseded=None)
        return run.but(expected_points=expected, progress=max(self.progress, min(sums.tally.points / expected, 0.99)))

    def _review(self, sums: Sums) -> int | StopReason | Restart:
        """The Greeks are asked last, since their targets go on from wherever the price would stop."""
        decision = review_price(self.plan, sums)
        for measure in self.measures:
            decision = measure.review(self.plan, sums, decision)
        outcome = review_greeks(self.plan, sums, decision).outcome
        for measure in self.measures:
            outcome = measure.carry(outcome) if isinstance(outcome, Restart) else outcome
        return outcome

    def reporting(self, fits: Sequence[Fit]) -> Self:
        """With the reports that its final result will carry."""
        return self.but(calibration=[fit.report for fit in fits]) if fits else self

    def _replaced_by(self, successor: "Run") -> Self:
        """Its chunks take the indices after all of this run's, since those may be under way."""
        offset, known = self.scheduled - successor.merged, self.but(calibration=None).stop("time_limit").result()
        spans = tuple(span.but(first=span.first + offset) for span in successor.spans)
        places = {"spans": spans, "merged": self.merged + 1, "inherited": self.scheduled}
        return self.but(**dict(successor) | places | {"superseded": known})

    def stop(self, reason: StopReason) -> Self:
        return self.but(stopped_by=reason, progress=self.progress if reason == "cancelled" else 1.0)

    def result(self) -> Result | None:
        """The estimate so far, if there is one."""
        if not self.sums:
            return None
        result, earlier = self._own_result(self.sums), self.superseded
        if earlier and self.stopped_by in ("time_limit", "cancelled") and _says_more(earlier, result):
            result = earlier.but(
                stopped_by=self.stopped_by, warnings=[*dict.fromkeys([*earlier.warnings, _BEFORE_RESTART])]
            )
        return result.but(calibration=self.calibration) if self.stopped_by else result

    def _own_result(self, sums: Sums) -> Result:
        result = report(self.plan, sums.tally, self.stopped_by, sums.by_adjoint)
        for measure in self.measures:
            result = measure.report(self.plan, sums, result)
        return result


_BEFORE_RESTART = Caveat(
    code="restart_unfinished",
    message="The run had started again to improve on this estimate, and was stopped before it had. Allow more time.",
)


def _says_more(earlier: Result, later: Result) -> bool:
    before, after = (each.confidence_interval.upper - each.confidence_interval.lower for each in (earlier, later))
    return after > before * (_MUCH_WIDER if later.reliable and not earlier.reliable else 1.0)
