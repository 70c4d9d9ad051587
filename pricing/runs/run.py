"""A run as plain data: its plan, its chunks, and the tally of those merged so far.

Whoever drives it (threads here, Celery in the service) runs chunks in any order and absorbs their
summaries in index order. The price then depends on the request and the seed alone.

A run may start again under another plan. The chunk that finds the need, or one scheduled for the purpose, makes
that run and brings it back in its summary. The chunks that were scheduled after it then count for nothing. If that
is too much work for one chunk, it brings back what is left to do, and another is scheduled.
"""

from collections.abc import Sequence
from typing import Self

from pydantic import ConfigDict, Field

from pricing.market.calibration.record import Fit
from pricing.result import Calibration, Record, Result, StopReason
from pricing.runs import book_report, bounds, restarts, sizing
from pricing.runs.book_plan import BookPlan
from pricing.runs.exercise_plan import ExercisePlan, Gaps
from pricing.runs.greeks import Greeks
from pricing.runs.plan import Plan, Restart, Tuning
from pricing.runs.report import report
from pricing.statistics.digest import StoredDigest
from pricing.statistics.tally import REPLICATES, StoredTally

CHUNK_SECONDS = 0.1
FITTING_SECONDS = 0.4
"""The work of a piece of an exercise rule."""
_LONG_STAGE_CHUNKS = 64
"""A stage with more chunks than this doubles their size, which halves what it costs to pass them round."""
_FIRST_CHUNK_SECONDS = 0.001
_ROW_SECONDS = 1e-4
"""A chunk takes this long for each row of a digest, which is ten times what it costs to pass them on."""


class Chunk(Record):
    """Points [start, stop) of every replicate."""

    index: int
    start: int
    stop: int
    tuning: Tuning
    seconds: float
    """Its nominal cost."""
    method: str | None = None
    """The plan's. None stands for the request's first choice."""
    restart: Restart | None = None
    """If set, it has no points, and its work is to start the run again."""
    book: BookPlan | None = None
    exercise: ExercisePlan | None = None


class Summary(Record):
    index: int
    tally: StoredTally | None = None
    lines: StoredDigest | None = None
    swept: StoredDigest | None = None
    gaps: Gaps | None = None
    unfinished: Restart | None = None
    """What is left of the chunk's restart."""
    successor: "Run | None" = None
    """A run that replaces this one, with its first estimate made."""


class Span(Record):
    """Points [start, stop), cut into chunks of `size`, the first of which has the index `first`."""

    first: int
    start: int
    stop: int
    size: int

    @property
    def end(self) -> int:
        return self.first - (self.start - self.stop) // self.size


