"""What the pilot decides for a book's lines. The run's own plan is that of the total."""

from pricing.result import Caveat, Record
from pricing.runs.implied import BlackTerms
from pricing.runs.plan import GreekLayout, Plan, Tuning
from pricing.statistics.errors import Traits


class BundlePlan(Record):
    """Products whose paths are tuned alike."""

    tuning: Tuning
    shared: bool
    """Whether they read one path, or each has its own from the same random numbers."""
    roughest_times: tuple[float, float] | None = None


class LinePlan(Record):
    """For one of the book's distinct products."""

    bundle: int
    baseline: float
    hedges_greeks: bool
    rows: list[int]
    """Where its quantities are in the digest."""
    year_fraction: float
    traits: Traits
    greeks: list[GreekLayout]
    caveats: list[Caveat]
    black: BlackTerms | None
    unsearched: bool
    """Whether it has a tail that the pilot should have searched, and did not."""


class BookPlan(Record):
    name: str
    """Tells it from any other plan of the same request."""
    bundles: list[BundlePlan]
    lines: list[LinePlan]
    places: list[int]
    """The product of each line of the request."""
    references: list[str | None]

    def tuning(self, line: LinePlan) -> Tuning:
        own = {"baseline": line.baseline, "hedges_greeks": line.hedges_greeks}
        return self.bundles[line.bundle].tuning.but(control_weight=line.traits.control_weight, **own)

    def alone(self, line: LinePlan, total: Plan) -> Plan:
        """As the report on one product needs it."""
        bundle = self.bundles[line.bundle]
        own = {name: getattr(line, name) for name in ("year_fraction", "traits", "greeks", "caveats", "black")}
        return total.model_copy(update={"tuning": bundle.tuning, "roughest_times": bundle.roughest_times, **own})
