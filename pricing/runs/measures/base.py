"""What a measure must offer, and the reviews of the price and the Greeks, which every run has."""

from typing import NamedTuple

from pricing.result import Record, Result, StopReason
from pricing.runs import restarts, sizing
from pricing.runs.greeks import Greeks
from pricing.runs.plan import Plan, Restart
from pricing.runs.sums import Sums


class Decision(NamedTuple):
    """What a run is to do at the end of a stage."""

    goal: int | StopReason
    """The points to go on to, or why to stop."""
    restart: Restart | None = None
    instead_of_stopping: Restart | None = None

    @property
    def outcome(self) -> int | StopReason | Restart:
        return self.restart or (self.goal if isinstance(self.goal, int) else self.instead_of_stopping or self.goal)


class Measure(Record):
    """It is stored with the run, and every chunk is handed it."""

    def review(self, plan: Plan, sums: Sums, decision: Decision) -> Decision:
        """At the end of a stage, given what the measures before it have decided."""
        return decision

    def carry(self, restart: Restart) -> Restart:
        """The restart, with whatever of this measure the new run is to keep."""
        return restart

    def report(self, plan: Plan, sums: Sums, result: Result) -> Result:
        """The result with this measure's part in it."""
        return result

    def seconds(self, start: int, points: int) -> float:
        """What it adds to the nominal cost of these points."""
        return 0.0

    @property
    def digest_rows(self) -> int:
        """How many rows it adds to what each chunk must pass on."""
        return 0

    def first_stage(self, points: int) -> int:
        """Where the first stage is to end, if the price alone would end it here."""
        return points


def review_price(plan: Plan, sums: Sums) -> Decision:
    tally = sums.tally
    return Decision(
        sizing.next_stage(plan, tally), restarts.for_more_steps(plan, tally), restarts.for_doubts(plan, tally)
    )


def review_greeks(plan: Plan, sums: Sums, decision: Decision) -> Decision:
    """A run goes on to their targets. If it would then stop with one in doubt, that gets finer paths, or else more."""
    refinable = plan.may_refine_greeks or plan.tuning.refines_greeks
    if not (plan.greek_targets or refinable):
        return decision
    greeks = Greeks(plan, sums.tally, sums.by_adjoint)
    if plan.greek_targets:
        miss = max(greeks.misses().values())
        decision = decision._replace(goal=sizing.with_greek_targets(plan, sums.tally, decision.goal, miss))
    if not (refinable and isinstance(reason := decision.outcome, str) and greeks.weights_in_doubt):
        return decision
    if plan.may_refine_greeks:
        return decision._replace(restart=restarts.for_finer_greeks(plan, sums.tally))
    return decision._replace(goal=sizing.with_doubtful_greeks(plan, sums.tally, reason))