class Run(Record):
    model_config = ConfigDict(serialize_by_alias=True)

    plan: Plan
    spans: tuple[Span, ...] = Field((), alias="stretches")
    """Stored under the name that format 1 gave them."""
    expected_points: int
    merged: int = 0
    tally: StoredTally | None = None
    progress: float = 0.0
    stopped_by: StopReason | None = None
    restart: Restart | None = None
    """If set, one more chunk follows the spans, to carry it out."""
    pieces: int = 0
    """The chunks that have gone into it so far."""
    inherited: int = 0
    """Chunks below this index belong to a run that this one replaced."""
    book: BookPlan | None = None
    lines: StoredDigest | None = None
    """The quantities of a book's lines. `plan` and `tally` are those of its total."""
    swept: StoredDigest | None = None
    """The entries of the Greeks that a reverse sweep gives."""
    exercise: ExercisePlan | None = None
    gaps: Gaps | None = None
    """With early exercise, `plan` and `tally` are those of the rule, and these give the other bound."""
    calibration: list[Calibration] | None = Field(None, exclude=True)
    """Too large to store with every step, or to repeat in every estimate."""

    @property
    def scheduled(self) -> int:
        """Chunks below this index may run now."""
        return (self.spans[-1].end if self.spans else 0) + self.pieces + (self.restart is not None)

    @property
    def remaining_seconds(self) -> float:
        """The nominal cost of the scheduled chunks not yet merged."""
        done = self.tally.points if self.tally else 0
        return self._seconds(self.spans[-1].stop - done, done) + self._fitting_seconds

    @property
    def _fitting_seconds(self) -> float:
        return FITTING_SECONDS if self.restart and self.restart.rule else 0.0

    def _seconds(self, points: int, start: int) -> float:
        beside = self.exercise.seconds(start, points) if self.exercise else 0.0
        return points * REPLICATES * self.plan.path_seconds + beside

    def chunk(self, index: int) -> Chunk:
        empty = Chunk(index=index, start=0, stop=0, tuning=self.plan.tuning, seconds=0.0, method=self.plan.method)
        if index < self.inherited:
            return empty
        if self.restart and index == self.scheduled - 1:
            seconds = self._fitting_seconds or CHUNK_SECONDS
            return empty.model_copy(update={"restart": self.restart, "seconds": seconds, "exercise": self.exercise})
        for span in self.spans:
            if span.first <= index < span.end:
                start = span.start + (index - span.first) * span.size
                stop = min(start + span.size, span.stop)
                work = {"start": start, "stop": stop, "seconds": self._seconds(stop - start, start)}
                return empty.model_copy(update={**work, "book": self.book, "exercise": self.exercise})
        raise IndexError(f"chunk {index} is not among the {self.scheduled} scheduled")

    def extended(self, points: int) -> Self:
        """Scheduled up to this many points. Chunks double from a quick first estimate to their full size."""
        block, run = self.plan.tuning.block, self
        passing = _ROW_SECONDS * max(max(line.rows) for line in self.book.lines) if self.book else 0.0
        passing += _ROW_SECONDS * len(self.plan.swept_sizes)
        seconds = max(_FIRST_CHUNK_SECONDS, passing / 4), max(CHUNK_SECONDS, passing)
        start = self.spans[-1].stop if self.spans else 0
        first, full = (block * max(round(each / self._seconds(block, start)), 1) for each in seconds)
        full *= 2 if points - start > _LONG_STAGE_CHUNKS * full else 1
        while start < points:
            size = min(max(start, first), full)
            stop = points if size == full or points - start < 1.5 * size else start + size
            span = Span(first=run.scheduled, start=start, stop=stop, size=full if size == full else stop - start)
            run, start = run.model_copy(update={"spans": (*run.spans, span)}), stop
        return run

    def absorb(self, summary: Summary) -> Self:
        """With the next chunk merged. At the end of a stage the run stops, is topped up or is to start again."""
        if summary.index != self.merged:
            raise ValueError(f"chunk {summary.index} came where {self.merged} was due")
        if summary.index < self.inherited:
            return self.model_copy(update={"merged": self.merged + 1})
        if summary.successor:
            return self._replaced_by(summary.successor)
        if summary.unfinished:
            counts = {"merged": self.merged + 1, "pieces": self.pieces + 1}
            return self.model_copy(update={**counts, "restart": summary.unfinished})
        assert summary.tally
        gaps = self.gaps + summary.gaps if self.gaps and summary.gaps else summary.gaps
        tally = self.tally + summary.tally if self.tally else summary.tally
        lines = self.lines + summary.lines if self.lines and summary.lines else summary.lines
        swept = self.swept + summary.swept if self.swept and summary.swept else summary.swept
        sums = {"tally": tally, "lines": lines, "swept": swept, "gaps": gaps}
        run = self.model_copy(update={"merged": self.merged + 1, **sums})
        expected = self.expected_points
        if run.merged == run.scheduled:
            if self.exercise and gaps and (rule := self.exercise.successor(gaps)):
                better = Restart(method=self.plan.method, steps=self.plan.tuning.steps, rule=rule)
                return run.model_copy(update={"restart": better})
            verdict = book_report.judge(self.plan, self.book, lines) if self.book and lines else book_report.Verdict()
            decision = sizing.next_stage(self.plan, tally, lines_in_doubt=verdict.in_doubt)
            if self.plan.greek_targets:
                miss = max(Greeks(self.plan, tally, swept).misses().values())
                decision = sizing.with_greek_targets(self.plan, tally, decision, miss)
            would_stop = not isinstance(decision, int)
            restart = restarts.after_stage(self.plan, tally, would_stop=would_stop)
            refinable = not restart and (self.plan.may_refine_greeks or self.plan.tuning.refines_greeks)
            if refinable and not isinstance(decision, int) and Greeks(self.plan, tally, swept).weights_in_doubt:
                if self.plan.may_refine_greeks:
                    restart = restarts.for_finer_greeks(self.plan, tally)
                else:
                    decision = sizing.with_doubtful_greeks(self.plan, tally, decision)
            if restart := restart or verdict.restart(self.plan, would_stop=would_stop):
                return run.model_copy(update={"restart": restart})
            if not isinstance(decision, int):
                return run.stop(decision)
            run, expected = run.extended(decision), max(decision, sizing.expected_points(self.plan, tally))
        progress = max(self.progress, min(tally.points / expected, 0.99))
        return run.model_copy(update={"expected_points": expected, "progress": progress})

    def reporting(self, fits: Sequence[Fit]) -> Self:
        """With the reports that its final result will carry."""
        return self.model_copy(update={"calibration": [fit.report for fit in fits]}) if fits else self

    def _replaced_by(self, successor: "Run") -> Self:
        """Its chunks take the indices after all of this run's, since those may be under way."""
        offset = self.scheduled - successor.merged
        spans = tuple(span.model_copy(update={"first": span.first + offset}) for span in successor.spans)
        places = {"spans": spans, "merged": self.merged + 1, "inherited": self.scheduled}
        return self.model_copy(update={**dict(successor), **places})

    def stop(self, reason: StopReason) -> Self:
        progress = self.progress if reason == "cancelled" else 1.0
        return self.model_copy(update={"stopped_by": reason, "progress": progress})

    def result(self) -> Result | None:
        """The estimate so far, if there is one."""
        if not self.tally:
            return None
        result = report(self.plan, self.tally, self.stopped_by, self.swept)
        if self.book and self.lines:
            result = book_report.with_lines(result, self.plan, self.book, self.lines)
        if self.exercise:
            result = bounds.with_bounds(result, self.plan, self.tally, self.exercise, self.gaps or Gaps())
        return result.model_copy(update={"calibration": self.calibration}) if self.stopped_by else result
